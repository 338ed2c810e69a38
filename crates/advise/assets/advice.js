// What the pages of advice share.

import { fill } from "./dom.js";
import { embeddedData, showConclusion } from "./report.js";

/** Shows the header and the conclusion, and returns the rest of the page's data. */
export function openAdvice() {
  const [kind, name, conclusion, data] = embeddedData();
  fill("kind", kind);
  showConclusion(kind, name, conclusion);
  return data;
}

/**
 * Four significant digits, as in the page's headline.
 * @param {number | null | undefined} value
 */
export function precise(value) {
  if (value === null || value === undefined) return "–";
  const rounded = Number(value.toPrecision(4));
  const tiny = rounded !== 0 && Math.abs(rounded) < 1e-4;
  return (tiny ? rounded.toExponential() : String(rounded)).replaceAll("-", "−");
}
