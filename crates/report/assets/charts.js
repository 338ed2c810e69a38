// uPlot in the pages' manner.

import { short } from "./format.js";

/** Blue and vermilion stay apart with every kind of colour blindness. */
export const INK = {
  data: "#1668a8",
  second: "#6db3dc",
  pale: "#b9d3e8",
  signal: "#d1490b",
  chosen: "#fbe3b0",
  limit: "#1d2733",
  text: "#566373",
  grid: "#ebeef2",
};

export const FONT = "12px system-ui, 'Segoe UI', 'Liberation Sans', sans-serif";

/**
 * @param {string} label
 * @param {uPlot.Axis} [more]
 * @returns {uPlot.Axis}
 */
export function axis(label, more) {
  return {
    label,
    labelSize: 18,
    labelFont: FONT,
    font: FONT,
    stroke: INK.text,
    grid: { stroke: INK.grid, width: 1 },
    ticks: { show: false },
    values: (_, splits) => splits.map((value) => (value === null ? "" : short(value))),
    ...more,
  };
}

/**
 * @param {string} label
 * @param {uPlot.Axis} [more]
 */
export function bottomAxis(label, more) {
  return axis(label, { size: 24, space: 70, ...more });
}

/**
 * @param {string} label
 * @param {string} stroke
 * @param {uPlot.Series} [more]
 * @returns {uPlot.Series}
 */
export function line(label, stroke, more) {
  const value = /** @type {uPlot.Series.Value} */ ((_, number) => short(number));
  return { label, stroke, width: 1.25, points: { show: false }, value, ...more };
}

/**
 * @param {string} label
 * @param {string} colour
 */
export function bars(label, colour, share = 0.8) {
  const paths = uPlot.paths.bars?.({ size: [share, 40, 1] });
  return line(label, colour, { fill: colour, width: 0, paths });
}

/** @param {string} label */
export function limitLine(label) {
  return line(label, INK.limit, { width: 1, dash: [5, 4], spanGaps: true });
}

/**
 * A chart that follows its container's width.
 * @param {HTMLElement} container
 * @param {Omit<uPlot.Options, "width">} options
 * @param {(number | null)[][]} data
 */
export function chart(container, options, data) {
  const size = () => ({ width: Math.max(container.clientWidth, 200), height: options.height });
  const all = { padding: /** @type {uPlot.Padding} */ ([10, 14, 0, 0]), ...options, ...size() };
  all.scales = { ...options.scales, x: { time: false, ...options.scales?.x } };
  all.legend = {
    markers: { dash: (plot, at) => (plot.series[at].dash ? "dashed" : "solid") },
    ...options.legend,
  };
  all.cursor = { y: false, ...options.cursor };
  const plot = new uPlot(all, /** @type {uPlot.AlignedData} */ (data), container);
  new ResizeObserver(() => {
    if (size().width !== plot.width) plot.setSize(size());
  }).observe(container);
  return plot;
}

/**
 * Draws in the plot's area with lengths in CSS pixels.
 * @param {uPlot} plot
 * @param {(pen: CanvasRenderingContext2D, x: (at: number) => number, y: (at: number) => number) => void} draw
 */
export function sketch(plot, draw) {
  const { ctx: pen, bbox } = plot;
  const ratio = uPlot.pxRatio;
  pen.save();
  pen.beginPath();
  pen.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  pen.clip();
  pen.scale(ratio, ratio);
  pen.setLineDash([]);
  Object.assign(pen, { font: FONT, lineWidth: 1, textAlign: "left", textBaseline: "top" });
  const along = (/** @type {string} */ scale) => (/** @type {number} */ at) =>
    plot.valToPos(at, scale, true) / ratio;
  draw(pen, along("x"), along("y"));
  pen.restore();
}

/**
 * A logarithmic scale that hugs its data.
 * @type {uPlot.Scale}
 */
export const LOG_SCALE = {
  distr: 3,
  range: (_, low, high) => (low > 0 && high > 0 ? [low / 1.2, high * 1.3] : [1, 10]),
};

/**
 * Linear up to the limit and logarithmic beyond, so that one fault does not flatten the rest.
 * @type {uPlot.Scale}
 */
export const SCORE_SCALE = {
  distr: 4,
  asinh: 1,
  range: (_, _low, high) => [0, Math.max(2, 1.3 * (high ?? 0))],
};

/**
 * An axis for either of those scales, with round numbers as far apart as they need to be.
 * @param {string} label
 */
export function wideAxis(label) {
  /** @type {uPlot.Axis.Splits} */
  const splits = (plot, _, low, high) => {
    const ticks = low > 0 ? [] : [0];
    const steps = low > 0 && high / low < 4 ? [1, 1.5, 2, 3, 4, 5, 6, 8] : [1, 2, 5];
    const gap = (/** @type {number} */ a, /** @type {number} */ b) =>
      Math.abs(plot.valToPos(a, "y") - plot.valToPos(b, "y"));
    // Powers of ten have the first claim on the room.
    for (const step of steps) {
      for (let power = Math.floor(Math.log10(low || 1)); 10 ** power <= high; power++) {
        const tick = step * 10 ** power;
        const fits = ticks.every((other) => gap(tick, other) > 17);
        if (fits && low <= tick && tick <= high) ticks.push(tick);
      }
    }
    return ticks.sort((a, b) => a - b);
  };
  return axis(label, { size: 58, splits, filter: (_, ticks) => ticks });
}
