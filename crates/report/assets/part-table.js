// The parts of a build report, with those to inspect first at the top.

import { button, byId, fill, make, tableRow } from "./dom.js";
import { describeIndication, partName, verdictBadge } from "./findings.js";
import { counted, coverage, percent, sentence, short, where, whole } from "./format.js";

/** A longer table scrolls on the screen, so that the map stays within reach. */
const MOST_PARTS_AT_ONCE = 24;
const LISTED_INDICATIONS = 3;

/**
 * @param {ReportPart} part
 * @returns {Bounds | null}
 */
export function partBounds({ x_mm, y_mm }) {
  return x_mm && y_mm && { x_mm: [x_mm.least, x_mm.most], y_mm: [y_mm.least, y_mm.most] };
}

/**
 * Those that no event shows.
 * @param {ReportPart} part
 */
export function faintIndications({ indications }) {
  return indications.filter(({ basis }) => basis !== "event");
}

/**
 * @param {BuildData} build
 * @param {(target: Target) => void} goTo
 */
export function listParts({ parts, troubles }, goTo) {
  /** @param {ReportPart} of */
  const findings = (of) => {
    const places = of.worst_places.map(({ diagnosis, layer, first_frame: frame, position }) => {
      const show = () => goTo({ part: of.part, layer, frame });
      const at = position ? ` at ${where(position)}\u00a0mm` : "";
      return make("div", "", button(`${troubles[diagnosis]} in layer ${layer}`, show, "link"), at);
    });
    const faint = faintIndications(of).map((found) => {
      const show = () => goTo({ part: of.part, layer: found.first_layer });
      return make("div", "", button(describeIndication(found, troubles), show, "link"));
    });
    const more = faint.splice(LISTED_INDICATIONS).length;
    if (more > 0) faint.push(make("div", "", `and ${counted(more, "more faint indication")}`));
    if (of.verdict === "clear") return ["None"];
    const all = [...places, ...faint];
    return of.verdict === "inspect" && all.length > 0 ? all : [sentence(of.reason)];
  };
  /** @param {ReportPart} part */
  const partRow = (part) => {
    const lasers = (part.lasers ?? []).map(
      (it) => `${it.camera}: ${Math.round(100 * it.share)}\u00a0%`,
    );
    const details = [part.name, ...lasers].filter((text) => text !== "");
    return tableRow([
      make(
        "div",
        "",
        button(partName(part.part), () => goTo({ part: part.part }), "link"),
        ...details.map((text) => make("small", "wraps", text)),
      ),
      verdictBadge(part),
      coverage(part.coverage),
      whole(part.frames_scored),
      percent(part.signals, part.windows),
      `${whole(part.faults)} of ${whole(part.events)}`,
      part.flagged_mm > 0 ? `${short(part.flagged_mm)}\u00a0mm` : "–",
      make("div", "", ...findings(part)),
    ]);
  };
  byId("parts").hidden = parts.length === 0;
  byId("parts").classList.toggle("long", parts.length > MOST_PARTS_AT_ONCE);
  fill("part-count", counted(parts.length, "part"));
  fill("part-rows", ...parts.map(partRow));
}
