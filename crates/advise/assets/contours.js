// A contour plot of a value over two factors.

import { precise } from "./advice.js";
import { INK } from "./charts.js";
import { rampColour } from "./pictures.js";
import { dots, figure, stroke } from "./plots.js";

/** @type {import("./pictures.js").Ramp} */
const SURFACE_RAMP = [
  [0, 247, 250, 253],
  [0.5, 176, 208, 232],
  [1, 84, 152, 204],
];

/**
 * About eight round values between these.
 * @param {number} low
 * @param {number} high
 */
function roundLevels(low, high) {
  if (!(high - low > 1e-5 * Math.abs(high))) return [];
  const unit = 10 ** Math.floor(Math.log10((high - low) / 10));
  const step = unit * ([1, 2, 5].find((times) => (high - low) / (times * unit) <= 10) ?? 10);
  const first = Math.floor(low / step) + 1;
  return Array.from({ length: Math.ceil(high / step) - first }, (_, at) => (first + at) * step);
}

/**
 * The grid as triangles, whose corners are x, y and the value.
 * @param {number[]} xs
 * @param {number[]} ys
 * @param {number[]} values Row by row.
 */
function triangles(xs, ys, values) {
  /** @type {(i: number, j: number) => number[]} */
  const corner = (i, j) => [xs[i], ys[j], values[j * xs.length + i]];
  return ys.slice(1).flatMap((_, j) =>
    xs.slice(1).flatMap((_, i) => [
      [corner(i, j), corner(i + 1, j), corner(i + 1, j + 1)],
      [corner(i, j), corner(i + 1, j + 1), corner(i, j + 1)],
    ]),
  );
}

/**
 * The outline of the part of a triangle that lies above `level`, and where the level crosses it.
 * @param {number[][]} corners
 * @param {number} level
 */
function cut(corners, level) {
  const [outline, crossing] = /** @type {number[][][]} */ ([[], []]);
  for (const [at, from] of corners.entries()) {
    const to = corners[(at + 1) % 3];
    if (from[2] > level) outline.push(from);
    if (from[2] > level !== to[2] > level) {
      const share = (level - from[2]) / (to[2] - from[2]);
      const point = [0, 1].map((axis) => from[axis] + share * (to[axis] - from[axis]));
      outline.push(point);
      crossing.push(point);
    }
  }
  return { outline, crossing };
}

/**
 * @param {HTMLElement} container
 * @param {FactorChart[]} factors Across and up.
 * @param {number[]} values
 * @param {number[]} wanted Levels to draw in red.
 * @param {boolean} marked Whether to ring the setting that the plane passes through.
 */
export function contourPlot(container, [first, second], values, wanted, marked) {
  const [across, up] = [first, second].map(({ name, steps }) => {
    const room = 0.02 * (steps[steps.length - 1] - steps[0]);
    return { label: name, range: [steps[0] - room, steps[steps.length - 1] + room] };
  });
  const mesh = triangles(first.steps, second.steps, values);
  const levels = roundLevels(Math.min(...values), Math.max(...values));
  /** @type {(level: number) => number[][][]} */
  const isoline = (level) =>
    mesh.map((corners) => cut(corners, level).crossing).filter((ends) => ends.length > 0);
  const lines = levels.map(isoline);

  return figure(container, { across, up, height: 320 }, (canvas) => {
    const { pen, x, y } = canvas;
    for (const [band, level] of [Number.NEGATIVE_INFINITY, ...levels].entries()) {
      pen.fillStyle = `rgb(${rampColour(SURFACE_RAMP, band / (levels.length || 1))})`;
      pen.beginPath();
      for (const corners of mesh) {
        for (const [at, point] of cut(corners, level).outline.entries()) {
          pen[at ? "lineTo" : "moveTo"](x(point[0]), y(point[1]));
        }
      }
      pen.fill();
    }
    for (const ends of lines.flat()) stroke(canvas, ends, "#1668a8", 0.75);
    const runs = first.runs.map((value, run) => [value, second.runs[run]]);
    dots(canvas, runs, INK.text, 1.75);
    for (const ends of wanted.flatMap(isoline)) stroke(canvas, ends, INK.signal, 2);

    Object.assign(pen, { textAlign: "center", textBaseline: "middle", lineJoin: "round" });
    Object.assign(pen, { fillStyle: INK.limit, strokeStyle: "#ffffffcc", lineWidth: 3 });
    for (const [at, line] of lines.entries()) {
      if (line.length < 16) continue;
      const [across, up] = line[Math.floor(line.length * (at % 2 ? 0.4 : 0.6))][0];
      pen.strokeText(precise(levels[at]), x(across), y(up));
      pen.fillText(precise(levels[at]), x(across), y(up));
    }
    if (!marked) return;
    dots(canvas, [[first.through, second.through]], "white", 7);
    dots(canvas, [[first.through, second.through]], INK.signal, 5);
  });
}
