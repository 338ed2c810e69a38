// The control charts that the build report and the dashboard share.

import { chart, INK, LOG_SCALE, limitLine, line, SCORE_SCALE, wideAxis } from "./charts.js";
import { byId } from "./dom.js";

/** @typedef {[series: uPlot.Series, pick: (reading: Reading) => number]} Trace */

/** With more points in view than this, dots would bury the line. */
const MOST_DOTTED_POINTS = 3000;

/**
 * A line that changes colour where it crosses its limit.
 * @param {string} label
 * @param {string} colour
 * @param {number} limitSeries
 * @param {boolean} isUpper
 */
function chartedLine(label, colour, limitSeries, isUpper = true) {
  /** @param {uPlot} plot */
  const stroke = (plot) => {
    const limits = plot.data?.[limitSeries] ?? [];
    // After a change of model there is no one height to change colour at.
    const limit = limits[0] === limits[limits.length - 1] ? limits[0] : null;
    const y = limit ? plot.valToPos(limit, "y", true) : Number.NaN;
    if (!Number.isFinite(y)) return colour;
    const edge = plot.ctx.createLinearGradient(0, y, 0, y + (isUpper ? -1 : 1));
    edge.addColorStop(0, colour);
    edge.addColorStop(1, INK.signal);
    return edge;
  };
  return line(label, colour, { width: 1, stroke });
}

function beyondDots() {
  /** @type {uPlot.Series.Points.Show} */
  const show = (_, _series, first, last) => last - first < MOST_DOTTED_POINTS;
  const points = { show, size: 4, width: 0, fill: INK.signal };
  return line("Beyond a limit", INK.signal, { paths: () => null, points });
}

/** @returns {{ id: string, label: string, traces: Trace[] }[]} */
function panels() {
  /** @param {Reading} at */
  const s2Beyond = (at) => {
    if (at.s2High > at.s2Upper) return at.s2High;
    return at.s2Low < at.s2Lower ? at.s2Low : 0;
  };
  return [
    {
      id: "t2",
      label: "Shape (T²)",
      traces: [
        [chartedLine("T²", INK.data, 3), (at) => at.t2],
        [beyondDots(), (at) => (at.t2 > at.t2Limit ? at.t2 : 0)],
        [limitLine("Limit"), (at) => at.t2Limit],
      ],
    },
    {
      id: "s2",
      label: "Residual (S²)",
      traces: [
        [chartedLine("Lowest S²", INK.second, 5, false), (at) => at.s2Low],
        [chartedLine("Highest S²", INK.data, 4), (at) => at.s2High],
        [beyondDots(), s2Beyond],
        [limitLine("Upper limit"), (at) => at.s2Upper],
        [limitLine("Lower limit"), (at) => at.s2Lower],
      ],
    },
    {
      id: "score",
      label: "Score (limit = 1)",
      traces: [
        [chartedLine("All charts as one score", INK.data, 3), (at) => Math.max(at.score, 0.001)],
        [beyondDots(), (at) => (at.score >= 1 ? at.score : 0)],
        [limitLine("Limit"), () => 1],
      ],
    },
  ];
}

/**
 * T², S² and the score over one shared x axis, in the elements #t2, #s2 and #score.
 * @param {uPlot.Axis} xAxis
 * @param {uPlot.Series} xSeries
 * @returns {(readings: Reading[]) => void} Shows other readings.
 */
export function controlCharts(xAxis, xSeries, height = 140) {
  const bareAxis = { ...xAxis, label: undefined, size: 6, values: () => [] };
  const plots = panels().map(({ id, label, traces }) => {
    const isLast = id === "score";
    const options = {
      height: height + (isLast ? 36 : 0),
      scales: { y: isLast ? SCORE_SCALE : LOG_SCALE },
      axes: [isLast ? xAxis : bareAxis, wideAxis(label)],
      series: [xSeries, ...traces.map(([series]) => series)],
      cursor: { sync: { key: "control" } },
    };
    return { traces, plot: chart(byId(id), options, [[], ...traces.map(() => [])]) };
  });

  return (readings) => {
    const x = readings.map((reading) => reading.x);
    for (const { traces, plot } of plots) {
      // A chart that is not in use reads 0, which a logarithmic scale cannot show.
      const columns = traces.map(([, pick]) =>
        readings.map((at) => (pick(at) > 0 ? pick(at) : null)),
      );
      plot.setData([x, ...columns]);
    }
  };
}
