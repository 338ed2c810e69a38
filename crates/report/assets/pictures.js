// Camera frames and residuals, and the colours that they are drawn in.

import { make } from "./dom.js";

/** @typedef {[at: number, red: number, green: number, blue: number][]} Ramp */

/**
 * @param {Ramp} ramp
 * @param {number} value
 */
export function rampColour(ramp, value) {
  const next = ramp.findIndex(([at]) => at > value);
  if (next <= 0) return ramp[next === 0 ? 0 : ramp.length - 1].slice(1);
  const [low, high] = [ramp[next - 1], ramp[next]];
  const share = (value - low[0]) / (high[0] - low[0]);
  return [1, 2, 3].map((channel) => low[channel] + share * (high[channel] - low[channel]));
}

/** @param {Ramp} ramp */
function palette(ramp) {
  return Array.from({ length: 256 }, (_, level) => [...rampColour(ramp, level), 255]);
}

/** For frames as the network sees them, whose dark end is already stretched. */
export const GLOW = palette([
  [10, 4, 4, 14],
  [40, 32, 12, 66],
  [80, 106, 23, 110],
  [130, 196, 58, 80],
  [190, 248, 146, 24],
  [240, 250, 230, 110],
  [255, 255, 253, 220],
]);

/** For frames straight from the camera: steep at the dark end, where tails and sparks are. */
export const RAW_GLOW = GLOW.map((_, level) => GLOW[Math.round(255 * (level / 255) ** 0.6)]);

/** Blue for darker than normal, red for brighter. */
export const DIFFERENCE = palette([
  [0, 20, 70, 140],
  [80, 105, 170, 210],
  [128, 244, 245, 247],
  [176, 238, 140, 100],
  [255, 160, 20, 40],
]);

/** @param {string} base64 */
export function decode(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return bytes;
}

/**
 * @param {HTMLCanvasElement} canvas
 * @param {Uint8Array} levels One byte a pixel, row by row.
 * @param {number} width
 * @param {number[][]} colours
 */
export function paint(canvas, levels, width, colours) {
  const image = new ImageData(width, levels.length / width);
  for (let at = 0; at < levels.length; at++) image.data.set(colours[levels[at]], 4 * at);
  [canvas.width, canvas.height] = [image.width, image.height];
  canvas.getContext("2d")?.putImageData(image, 0, 0);
  return canvas;
}

/**
 * Square pictures side by side.
 * @param {string} base64
 * @param {number} side
 * @param {string} label What a screen reader says.
 */
export function strip(base64, side, label, colours = GLOW) {
  const [levels, pixels] = [decode(base64), side * side];
  const element = Object.assign(make("div", "strip"), { role: "img", ariaLabel: label });
  for (let at = 0; pixels > 0 && at + pixels <= levels.length; at += pixels) {
    element.append(paint(make("canvas", ""), levels.subarray(at, at + pixels), side, colours));
  }
  return element;
}
