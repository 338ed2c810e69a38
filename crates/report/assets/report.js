// What both reports have: embedded data, a conclusion and the model's identity.

import { byId, fill, make } from "./dom.js";
import { counted, percent, short, whole } from "./format.js";

export function embeddedData() {
  return JSON.parse(byId("data").textContent ?? "");
}

/**
 * @param {string} kind
 * @param {string} name
 * @param {Conclusion} conclusion
 */
export function showConclusion(kind, name, { level, headline, findings }) {
  document.title = `${name} · ${kind}`;
  fill("name", name);
  byId("conclusion").classList.add(level);
  fill("headline", headline);
  fill("findings", ...findings.map((finding) => make("li", finding.level, finding.text)));
}

/** @param {Model} model */
export function showModel(model) {
  const { provenance: origin, expected } = model;
  const rate = model.frame_rate_hz ? `, ${whole(model.frame_rate_hz)} frames/s` : "";
  /** @type {(what: string, range: Interval | null, unit: string) => string} */
  const span = (what, range, unit) =>
    range ? `${what} ${short(range.least)} to ${short(range.most)}\u00a0${unit}` : "";
  const { x_mm, y_mm, power_w, track_mm } = model.coverage;
  const seen = [
    span("x", x_mm, "mm"),
    span("y", y_mm, "mm"),
    span("power", power_w, "W"),
    span("tracks", track_mm, "mm"),
  ];
  const facts = [
    ["Identity", model.id],
    ["Preset", `${model.preset}: ${counted(model.window, "frame")} a window, hop ${model.hop}`],
    ["Camera", `${model.width}×${model.height} pixels, ${model.bits} bits${rate}`],
    ["Seen in training", seen.filter(Boolean).join(", ") || "No positions and no power"],
    ["False signals", `${percent(expected.low)} to ${percent(expected.high)} expected`],
    ["Trained on", origin.builds.join(", ")],
    ["Training data", `${counted(origin.frames, "frame")}, ${counted(origin.windows, "window")}`],
    ["Training run", `${whole(origin.steps)} steps on ${origin.device}, seed ${origin.seed}`],
    ["Made with", `meltwatch ${origin.meltwatch_version}, model format ${model.format_version}`],
  ];
  const entries = facts.map(([term, fact]) =>
    make("div", "", make("dt", "", term), make("dd", "", fact)),
  );
  fill("model", ...entries);
}
