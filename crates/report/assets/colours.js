// What the maps show of a place, and in which colours.

import { fill, make } from "./dom.js";
import { rampColour } from "./pictures.js";

/**
 * @typedef {object} Measure
 * @property {string} title
 * @property {import("./pictures.js").Ramp} ramp
 * @property {(spot: Spot) => number} value
 * @property {(spot: Spot) => number} weight Above 1 is out of the ordinary, and is drawn on top.
 * @property {[value: number, label: string][]} keys
 */

/**
 * Cool within the limits; beyond them ever darker, which needs no sense of hue.
 * @type {Measure}
 */
export const SCORE = {
  title: "Score",
  ramp: [
    [0, 208, 221, 233],
    [1, 180, 200, 219],
    [1.001, 250, 222, 130],
    [2, 248, 180, 65],
    [5, 230, 100, 40],
    [20, 160, 30, 80],
    [50, 60, 12, 85],
  ],
  value: (spot) => spot[2],
  weight: (spot) => spot[2],
  keys: [
    [0.3, "within limits"],
    [1.01, "1"],
    [2, "2"],
    [5, "5"],
    [20, "20"],
    [50, "50"],
  ],
};

/**
 * Blue for a pool that is smaller than expected, and red for a larger one.
 * @type {Measure}
 */
export const AREA = {
  title: "Area, of the expected",
  ramp: [
    [0.4, 20, 70, 140],
    [0.7, 105, 170, 210],
    [1, 222, 225, 229],
    [1.4, 238, 140, 100],
    [2.2, 160, 20, 40],
  ],
  value: (spot) => spot[3] ?? 1,
  weight: (spot) => 1 + Math.abs(Math.log(spot[3] ?? 1)),
  keys: [
    [0.5, "50 %"],
    [0.75, "75 %"],
    [1, "100 %"],
    [1.4, "140 %"],
    [2, "200 %"],
  ],
};

/**
 * @param {Measure} measure
 * @param {number} value
 */
export function colourOf(measure, value) {
  return `rgb(${rampColour(measure.ramp, value).map(Math.round)})`;
}

/**
 * @param {string} id
 * @param {Measure} measure
 */
export function showLegend(id, measure) {
  const keys = measure.keys.map(([value, label]) => {
    const swatch = make("i", "");
    swatch.style.background = colourOf(measure, value);
    return make("span", "", swatch, label);
  });
  fill(id, measure.title, ...keys);
}
