// Numbers and words as the pages print them.

/** @param {number} value */
export function whole(value) {
  return Math.round(value).toLocaleString("en");
}

/**
 * Three significant digits.
 * @param {number | null | undefined} value
 */
export function short(value) {
  if (value === null || value === undefined) return "–";
  const size = Math.abs(value);
  if (size >= 1e6 || (size > 0 && size < 1e-4)) {
    return Number(value.toPrecision(3)).toExponential();
  }
  return size >= 1000 ? whole(value) : String(Number(value.toPrecision(3)));
}

/**
 * Never rounds a share up to all.
 * @param {number} part
 */
export function percent(part, total = 1) {
  if (!(total > 0)) return "–";
  const value = Math.round((10_000 * part) / total) / 100 || (100 * part) / total;
  return `${short(part < total ? Math.min(value, 99.9) : value)}\u00a0%`;
}

/**
 * @param {number} number
 * @param {string} noun
 */
export function counted(number, noun) {
  return `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;
}

/** @param {Position | null} at */
export function where(at) {
  return at ? `(${at.x_mm.toFixed(2)},\u00a0${at.y_mm.toFixed(2)})`.replaceAll("-", "−") : "–";
}

/**
 * Rounded down, as in a verdict's reason.
 * @param {number} share
 */
export function coverage(share) {
  return `${Math.floor(1000 * share) / 10}\u00a0%`;
}

/**
 * @param {number} first
 * @param {number} last
 */
export function layerSpan(first, last) {
  return first === last ? `layer ${first}` : `layers ${first} to ${last}`;
}

/**
 * In the reader's time zone, as 2026-03-01 14:05:09.
 * @param {string | number} time
 */
export function dateAndTime(time) {
  return new Date(time).toLocaleString("sv");
}

/** @param {string} text */
export function sentence(text) {
  return `${text.charAt(0).toUpperCase()}${text.slice(1)}${text.endsWith(".") ? "" : "."}`;
}

/**
 * Keeps each number on one line with its unit.
 * @param {string} text
 */
export function withUnits(text) {
  return text.replace(/(\d) (%|mm|ms|px|s)(?!\w)/g, "$1\u00a0$2");
}

/**
 * The tile that says how many of the lit frames were scored.
 * @param {Counts} counts
 * @returns {Figure}
 */
export function coverageFigure({ scored, unscored, missing }) {
  const note = `${whole(unscored)} unscored, ${whole(missing)} missing`;
  return ["Lit frames scored", percent(scored, scored + unscored + missing), note];
}

/**
 * @param {Counts} counts
 * @param {number} alpha
 * @returns {Figure}
 */
export function signalFigure({ signals, windows }, alpha) {
  return ["Windows that signal", percent(signals, windows), `${percent(alpha)} when in control`];
}
