// Numbers as the pages print them.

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
 * The tile that says how many of the lit frames were scored.
 * @param {Counts} counts
 * @returns {[string, string, string]}
 */
export function coverageFigure({ scored, unscored, missing }) {
  const note = `${whole(unscored)} unscored, ${whole(missing)} missing`;
  return ["Lit frames scored", percent(scored, scored + unscored + missing), note];
}

/**
 * @param {Counts} counts
 * @param {number} alpha
 * @returns {[string, string, string]}
 */
export function signalFigure({ signals, windows }, alpha) {
  return ["Windows that signal", percent(signals, windows), `${percent(alpha)} when in control`];
}
