// The events of a build report: the list to sort and filter, and one of them in full.

import { badge, button, byId, fill, link, make, tableRow } from "./dom.js";
import { explainedFilm, filmStrips } from "./findings.js";
import { counted, short, where, whole, withUnits } from "./format.js";

const PAGE_ROWS = 10;

/** @param {BuildEvent} event */
function frameCount(event) {
  return event.last_frame - event.first_frame + 1;
}

/** @type {{ title: string, order: (a: BuildEvent, b: BuildEvent) => number }[]} */
const COLUMNS = [
  { title: "Score", order: (a, b) => a.score - b.score },
  { title: "Layer", order: (a, b) => a.layer - b.layer || a.first_frame - b.first_frame },
  { title: "Part", order: (a, b) => (a.part ?? 0) - (b.part ?? 0) },
  { title: "Trouble", order: (a, b) => a.trouble.localeCompare(b.trouble) },
  { title: "Frames", order: (a, b) => frameCount(a) - frameCount(b) },
  { title: "x, y (mm)", order: (a, b) => (a.position?.x_mm ?? 0) - (b.position?.x_mm ?? 0) },
];

/** @param {BuildEvent} event */
function scoreBadge(event) {
  return badge(event.marked ? "attention" : "", short(event.score));
}

/**
 * What follows the report's own address to lead to an event.
 * @param {BuildEvent} event
 */
export function eventAddress({ layer, first_frame, part }) {
  return `#layer=${layer}&frame=${first_frame}${part === null ? "" : `&part=${part}`}`;
}

/**
 * @param {BuildEvent | undefined} event
 * @param {string} otherwise What to say if there is none.
 */
export function showEvent(event, otherwise) {
  if (!event) return fill("event", make("p", "empty", otherwise));
  const span = `frames ${whole(event.first_frame)}–${whole(event.last_frame)}`;
  const place = event.position ? ` at ${where(event.position)}\u00a0mm` : "";
  const title = ` ${event.trouble} in layer ${event.layer}${place}, `;
  fill(
    "event",
    make("p", "", scoreBadge(event), title, make("small", "", span)),
    ...explainedFilm(event.film, event.reason),
    link("Link to this event", eventAddress(event)),
  );
}

/**
 * @param {BuildEvent} event
 * @param {(event: BuildEvent) => void} onChoose
 */
function eventRow(event, onChoose) {
  const layer = button(String(event.layer), () => onChoose(event), "link");
  layer.title = "Show on the map";
  const from = make("small", "", `from ${whole(event.first_frame)}`);
  // The reason's first sentence. The rest is beside the map, once the event is chosen.
  const reason = make("span", "", withUnits(event.reason.split(". ")[0]));
  const film = event.film ? [make("div", "film", ...filmStrips(event.film))] : [];
  return tableRow([
    scoreBadge(event),
    layer,
    String(event.part ?? "–"),
    event.trouble,
    make("div", "", whole(frameCount(event)), from),
    where(event.position),
    make("div", "filmed", ...film, reason),
  ]);
}

/**
 * Offers the parts and troubles that `events` have.
 * @param {BuildEvent[]} events
 * @returns {() => BuildEvent[]} Those that pass the filters as they are set.
 */
function eventFilters(events) {
  const [part, trouble] = ["only-part", "only-trouble"].map((id) => byId(id, HTMLSelectElement));
  const [layers, marked] = ["only-layers", "only-marked"].map((id) => byId(id, HTMLInputElement));
  const parts = [...new Set(events.flatMap((event) => event.part ?? []))].sort((a, b) => a - b);
  part.append(...parts.map((number) => new Option(`Part ${number}`, String(number))));
  const troubles = [...new Set(events.map((event) => event.trouble))].sort();
  trouble.append(...troubles.map((title) => new Option(title)));
  marked.checked = events.some((event) => event.marked);

  return () => {
    const [, from, dash, to] = /^\s*(\d*)\s*(-|–|to)?\s*(\d*)\s*$/.exec(layers.value) ?? [];
    const isUnderstood = from !== undefined && (Boolean(dash) || !to);
    layers.ariaInvalid = String(!isUnderstood);
    const [first, last] = [Number(from), Number((dash ? to : from) || Number.MAX_VALUE)];
    return events.filter(
      (event) =>
        isUnderstood &&
        first <= event.layer &&
        event.layer <= last &&
        ["", String(event.part)].includes(part.value) &&
        ["", event.trouble].includes(trouble.value) &&
        (event.marked || !marked.checked),
    );
  };
}

