// A build beside the earlier prints of its job.

import { axis, bottomAxis, chart, INK, line } from "../charts.js";
import { badge, byId, fill, make, noteItem, table } from "../dom.js";
import { partName } from "../findings.js";
import { counted, dateAndTime, sentence } from "../format.js";
import { runLink } from "./links.js";

/** @typedef {keyof Measures} Measured */

const historyPart = byId("history-part", HTMLSelectElement);
/** @type {Print[]} */
let prints = [];

/**
 * @param {string} id
 * @param {string} label
 * @param {uPlot.Range.Function} range
 */
function printChart(id, label, range) {
  const dots = { width: 1.5, spanGaps: true, points: { show: true, size: 7, fill: INK.data } };
  /** @type {uPlot.Range.Function} */
  const allPrints = () => [0.5, prints.length + 0.5];
  const options = {
    height: 200,
    scales: { x: { range: allPrints }, y: { range } },
    axes: [bottomAxis("Print", { space: 40, incrs: [1, 2, 5, 10, 20, 50, 100] }), axis(label)],
    series: [{ label: "Print" }, line(label, INK.data, dots)],
    cursor: { drag: { x: false } },
  };
  return chart(byId(id), options, [[], []]);
}

/** @type {[Measured, uPlot][]} */
const printCharts = [
  [
    "pool_area_ratio",
    printChart("history-area", "Pool area (% of expected)", (_, low, high) => [
      (low ?? 100) - 3,
      (high ?? 100) + 3,
    ]),
  ],
  [
    "signal_rate",
    printChart("history-signals", "Windows that signal (%)", (_, _low, high) => [
      0,
      1.15 * (high || 1),
    ]),
  ],
];

function drawPrints() {
  const ofChoice = prints.map((print) =>
    historyPart.value ? print.parts.find(({ part }) => String(part) === historyPart.value) : print,
  );
  for (const [key, plot] of printCharts) {
    const values = ofChoice.map((it) => it?.[key] ?? null).map((value) => value && 100 * value);
    plot.setData([prints.map((_, at) => at + 1), values]);
  }
}

/** @param {number | null} share */
function asPercent(share) {
  return share === null ? "–" : `${(100 * share).toFixed(1)}\u00a0%`;
}

/**
 * A part's value in the last print, and its range in those before.
 * @param {PrintedPart} now
 * @param {PrintedPart[]} before
 * @param {Measured} key
 */
function againstEarlier(now, before, key) {
  const values = before.flatMap((part) => part[key] ?? []);
  const ends = new Set([Math.min(...values), Math.max(...values)].map(asPercent));
  return [asPercent(now[key]), values.length > 0 ? [...ends].join(" to ") : "–"];
}

/** @param {PrintedPart} now */
function partAgainstEarlier(now) {
  const before = prints
    .slice(0, -1)
    .flatMap(({ parts }) => parts.filter(({ part }) => part === now.part));
  const verdicts = [
    ["inspect", "to inspect"],
    ["not_assessed", "not assessed"],
    ["clear", "clear"],
  ].flatMap(([name, words]) => {
    const times = before.filter(({ verdict }) => verdict === name).length;
    return times > 0 ? [`${times} ${words}`] : [];
  });
  return [
    partName(now.part),
    ...againstEarlier(now, before, "pool_area_ratio"),
    ...againstEarlier(now, before, "signal_rate"),
    verdicts.join(", ") || "–",
  ];
}

/** @param {BuildReview} review */
export function showHistory({ machine, history }) {
  prints = history.prints;
  const isRepeat = prints.length > 1;
  fill(
    "history-note",
    isRepeat
      ? `${counted(prints.length - 1, "earlier print")} of this job on this machine.`
      : "The journal has no earlier print of this job on this machine.",
  );
  const trends = history.trends.map((text) =>
    make("li", "", badge("caution", "Trend"), ` ${sentence(text)}`),
  );
  fill("trends", ...trends);
  byId("history").hidden = historyPart.hidden = !isRepeat;
  if (!isRepeat) return;

  const { parts } = prints[prints.length - 1];
  const chosen = historyPart.value;
  const options = parts.map(
    ({ part }) => new Option(partName(part), String(part), false, String(part) === chosen),
  );
  historyPart.replaceChildren(new Option("Whole build", ""), ...options);
  drawPrints();
  const rows = prints.map((print, at) => [
    String(at + 1),
    runLink({ machine, ...print }),
    dateAndTime(print.started_unix_ms),
    print.model_id ?? "–",
    asPercent(print.pool_area_ratio),
    asPercent(print.signal_rate),
    make("ul", "", ...print.notes.map(noteItem)),
  ]);
  const titles = ["Print", "Build", "Started", "Model", "Pool area", "Signals", "Camera notes"];
  fill("history-prints", table(titles, rows));
  const columns = ["Part", "Pool area", "Earlier", "Signals", "Earlier", "Earlier verdicts"];
  fill(
    "history-parts",
    ...(parts.length > 0 ? [table(columns, parts.map(partAgainstEarlier))] : []),
  );
}

historyPart.addEventListener("change", drawPrints);
