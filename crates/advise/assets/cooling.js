// What the pages on dwell and on speed share.

import { precise } from "./advice.js";
import { fill, table } from "./dom.js";
import { percent } from "./format.js";
import { horizontal, TINT } from "./plots.js";

/**
 * @param {Timed} advice
 * @returns {[string, string, string][]}
 */
export function timeFigures({ dwell_s, earliest_s, latest_s, limits }) {
  /** @type {(time: number | null) => string} */
  const seconds = (time) =>
    time !== null ? `${precise(time)} s` : dwell_s === null ? "–" : "no bound";
  const sure = `at ${percent(limits.confidence)} confidence`;
  return [
    ["Dwell", seconds(dwell_s), `closest to ${precise(limits.best_c)} °C, with time weighed in`],
    ["Earliest", seconds(earliest_s), `all below ${precise(limits.high_c)} °C ${sure}`],
    ["Latest", seconds(latest_s), `all above ${precise(limits.low_c)} °C ${sure}`],
  ];
}

/**
 * Shades the range of temperatures, with a dashed line at the best.
 * @param {import("./plots.js").Canvas} canvas
 * @param {number[]} across
 * @param {Limits} limits
 */
export function shadeRange(canvas, across, { low_c, high_c, best_c }) {
  const { pen, x, y } = canvas;
  pen.fillStyle = TINT.allowed;
  pen.fillRect(x(across[0]), y(high_c), x(across[1]) - x(across[0]), y(low_c) - y(high_c));
  for (const level of [low_c, best_c, high_c]) {
    horizontal(canvas, across, level, TINT.edge, level === best_c);
  }
}

/** @param {Timed} advice */
export function showPositions({ positions, limits }) {
  const bounds = `${percent(limits.confidence)} bounds`;
  const rows = positions.map((at) => [
    at.position,
    `${precise(at.age_s)} s`,
    `${precise(at.temperature_c)} °C`,
    `${precise(at.low_c)} to ${precise(at.high_c)} °C`,
    at.risk < 1e-4 ? "under 0.01 %" : percent(at.risk),
    String(at.layers),
    String(at.outliers),
  ]);
  const titles = ["Position", "Cooled", "Expected", bounds, "Risk", "Layers", "Outliers"];
  fill("positions", table(titles, rows));
}
