// The charts of a build report: a value for each layer, and the control charts.

import {
  axis,
  bars,
  bottomAxis,
  chart,
  INK,
  limitLine,
  line,
  SCORE_SCALE,
  sketch,
  wideAxis,
} from "./charts.js";
import { controlCharts } from "./control.js";
import { byId } from "./dom.js";
import { whole } from "./format.js";
import { buildReadings, layerReadings } from "./layers.js";

/** @type {Extract<uPlot.Axis.Splits, Function>} */
const roundFrames = (_plot, _axis, low, high, step) => {
  const first = Math.ceil(low / step);
  return Array.from(
    { length: Math.floor(high / step) - first + 1 },
    (_, at) => (first + at) * step,
  );
};

/**
 * An x axis whose values are the indices of `layers`, labelled with their numbers.
 * @param {Layer[]} layers
 */
function layerScale(layers) {
  /** @param {number | null} x */
  function layerAt(x) {
    return x === null ? "–" : String(layers[Math.round(x)]?.number ?? "");
  }

  /**
   * The places on the x axis of layers with round numbers.
   * @type {Extract<uPlot.Axis.Splits, Function>}
   */
  const roundLayers = (_plot, _axis, low, high, step) => {
    const inView = [...layers.keys()].filter((at) => low <= at && at <= high);
    const round = inView.filter((at) => layers[at].number % step === 0);
    // Layers with gaps between their numbers may have too many round ones, or none.
    const isEven = round.length > 0 && round.length <= Math.ceil(inView.length / step);
    return isEven ? round : inView.filter((at) => at % step === 0);
  };

  const layerAxis = bottomAxis("Layer", {
    space: 40,
    splits: roundLayers,
    incrs: [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000, 100_000, 1e6, 1e7],
    values: (_, splits) => splits.map(layerAt),
  });

  return { layerAt, roundLayers, layerAxis };
}

/**
 * @param {BuildData} build
 * @param {HTMLInputElement} slider Holds the index of the chosen layer.
 * @param {(layer: Layer) => void} onChoose
 * @returns {() => void} Follows the slider.
 */
export function layerCharts(build, slider, onChoose) {
  const layers = build.layers.list;
  const { layerAt, roundLayers, layerAxis } = layerScale(layers);
  const chartsOfLayer = byId("charts-of-layer", HTMLInputElement);

  /**
   * One value for each layer, with the chosen layer shaded. A click chooses another.
   * @param {string} id
   * @param {uPlot.Axis} yAxis
   * @param {uPlot.Scale} yScale
   * @param {uPlot.Series} series
   * @param {(layer: Layer) => number | null} pick
   * @param {[label: string, value: number]} reference
   */
  function trendChart(id, yAxis, yScale, series, pick, [label, value]) {
    /** @param {uPlot} plot */
    const shade = (plot) =>
      sketch(plot, (pen, x) => {
        const [left, right] = [x(slider.valueAsNumber - 0.5), x(slider.valueAsNumber + 0.5)];
        pen.fillStyle = INK.chosen;
        pen.fillRect(left, 0, Math.max(2, right - left), plot.height);
      });
    const options = {
      height: 190,
      scales: {
        x: { range: /** @type {uPlot.Range.MinMax} */ ([-0.5, layers.length - 0.5]) },
        y: yScale,
      },
      axes: [layerAxis, yAxis],
      series: [
        { label: "Layer", value: /** @type {uPlot.Series.Value} */ ((_, x) => layerAt(x)) },
        series,
        limitLine(label),
      ],
      cursor: { drag: { x: false } },
      hooks: { drawClear: [shade] },
    };
    const plot = chart(byId(id), options, [
      [...layers.keys()],
      layers.map(pick),
      layers.map(() => value),
    ]);
    plot.over.addEventListener("click", () => onChoose(layers[plot.cursor.idx ?? 0]));
    return plot;
  }

  function trendCharts() {
    /** @type {uPlot.Scale} */
    const fromZero = { range: (_, _low, high) => [0, 1.15 * (high || 1)] };
    const dots = { width: 1.5, points: { show: layers.length <= 60, size: 5, fill: INK.data } };
    return [
      trendChart(
        "trend-signals",
        axis("Windows that signal (%)"),
        fromZero,
        bars("Signals", INK.data),
        ({ counts }) => (counts.windows > 0 ? (100 * counts.signals) / counts.windows : null),
        ["In control", 100 * build.model.alpha],
      ),
      trendChart(
        "trend-peak",
        wideAxis("Peak score (limit = 1)"),
        SCORE_SCALE,
        bars("Peak", INK.data),
        (layer) => layer.peak_score,
        ["Severe", build.rules.severe_score],
      ),
      trendChart(
        "trend-area",
        axis("Mean pool area (pixels)"),
        { range: (_, low, high) => [0.9 * (low ?? 0), 1.1 * (high || 1)] },
        line("Area", INK.data, dots),
        (layer) => layer.mean_area_px,
        ["Trained", build.model.normal.area_px],
      ),
    ];
  }

  /** The x axis counts layers, or the frames of one layer. */
  function switchableCharts() {
    const label = (/** @type {number | null} */ x) =>
      chartsOfLayer.checked && x !== null ? whole(x) : layerAt(x);
    const xAxis = {
      ...layerAxis,
      label: () =>
        chartsOfLayer.checked ? `Frame of layer ${layerAt(slider.valueAsNumber)}` : "Layer",
      space: 60,
      splits: /** @type {uPlot.Axis.Splits} */ (
        (...range) => (chartsOfLayer.checked ? roundFrames : roundLayers)(...range)
      ),
      values: /** @type {uPlot.Axis.Values} */ ((_, splits) => splits.map(label)),
    };
    return controlCharts(xAxis, { label: "At", value: (_, x) => label(x) });
  }

  const [trends, showReadings] = [trendCharts(), switchableCharts()];
  const showChosen = () =>
    showReadings(
      chartsOfLayer.checked ? layerReadings(layers[slider.valueAsNumber]) : buildReadings(layers),
    );
  chartsOfLayer.addEventListener("change", showChosen);
  showChosen();
  return () => {
    for (const trend of trends) trend.redraw(false);
    if (chartsOfLayer.checked) showChosen();
  };
}
