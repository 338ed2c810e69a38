// The list of builds, and the view of one.

import { badge, button, byId, fill, link, make, table } from "../dom.js";
import {
  alarmHeading,
  alarmMessage,
  describeIndication,
  partName,
  verdictBadge,
  whoAndWhy,
} from "../findings.js";
import {
  counted,
  coverage,
  dateAndTime,
  layerSpan,
  percent,
  sentence,
  short,
  where,
  whole,
} from "../format.js";
import { TROUBLES } from "./actions.js";
import { showHistory } from "./history.js";
import { reviewLink, runLink, runName, runQuery, saveReport } from "./links.js";
import { describeMark, markButton } from "./marks.js";

const LISTED_BUILDS = 200;

const buildSearch = byId("build-search", HTMLInputElement);
/** @type {BuildSummary[]} The latest first. */
let knownBuilds = [];

/**
 * @param {string[]} titles
 * @param {(Node | string)[][]} rows
 */
function tableOrNone(titles, rows) {
  return rows.length > 0 ? table(titles, rows) : make("p", "empty", "None.");
}

/** @param {BuildSummary["verdicts"]} counts */
function verdictCounts({ inspect, not_assessed, clear }) {
  const badges = [
    inspect > 0 && badge("attention", `${whole(inspect)} to inspect`),
    not_assessed > 0 && badge("caution", `${whole(not_assessed)} not assessed`),
    clear > 0 && badge("good", `${whole(clear)} clear`),
  ].filter((it) => it !== false);
  return make(
    "div",
    "badges",
    ...(badges.length > 0 ? badges : [badge("caution", "Not assessed")]),
  );
}

function listBuilds() {
  const words = buildSearch.value.toLowerCase().split(/\s+/);
  const found = knownBuilds.filter((it) => {
    const text = `${runName(it)} ${it.machine} ${dateAndTime(it.started_unix_ms)}`.toLowerCase();
    return words.every((word) => text.includes(word));
  });
  const rows = found
    .slice(0, LISTED_BUILDS)
    .map((it) => [
      runLink(it),
      make("span", "wraps", it.machine),
      dateAndTime(it.started_unix_ms),
      whole(it.layers),
      whole(it.alarms),
      verdictCounts(it.verdicts),
    ]);
  const cut = found.length > rows.length ? `, of which the latest ${rows.length} are listed` : "";
  fill("build-count", `${counted(found.length, "build")}${cut}`);
  fill(
    "build-list",
    tableOrNone(["Build", "Machine", "Started", "Layers", "Alarms", "Parts"], rows),
  );
}

/** @param {BuildSummary[]} builds */
export function showBuilds(builds) {
  knownBuilds = builds.toSorted((a, b) => b.started_unix_ms - a.started_unix_ms);
  listBuilds();
}

/**
 * The latest mark at an indication's very place, be it of the indication or of its event.
 * @param {Mark[]} marks
 * @param {Part} part
 * @param {Indication} found
 */
function markOfIndication(marks, part, { first_layer, last_layer, position }) {
  return marks.findLast(
    (mark) =>
      mark.part === part.part &&
      mark.first_layer <= last_layer &&
      first_layer <= mark.last_layer &&
      where(mark.position) === where(position),
  );
}

/**
 * @param {Mark[]} marks
 * @param {Alarm} alarm
 */
function markOfAlarm(marks, { camera, place }) {
  return marks.findLast(
    ({ first_layer, first_frame, last_frame, ...mark }) =>
      place &&
      ["", camera].includes(mark.camera) &&
      first_layer === place.layer &&
      (first_frame ?? Number.NaN) <= place.last_frame &&
      place.first_frame <= (last_frame ?? Number.NaN),
  );
}

/**
 * @param {BuildReview} review
 * @param {() => void} onDone
 */
function indicationRows({ machine, build, run, parts, marks }, onDone) {
  return parts.flatMap((part) =>
    part.indications.map((indication) => {
      const mark = markOfIndication(marks, part, indication);
      const text = describeIndication(indication, TROUBLES);
      const key = { machine, build, run, part: part.part, indication };
      const title = `${partName(part.part)}: ${text}`;
      return [
        partName(part.part),
        short(indication.strength),
        `${short(indication.length_mm)}\u00a0mm`,
        markButton({ title, diagnosis: indication.diagnosis, key, mark, onDone }),
        make("div", "", text, ...(mark ? [describeMark(mark)] : [])),
      ];
    }),
  );
}

/** @param {BuildReview} review */
function alarmRows({ alarms, marks }) {
  return alarms.map((alarm) => {
    const [{ acknowledged }, mark] = [alarm, markOfAlarm(marks, alarm)];
    const seen = acknowledged
      ? `Acknowledged by ${whoAndWhy(acknowledged)}, ${dateAndTime(acknowledged.time)}`
      : badge("caution", "Not acknowledged");
    const origin = [
      make("small", "wraps", alarm.camera),
      make("small", "", dateAndTime(alarm.raised_at)),
    ];
    return [
      make("div", "", alarmHeading(alarm), ...origin),
      reviewLink(alarm),
      make(
        "div",
        "",
        alarmMessage(alarm, TROUBLES),
        make("p", "", seen),
        ...(mark ? [describeMark(mark)] : []),
      ),
    ];
  });
}

/**
 * @param {BuildReview} review
 * @param {() => void} reload
 */
export function showBuild(review, reload) {
  const { parts, history } = review;
  const marks = review.marks.toSorted((a, b) => a.sequence - b.sequence);
  const started = history.prints.at(-1)?.started_unix_ms;
  const count = (/** @type {string} */ name) => parts.filter((it) => it.verdict === name).length;
  const [inspect, clear] = [count("inspect"), count("clear")];
  fill("build-title", runName(review));
  fill("build-facts", review.machine, started ? `, started ${dateAndTime(started)}` : "");
  fill(
    "build-verdicts",
    verdictCounts({ inspect, clear, not_assessed: parts.length - inspect - clear }),
  );
  fill(
    "build-actions",
    Object.assign(link("Open report", `report?${runQuery(review)}`), { className: "button" }),
    button("Save report", () => saveReport(review)),
  );
  const partRows = parts.map((part) => [
    make("div", "", partName(part.part), make("small", "wraps", part.name)),
    verdictBadge(part),
    coverage(part.coverage),
    percent(part.signals, part.windows),
    sentence(part.reason),
  ]);
  fill(
    "build-parts",
    parts.length > 0
      ? table(["Part", "Verdict", "Coverage", "Signals", "Reason"], partRows)
      : make("p", "empty", "No part is assessed: no frame was judged at its place."),
  );
  const indications = indicationRows({ ...review, marks }, reload);
  fill(
    "build-indications",
    tableOrNone(["Part", "Strength", "Length", "Review", "Indication"], indications),
  );
  fill(
    "build-alarms",
    tableOrNone(["Alarm", "Evidence", "Message"], alarmRows({ ...review, marks })),
  );
  const markRows = marks.map((mark) => [
    `${mark.subject === "event" ? "Event" : "Indication"} in ${layerSpan(mark.first_layer, mark.last_layer)}`,
    String(mark.part ?? "–"),
    where(mark.position),
    describeMark(mark),
  ]);
  fill("build-marks", tableOrNone(["Subject", "Part", "x, y (mm)", "Mark"], markRows));
  showHistory(review);
}

buildSearch.addEventListener("input", listBuilds);