/**
 * @param {BuildData} build
 * @param {(event: BuildEvent) => void} onChoose
 */
export function listEvents({ events, rules }, onChoose) {
  const filtered = eventFilters(events.worst);
  const state = { column: 0, sense: -1, first: 0, isOnPaper: false, isFiltered: false };

  const headers = COLUMNS.map(({ title }, column) => {
    const sort = () => {
      const firstSense = title === "Score" || title === "Frames" ? -1 : 1;
      update({ column, sense: column === state.column ? -state.sense : firstSense, first: 0 });
    };
    return make("th", "", button(title, sort));
  });
  fill("event-columns", ...headers, make("th", "", "Worst window, its residual, and the reason"));

  /** @param {Partial<typeof state>} change */
  function update(change) {
    const { column, sense, first, isOnPaper, isFiltered } = Object.assign(state, change);
    // Paper has no way to the rest, so it leaves out only what the reader has asked it to.
    const isWhole = isOnPaper && !isFiltered;
    const shown = (isWhole ? events.worst : filtered()).toSorted(
      (a, b) => sense * COLUMNS[column].order(a, b),
    );
    headers.forEach((header, at) => {
      header.ariaSort = at !== column ? null : sense > 0 ? "ascending" : "descending";
    });
    const [from, to] = isOnPaper ? [0, shown.length] : [first, first + PAGE_ROWS];
    const page = shown.slice(from, to);
    fill("event-rows", ...page.map((event) => eventRow(event, onChoose)));
    const range = `${whole(from + 1)} to ${whole(from + page.length)} of ${whole(shown.length)}`;
    const others = events.worst.length - shown.length;
    const hidden = others > 0 ? `; the filters hide ${whole(others)}` : "";
    fill("event-range", `${page.length > 0 ? range : "No events"}${hidden}`);
    byId("event-filters").hidden = isWhole;
    byId("events-back", HTMLButtonElement).disabled = from === 0;
    byId("events-on", HTMLButtonElement).disabled = to >= shown.length;
  }

  byId("events-back").addEventListener("click", () => update({ first: state.first - PAGE_ROWS }));
  byId("events-on").addEventListener("click", () => update({ first: state.first + PAGE_ROWS }));
  byId("event-filters").addEventListener("input", () => update({ first: 0, isFiltered: true }));
  addEventListener("beforeprint", () => update({ isOnPaper: true }));
  addEventListener("afterprint", () => update({ isOnPaper: false }));
  matchMedia("print").addEventListener("change", ({ matches }) => update({ isOnPaper: matches }));
  update({});
  fill("event-note", eventNote(events, rules));
}

/**
 * @param {BuildData["events"]} events
 * @param {BuildData["rules"]} rule
 */
function eventNote({ total, worst }, rule) {
  const films = worst.filter((event) => event.film).length;
  const listed = worst.length < total ? `The worst ${whole(worst.length)} are listed. ` : "";
  const filmed = films < worst.length ? `Films are kept for ${whole(films)} of them. ` : "";
  return (
    `${counted(total, "event")} in all. ${listed}${filmed}A process in control gives short, weak ones; ` +
    `an event stands out when it lasts ${rule.long_frames} lit frames, or ${rule.severe_frames} ` +
    `with a score of ${rule.severe_score}, or when the pool is missing or the camera frozen.`
  );
}
