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
 * @param {Layer} layer
 * @param {Bounds} bounds
 * @returns {Spot[]}
 */
export function layerSpots(layer, { x_mm, y_mm }) {
  const packed = new DataView(decode(layer.spots).buffer);
  return Array.from({ length: packed.byteLength / 6 }, (_, spot) => [
    x_mm[0] + ((x_mm[1] - x_mm[0]) * packed.getUint16(6 * spot, true)) / 0xffff,
    y_mm[0] + ((y_mm[1] - y_mm[0]) * packed.getUint16(6 * spot + 2, true)) / 0xffff,
    Math.exp((packed.getUint8(6 * spot + 4) - 64) / 32),
    Math.exp(((packed.getUint8(6 * spot + 5) || 128) - 128) / 64),
  ]);
}

/**
 * All layers in one: at each place, the highest score and the mean area.
 * @param {Layer[]} layers
 * @param {Bounds} bounds
 * @returns {{ spots: Spot[], cellMm: number }}
 */
export function throughAllLayers(layers, bounds) {
  // Cells as fine as the layers' own, so that small parts far apart keep their shapes.
  const cellMm = 2 * Math.max(...layers.map((layer) => layer.cell_mm));
  /** @type {Map<number, { worst: Spot, area: number, count: number }>} */
  const cells = new Map();
  for (const layer of layers) {
    for (const spot of layerSpots(layer, bounds)) {
      const key = Math.floor(spot[0] / cellMm) * 2 ** 25 + Math.floor(spot[1] / cellMm);
      const cell = cells.get(key) ?? { worst: spot, area: 0, count: 0 };
      if (cell.count === 0) cells.set(key, cell);
      if (spot[2] > cell.worst[2]) cell.worst = spot;
      cell.area += spot[3] ?? 1;
      cell.count += 1;
    }
  }
  /** @type {Spot[]} */
  const spots = [...cells.values()].map(({ worst: [x, y, score], area, count }) => [
    x,
    y,
    score,
    area / count,
  ]);
  return { spots, cellMm };
}
