// Verdicts, indications, alarms and films, as both the build report and the dashboard show them.

import { badge, make } from "./dom.js";
import { layerSpan, sentence, where, withUnits } from "./format.js";
import { DIFFERENCE, strip } from "./pictures.js";

/** The number of the row that stands for all parts without one of their own. */
const OTHER_PARTS = 2 ** 32 - 1;

/** @param {number} number */
export function partName(number) {
  return number === OTHER_PARTS ? "Other parts" : `Part ${number}`;
}

/** @param {{ verdict: string, inspect_rank?: number | null }} part */
export function verdictBadge({ verdict, inspect_rank }) {
  if (verdict === "clear") return badge("good", "Clear");
  if (verdict !== "inspect") return badge("caution", "Not assessed");
  return badge("attention", inspect_rank ? `Inspect: no.\u00a0${inspect_rank}` : "Inspect");
}

/**
 * @param {Indication} indication
 * @param {Troubles} troubles
 */
export function describeIndication(indication, troubles) {
  const { diagnosis, basis, first_layer, last_layer, position } = indication;
  const shape = basis === "event" ? "" : `: a faint ${basis}`;
  const at = position ? ` at ${where(position)}\u00a0mm` : "";
  return `${troubles[diagnosis] ?? diagnosis}${shape} in ${layerSpan(first_layer, last_layer)}${at}`;
}

/** @param {AlarmFacts} alarm */
export function alarmLevel({ severity }) {
  return severity === "critical" ? "attention" : "caution";
}

/** @param {AlarmFacts} alarm */
export function alarmHeading(alarm) {
  const title = alarm.kind[0].toUpperCase() + alarm.kind.slice(1).replaceAll("_", " ");
  const number = make("small", "", `#${alarm.id}`);
  return make("b", "", badge(alarmLevel(alarm), alarm.severity), ` ${title} `, number);
}

/**
 * The message is about one finding alone, and the others may be of other troubles.
 * @param {AlarmFacts} alarm
 * @param {Troubles} titles
 */
export function alarmMessage({ message, evidence: { occurrences }, troubles }, titles) {
  const each = troubles.map(
    (it) => `${(titles[it.diagnosis] ?? it.diagnosis).toLowerCase()} ×${it.occurrences}`,
  );
  const others = `One of ${occurrences} findings${each.length > 0 ? `: ${each.join(", ")}` : ""}.`;
  const note = occurrences > 1 ? [" ", make("small", "", others)] : [];
  return make("p", "", withUnits(sentence(message)), ...note);
}

/** @param {Action} action */
export function whoAndWhy({ by, comment }) {
  return comment ? `${by}: “${comment}”` : by;
}

/** @param {Film} film */
export function filmStrips({ frames, residual, side }) {
  return [
    strip(frames, side, "The frames of the worst window"),
    strip(residual, side, "Where the network found them unusual", DIFFERENCE),
  ];
}

/**
 * The frames, and below them the residual beside the event's `reason`.
 * @param {Film | null} film
 * @param {string} reason
 */
export function explainedFilm(film, reason) {
  const text = make("p", "", withUnits(reason));
  if (!film) return [text, make("small", "", "The film was not kept.")];
  const [frames, residual] = filmStrips(film);
  const key = "Where the network looked: red is brighter than it expected, blue darker.";
  return [
    frames,
    make("div", "explained", residual, make("div", "", text, make("small", "", key))),
  ];
}
