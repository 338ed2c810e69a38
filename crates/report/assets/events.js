// The events of a build report: the sortable list, and one of them in full.

import { button, byId, fill, make } from "./dom.js";
import { counted, short, where, whole } from "./format.js";
import { DIFFERENCE, strip } from "./pictures.js";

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
  return make("span", event.marked ? "badge attention" : "badge", short(event.score));
}

/** @param {BuildEvent} event */
function filmPictures({ film }) {
  if (!film) return [make("small", "", "Film left out"), make("small", "", "–")];
  return [
    strip(film.frames, film.side, "The frames of the worst window"),
    strip(film.residual, film.side, "Where the network found them unusual", DIFFERENCE),
  ];
}

/** @param {BuildEvent | undefined} event */
export function showEvent(event) {
  if (!event) return fill("event", make("p", "empty", "No event is listed for this layer."));
  const [frames, residual] = filmPictures(event);
  const span = `frames ${whole(event.first_frame)}–${whole(event.last_frame)}`;
  const place = event.position ? ` at ${where(event.position)}\u00a0mm` : "";
  const key = make(
    "small",
    "",
    "Where the network looked: red is brighter than it expected, blue darker.",
  );
  fill(
    "event",
    make(
      "p",
      "",
      scoreBadge(event),
      ` ${event.trouble} in layer ${event.layer}${place}, `,
      make("small", "", span),
    ),
    frames,
    make(
      "div",
      "explained",
      residual,
      make("div", "", make("p", "", withUnits(event.reason)), key),
    ),
  );
}

/**
 * @param {BuildData["events"]} events
 * @param {BuildData["rules"]} rules
 * @param {(event: BuildEvent) => void} onChoose
 */
export function listEvents(events, rules, onChoose) {
  const onlyMarked = byId("only-marked", HTMLInputElement);
  const state = { column: 0, sense: -1, first: 0 };

  const headers = COLUMNS.map(({ title }, column) => {
    const sort = () => {
      const firstSense = title === "Score" || title === "Frames" ? -1 : 1;
      update({ column, sense: column === state.column ? -state.sense : firstSense, first: 0 });
    };
    return make("th", "", button(title, sort));
  });
  const pictures = ["Film of the worst window", "Residual", "Reason"];
  fill("event-columns", ...headers, ...pictures.map((title) => make("th", "", title)));

  /** @param {BuildEvent} event */
  function eventRow(event) {
    const layer = button(String(event.layer), () => onChoose(event), "link");
    layer.title = "Show on the map";
    const frames = make(
      "div",
      "",
      whole(frameCount(event)),
      make("small", "", `from ${whole(event.first_frame)}`),
    );
    const cells = [
      scoreBadge(event),
      layer,
      String(event.part ?? "–"),
      event.trouble,
      frames,
      where(event.position),
      ...filmPictures(event),
      // Its first sentence. The rest is beside the map, once the event is chosen.
      Object.assign(make("span", "", withUnits(event.reason.split(". ")[0])), {
        title: event.reason,
      }),
    ];
    return make("tr", "", ...cells.map((cell) => make("td", "", cell)));
  }

  /** @param {Partial<typeof state>} change */
  function update(change) {
    const { column, sense, first } = Object.assign(state, change);
    const shown = events.worst.filter((event) => event.marked || !onlyMarked.checked);
    shown.sort((a, b) => sense * COLUMNS[column].order(a, b));
    headers.forEach((header, at) => {
      header.ariaSort = at !== column ? null : sense > 0 ? "ascending" : "descending";
    });
    const page = shown.slice(first, first + PAGE_ROWS);
    fill("event-rows", ...page.map(eventRow));
    const range = `${whole(first + 1)} to ${whole(first + page.length)} of ${whole(shown.length)}`;
    fill("event-range", page.length > 0 ? range : "No events");
    byId("events-back", HTMLButtonElement).disabled = first === 0;
    byId("events-on", HTMLButtonElement).disabled = first + PAGE_ROWS >= shown.length;
  }

  byId("events-back").addEventListener("click", () => update({ first: state.first - PAGE_ROWS }));
  byId("events-on").addEventListener("click", () => update({ first: state.first + PAGE_ROWS }));
  onlyMarked.addEventListener("change", () => update({ first: 0 }));
  onlyMarked.checked = events.marked > 0;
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

/**
 * Keeps each number on one line with its unit.
 * @param {string} text
 */
function withUnits(text) {
  return text.replace(/(\d) (%|mm|ms|px|s)(?!\w)/g, "$1\u00a0$2");
}
