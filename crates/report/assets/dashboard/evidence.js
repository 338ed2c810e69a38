// The view of one alarm: its film, its chart and its place on the part.

import {
  bottomAxis,
  chart,
  INK,
  limitLine,
  line,
  SCORE_SCALE,
  sketch,
  wideAxis,
} from "../charts.js";
import { button, byId, fill, make } from "../dom.js";
import {
  alarmHeading,
  alarmLevel,
  alarmMessage,
  describeIndication,
  explainedFilm,
  verdictBadge,
} from "../findings.js";
import { whole } from "../format.js";
import { isWithin, layerMap, widen } from "../map.js";
import { alarmFacts, askTo, TROUBLES } from "./actions.js";
import { runLink } from "./links.js";
import { describeMark, markButton } from "./marks.js";

/** @type {AlarmPlace | null} What the chart shades. */
let shaded = null;

/** @param {uPlot} plot */
function shadeFrames(plot) {
  sketch(plot, (pen, x) => {
    if (!shaded) return;
    const [left, right] = [x(shaded.first_frame), x(shaded.last_frame)];
    pen.fillStyle = INK.chosen;
    pen.fillRect(left - 2, 0, right - left + 4, plot.height);
  });
}

const showPlace = layerMap("evidence-map", 340);
const layerScores = chart(
  byId("evidence-chart"),
  {
    height: 220,
    scales: { y: SCORE_SCALE },
    axes: [
      bottomAxis("Frame of the layer", { values: (_, at) => at.map(whole) }),
      wideAxis("Score (limit = 1)"),
    ],
    series: [{ label: "Frame" }, line("Score", INK.data), limitLine("Limit")],
    hooks: { drawClear: [shadeFrames] },
  },
  [[], [], []],
);

/** @param {Evidence} evidence */
function showOnPart({ alarm, event, outline, part, indication }) {
  const ring = event?.peak.position ?? alarm.place?.position ?? indication?.position;
  const { least, most } = part ?? {};
  const own = least && most && { x_mm: [least.x_mm, most.x_mm], y_mm: [least.y_mm, most.y_mm] };
  const places = outline.filter(([x, y]) => !own || isWithin(own, x, y));
  const bounds = [...places, ...(ring ? [[ring.x_mm, ring.y_mm]] : [])].reduce(
    widen,
    own ?? undefined,
  );
  byId("evidence-place").hidden = !bounds;
  if (bounds) showPlace({ bounds, spots: places.map(([x, y]) => [x, y, 0]), ring });
  fill("evidence-part", ...(part ? [`Part ${part.part} `, verdictBadge(part)] : []));
  const found = indication ? `Indication: ${describeIndication(indication, TROUBLES)}.` : "";
  fill("evidence-indication", found);
}

/**
 * @param {Evidence} evidence
 * @param {() => void} reload
 */
export function showEvidence(evidence, reload) {
  const { alarm, event, film, chart: scores, indication, mark } = evidence;
  byId("evidence-alarm").className = `conclusion ${alarmLevel(alarm)}`;
  fill("evidence-title", alarmHeading(alarm));
  const source = make("p", "", `${alarm.machine} / ${alarm.camera}, build `, runLink(alarm));
  fill("evidence-story", alarmMessage(alarm, TROUBLES), source, alarmFacts(alarm));
  fill("evidence-mark", ...(mark ? [describeMark(mark)] : []));

  const actions = [];
  if (event) {
    // By its number, since a worse event may since have taken its place in the alarm.
    const [key, title] = [{ event_sequence: event.sequence }, event.reason.split(". ")[0]];
    actions.push(markButton({ title, diagnosis: event.diagnosis, key, mark, onDone: reload }));
  } else if (indication) {
    const [key, title] = [{ alarm_id: alarm.id }, describeIndication(indication, TROUBLES)];
    actions.push(markButton({ title, diagnosis: indication.diagnosis, key, mark, onDone: reload }));
  }
  if (alarm.active && !alarm.acknowledged) {
    actions.push(button("Acknowledge", () => askTo("Acknowledge", alarm, reload), "primary"));
  }
  fill("evidence-actions", ...actions);

  const none = make("p", "empty", "No single event lies behind this alarm, so it has no film.");
  fill("evidence-film", ...(event ? explainedFilm(film, event.reason) : [none]));
  showOnPart(evidence);

  const place = event ?? alarm.place;
  // Evidence that has added up on the part has a layer, but no frames of its own.
  shaded = place && place.last_frame > place.first_frame ? place : null;
  const hasChart = scores.scores.length > 0;
  const note = shaded ? "The alarm's frames are shaded." : "";
  byId("evidence-scores").hidden = !place;
  byId("evidence-chart").hidden = !hasChart;
  fill("evidence-layer", `Layer ${place?.layer}`);
  fill(
    "evidence-chart-note",
    hasChart ? note : "The journal has no chart of this layer. It gets one when the layer ends.",
  );
  layerScores.setData([scores.first_frames, scores.scores, scores.scores.map(() => 1)]);
}
