// Plots of a value with its bounds.

import { axis, bottomAxis, chart, INK, sketch } from "./charts.js";
import { precise } from "./advice.js";

/** @typedef {(at: number) => number} ToPixels */
/** @typedef {{ pen: CanvasRenderingContext2D, x: ToPixels, y: ToPixels }} Canvas */
/** @typedef {{ label: string, range: number[] }} Side */

export const TINT = { band: "#1668a833", allowed: "#0b6e7514", edge: "#0b6e75" };

/**
 * The least and greatest of `values`, with some room.
 * @param {number[]} values
 */
export function roomFor(values) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const room = 0.06 * (high - low) || 1;
  return [low - room, high + room];
}

/**
 * Axes with whatever `draw` puts between them.
 * @param {HTMLElement} container
 * @param {{ across: Side, up: Side, height: number }} frame
 * @param {(canvas: Canvas) => void} draw
 */
export function figure(container, { across, up, height }, draw) {
  /** @type {(side: Side) => uPlot.Scale} */
  const scale = ({ range: [low, high] }) => ({ range: () => [low, high] });
  /** @type {uPlot.Axis.Values} */
  const values = (_, ticks) => ticks.map(precise);
  return chart(
    container,
    {
      height,
      legend: { show: false },
      cursor: { show: false },
      scales: { x: scale(across), y: scale(up) },
      axes: [bottomAxis(across.label, { values, space: 56 }), axis(up.label, { values })],
      series: [{}, {}],
      hooks: { draw: [(plot) => sketch(plot, (pen, x, y) => draw({ pen, x, y }))] },
    },
    [across.range, [null, null]],
  );
}

/**
 * @param {Canvas} canvas
 * @param {number[][]} points
 */
function trace({ pen, x, y }, points) {
  pen.beginPath();
  for (const [across, up] of points) pen.lineTo(x(across), y(up));
}

/**
 * @param {Canvas} canvas
 * @param {number[][]} points
 * @param {string} colour
 */
export function stroke(canvas, points, colour, lineWidth = 2, dashed = false) {
  Object.assign(canvas.pen, { strokeStyle: colour, lineWidth });
  canvas.pen.setLineDash(dashed ? [5, 4] : []);
  trace(canvas, points);
  canvas.pen.stroke();
}

/**
 * A line at one height, across the whole plot.
 * @param {Canvas} canvas
 * @param {number[]} range
 * @param {number} level
 * @param {string} colour
 */
export function horizontal(canvas, range, level, colour, dashed = true) {
  const ends = range.map((across) => [across, level]);
  stroke(canvas, ends, colour, 1, dashed);
}

/**
 * @param {Canvas} canvas
 * @param {number} across
 * @param {number[]} range
 * @param {string} colour
 */
export function vertical(canvas, across, range, colour, lineWidth = 1.5, dashed = false) {
  const ends = range.map((up) => [across, up]);
  stroke(canvas, ends, colour, lineWidth, dashed);
}

/**
 * @param {Canvas} canvas
 * @param {number[][]} points
 * @param {string} colour
 */
export function dots({ pen, x, y }, points, colour, radius = 2) {
  pen.fillStyle = colour;
  for (const [across, up] of points) {
    pen.beginPath();
    pen.arc(x(across), y(up), radius, 0, 2 * Math.PI);
    pen.fill();
  }
}

/**
 * A line with a band around it.
 * @param {Canvas} canvas
 * @param {number[]} steps
 * @param {number[][]} band For each step: low, expected and high.
 */
export function banded(canvas, steps, band) {
  const [low, expected, high] = [0, 1, 2].map((n) => steps.map((step, at) => [step, band[at][n]]));
  trace(canvas, [...low, ...high.reverse()]);
  canvas.pen.fillStyle = TINT.band;
  canvas.pen.fill();
  stroke(canvas, expected, INK.data);
}
