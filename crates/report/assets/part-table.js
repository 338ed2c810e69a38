// The parts of a build report, with those to inspect first at the top.

import { button, byId, fill, make } from "./dom.js";
import { counted, percent, short, where, whole } from "./format.js";

/**
 * @param {Part} part
 * @returns {Bounds | null}
 */
export function partBounds({ x_mm, y_mm }) {
  return x_mm && y_mm && { x_mm: [x_mm.least, x_mm.most], y_mm: [y_mm.least, y_mm.most] };
}

/**
 * @param {BuildData} build
 * @param {(part: Part, place?: WorstPlace) => void} onChoose
 */
export function listParts({ parts, troubles }, onChoose) {
  /** @param {Part} part */
  const partRow = (part) => {
    const places = part.worst_places.map((place) =>
      make(
        "div",
        "",
        button(
          `${troubles[place.diagnosis]} in layer ${place.layer}`,
          () => onChoose(part, place),
          "link",
        ),
        place.position ? ` at ${where(place.position)}\u00a0mm` : "",
      ),
    );
    const summed = part.indications.filter(({ basis }) => basis !== "event").slice(0, 3);
    for (const { diagnosis, basis, first_layer, last_layer, position } of summed) {
      const layers = `layers ${first_layer} to ${last_layer}`;
      const at = position ? ` at ${where(position)}\u00a0mm` : "";
      places.push(make("div", "", `${troubles[diagnosis]}: a ${basis} in ${layers}${at}`));
    }
    const badge = {
      clear: make("span", "badge good", "Clear"),
      inspect: make("span", "badge attention", `Inspect: no. ${part.inspect_rank}`),
      not_assessed: make("span", "badge caution", "Not assessed"),
    }[part.verdict];
    badge.title = part.reason;
    const lasers = (part.lasers ?? []).map(
      (it) => `${it.camera}: ${Math.round(100 * it.share)}\u00a0%`,
    );
    const details = [part.name, ...lasers].filter((text) => text !== "");
    const cells = [
      make(
        "div",
        "",
        button(`Part ${part.part}`, () => onChoose(part), "link"),
        ...details.map((text) => make("div", "", text)),
      ),
      badge,
      `${Math.floor(1000 * part.coverage) / 10}\u00a0%`,
      whole(part.frames_scored),
      percent(part.signals, part.windows),
      `${whole(part.faults)} of ${whole(part.events)}`,
      part.flagged_mm > 0 ? `${short(part.flagged_mm)}\u00a0mm` : "–",
      places.length > 0 ? make("div", "", ...places) : "–",
    ];
    return make("tr", "", ...cells.map((cell) => make("td", "", cell)));
  };
  byId("parts").hidden = parts.length === 0;
  fill("part-count", counted(parts.length, "part"));
  fill("part-rows", ...parts.map(partRow));
}
