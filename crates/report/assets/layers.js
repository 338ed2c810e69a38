// Unpacks the layers of a build report, as `layers.rs` packs them.

import { decode } from "./pictures.js";

/**
 * @param {Layer} layer
 * @returns {Reading[]} With the frame's index as x.
 */
export function layerReadings(layer) {
  const numbers = new Float32Array(decode(layer.spans).buffer);
  return Array.from({ length: numbers.length / 8 }, (_, span) => {
    const [x, t2, t2Limit, s2High, s2Upper, s2Low, s2Lower, score] = numbers.subarray(8 * span);
    return { x, t2, t2Limit, s2High, s2Upper, s2Low, s2Lower, score };
  });
}

/**
 * @param {Layer[]} layers
 * @returns {Reading[]} With x from i − ½ to i + ½ along the layer at index i.
 */
export function buildReadings(layers) {
  return layers.flatMap((layer, index) => {
    const readings = layerReadings(layer);
    readings.forEach((reading, span) => {
      reading.x = index - 0.5 + (span + 0.5) / readings.length;
    });
    return readings;
  });
}

/**
 * @param {Uint16Array} packed
 * @param {Bounds} bounds
 * @returns {Spot[]}
 */
function unpackSpots(packed, { x_mm, y_mm }) {
  return Array.from({ length: packed.length / 3 }, (_, spot) => [
    x_mm[0] + ((x_mm[1] - x_mm[0]) * packed[3 * spot]) / 0xffff,
    y_mm[0] + ((y_mm[1] - y_mm[0]) * packed[3 * spot + 1]) / 0xffff,
    packed[3 * spot + 2] / 100,
  ]);
}

/**
 * @param {Layer} layer
 * @param {Bounds} bounds
 */
export function layerSpots(layer, bounds) {
  return unpackSpots(new Uint16Array(decode(layer.spots).buffer), bounds);
}

/**
 * The worst spot of any layer in each cell of a 128×128 grid.
 * @param {Layer[]} layers
 * @param {Bounds} bounds
 */
export function worstSpots(layers, bounds) {
  /** @type {Map<number, number[]>} */
  const cells = new Map();
  for (const layer of layers) {
    const packed = new Uint16Array(decode(layer.spots).buffer);
    for (let at = 0; at < packed.length; at += 3) {
      const cell = ((packed[at] >> 9) << 7) | (packed[at + 1] >> 9);
      const worst = cells.get(cell)?.[2] ?? -1;
      if (packed[at + 2] > worst) cells.set(cell, [...packed.subarray(at, at + 3)]);
    }
  }
  return unpackSpots(new Uint16Array([...cells.values()].flat()), bounds);
}
