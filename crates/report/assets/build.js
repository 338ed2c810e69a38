// The build report.

import { AREA, SCORE } from "./colours.js";
import { button, byId, fill, make, showFigures, showNotes, table } from "./dom.js";
import { eventAddress, listEvents, showEvent } from "./events.js";
import { alarmHeading, alarmMessage, whoAndWhy } from "./findings.js";
import { counted, coverageFigure, percent, short, signalFigure, where, whole } from "./format.js";
import { layerSpots, throughAllLayers } from "./layers.js";
import { isWithin, layerMap, middleOf } from "./map.js";
import { faintIndications, listParts, partBounds } from "./part-table.js";
import { embeddedData, showConclusion, showModel } from "./report.js";
import { solidView } from "./solid.js";
import { layerCharts } from "./trends.js";

/** @type {BuildData} */
const build = embeddedData();
const { list: layers, bounds } = build.layers;
const slider = byId("layer", HTMLInputElement);
const throughAll = byId("all-layers", HTMLInputElement);
const [partChoice, measureChoice] = ["map-part", "map-measure"].map((id) =>
  byId(id, HTMLSelectElement),
);
const placedParts = build.parts
  .toSorted((a, b) => a.part - b.part)
  .flatMap((part) => {
    const bounds = partBounds(part);
    return bounds ? [{ text: String(part.part), bounds }] : [];
  });
/** More numbers than this would cover the parts. */
const MOST_LABELS = 100;
const partLabels = placedParts.length > 1 && placedParts.length <= MOST_LABELS ? placedParts : [];
/** What the map draws dashes around. */
const dashedPlaces = [
  ...build.places.worst,
  ...build.parts.flatMap(faintIndications).flatMap(({ first_layer, last_layer, ends }) => {
    const along = (/** @type {"x_mm" | "y_mm"} */ key) =>
      (ends ?? []).map((end) => end[key]).sort((a, b) => a - b);
    const bounds = { x_mm: along("x_mm"), y_mm: along("y_mm") };
    return ends ? [{ first_layer, last_layer, bounds }] : [];
  }),
];
/** @type {ReturnType<typeof throughAllLayers> | undefined} */
let allLayers;
/** @type {BuildEvent | undefined} */
let chosenEvent;

/** The chosen part's bounds, or else the whole plate's. */
function chosenBounds() {
  return placedParts.find(({ text }) => text === partChoice.value)?.bounds ?? bounds;
}

/** @param {string} part Its number, or nothing for the whole plate. */
function choosePart(part) {
  partChoice.value = placedParts.some(({ text }) => text === part) ? part : "";
  const chosen = chosenBounds();
  if (chosen) showSolid?.(chosen);
}

/** The events in view on the map, the worst first. */
function eventsInView() {
  const { number } = layers[slider.valueAsNumber];
  return build.events.worst.filter(
    (event) =>
      (throughAll.checked || event.layer === number) &&
      ["", String(event.part)].includes(partChoice.value),
  );
}

/** @param {BuildEvent | undefined} event */
function chooseEvent(event, otherwise = "No event is listed for this layer.") {
  chosenEvent = event;
  showEvent(event, otherwise);
  showLayer();
}

/** So that the browser's address, copied or reloaded, leads to what is on show. */
function writeAddress() {
  const [page] = location.href.split("#");
  history.replaceState(null, "", page + (chosenEvent ? eventAddress(chosenEvent) : ""));
}

/** After a change of view, the chosen event stays for as long as it is in it. */
function keepEvent() {
  const events = eventsInView();
  chooseEvent(events.find((event) => event === chosenEvent) ?? events[0]);
}

/**
 * @param {BuildEvent[]} events
 * @param {Position} at
 */
function nearestFirst(events, at) {
  const distance = (/** @type {BuildEvent} */ { position }) =>
    position ? Math.hypot(position.x_mm - at.x_mm, position.y_mm - at.y_mm) : Number.MAX_VALUE;
  return events.toSorted((a, b) => distance(a) - distance(b));
}

/** @param {Position} at */
function chooseNearest(at) {
  chooseEvent(nearestFirst(eventsInView(), at)[0]);
  writeAddress();
}

/** @param {number} number */
function chooseLayer(number) {
  const index = layers.findIndex((layer) => layer.number === number);
  // An event's layer has no map until it has ended.
  if (index >= 0) [slider.valueAsNumber, throughAll.checked] = [index, false];
}

/**
 * @param {BuildEvent | undefined} event
 * @param {string} [otherwise]
 */
function reveal(event, otherwise) {
  if (event) chooseLayer(event.layer);
  chooseEvent(event, otherwise);
  writeAddress();
  byId("event").focus({ preventScroll: true });
  byId("layers").scrollIntoView();
}

/** @param {BuildEvent} event */
function goToEvent(event) {
  if (layers.length === 0) return;
  if (partChoice.value) choosePart(String(event.part));
  reveal(event);
}

/** @param {Target} target */
function goTo({ part, layer, frame }) {
  if (layers.length === 0) return;
  choosePart(String(part));
  if (layer !== undefined) chooseLayer(layer);
  const events = build.events.worst.filter((event) => (part ?? event.part) === event.part);
  if (layer === undefined) return reveal(events[0], "No event is listed for this part.");
  if (frame === undefined) return reveal(undefined, "Click the map to choose an event.");
  const ofLayer = events.filter((event) => event.layer === layer);
  // Events may overlap by some frames, so the one that begins there has the first claim.
  const event =
    ofLayer.find((event) => event.first_frame === frame) ??
    ofLayer.find((event) => event.first_frame < frame && frame <= event.last_frame);
  reveal(event, `No listed event holds frame ${whole(frame)} of layer ${layer}.`);
}

function followAddress() {
  const address = new URLSearchParams(location.hash.slice(1));
  const [part, layer, frame] = ["part", "layer", "frame"].map((name) =>
    /^\d+$/.test(address.get(name) ?? "") ? Number(address.get(name)) : undefined,
  );
  if (part !== undefined || layer !== undefined) goTo({ part, layer, frame });
}

/**
 * The listed events that are strong enough to be of a recurring place, the nearest first.
 * @param {RecurringPlace} place
 */
function eventsAt({ first_layer, last_layer, bounds }) {
  const middle = middleOf(bounds);
  const parts = partsAround(middle);
  const events = build.events.worst.filter(
    ({ layer, score, part }) =>
      first_layer <= layer &&
      layer <= last_layer &&
      score >= build.rules.recurring_score &&
      (part === null || parts.includes(part)),
  );
  return nearestFirst(events, middle);
}

/** @param {Position} at */
function partsAround({ x_mm, y_mm }) {
  const around = placedParts.filter(({ bounds }) => isWithin(bounds, x_mm, y_mm));
  return around.map(({ text }) => Number(text));
}

function showLayer() {
  const layer = layers[slider.valueAsNumber];
  const all = throughAll.checked;
  const measure = measureChoice.value === "area" ? AREA : SCORE;
  const { signals, windows } = layer.counts;
  const facts = `${counted(layer.events, "event")}, ${percent(signals, windows)} of windows signal`;
  fill("layer-title", all ? "All layers" : `Layer ${layer.number}`);
  fill(
    "layer-facts",
    all ? `The ${measure === AREA ? "mean area" : "highest score"} at each place` : facts,
  );
  slider.ariaValueText = `Layer ${layer.number}`;
  if (bounds) {
    const places = dashedPlaces.filter(
      (place) => all || (place.first_layer <= layer.number && layer.number <= place.last_layer),
    );
    if (all) allLayers ??= throughAllLayers(layers, bounds);
    showMap?.({
      ...(all && allLayers
        ? allLayers
        : { spots: layerSpots(layer, bounds), cellMm: layer.cell_mm }),
      bounds: chosenBounds() ?? bounds,
      measure,
      labels: partLabels,
      boxes: places.map((place) => place.bounds),
      ring: chosenEvent?.position,
    });
  }
  followSlider?.();
}

function listPlaces() {
  const { total, worst } = build.places;
  const rows = worst.map((place) => {
    const {
      first_layer: layer,
      last_layer,
      bounds: { x_mm, y_mm },
    } = place;
    const [middle, events] = [middleOf(place.bounds), eventsAt(place)];
    const part = events[0]?.part ?? partsAround(middle).at(0);
    const frame = events.find(
      (event) => event.layer === layer && event.part === events[0].part,
    )?.first_frame;
    const show = button(
      `Layers ${layer} to ${last_layer}`,
      () => goTo({ part, layer, frame }),
      "link",
    );
    const across = Math.max(x_mm[1] - x_mm[0], y_mm[1] - y_mm[0]).toFixed(1);
    const facts = ` ${across}\u00a0mm across, peak score ${short(place.peak_score)}`;
    const at = `${part === undefined ? "" : ` of part ${part},`} around ${where(middle)}\u00a0mm,`;
    return make("li", "", show, at, make("small", "", facts));
  });
  if (total > worst.length) rows.push(make("li", "", `and ${whole(total - worst.length)} more`));
  if (total === 0) rows.push(make("li", "empty", bounds ? "None." : "Unknown without positions."));
  fill("places", ...rows);
}

function listAlarms() {
  const { total, worst } = build.alarms;
  const rows = worst.map(({ troubles, ...facts }) => {
    const seenAs = Object.entries(troubles).map(([diagnosis, occurrences]) => ({
      diagnosis,
      occurrences,
    }));
    const alarm = { ...facts, troubles: seenAs };
    const { place, acknowledged } = alarm;
    // Evidence that has added up on the part has no frames of its own.
    const frame = place && place.last_frame > place.first_frame ? place.first_frame : undefined;
    const show =
      place && (() => goTo({ part: place.part ?? undefined, layer: place.layer, frame }));
    const seen = acknowledged
      ? [make("small", "", `Acknowledged by ${whoAndWhy(acknowledged)}`)]
      : [];
    return [
      alarmHeading(alarm),
      show ? button(`Layer ${place.layer}`, show, "link") : "–",
      make("div", "", alarmMessage(alarm, build.troubles), ...seen),
    ];
  });
  fill("alarm-count", counted(total, "alarm"));
  byId("alarms").hidden = total === 0;
  fill("alarm-table", table(["Alarm", "Place", "Message"], rows));
  if (total > worst.length) fill("alarm-note", `The ${whole(worst.length)} gravest are listed.`);
}

showConclusion("Build report", build.name, build.conclusion);
showFigures([
  [
    "Layers",
    whole(layers.length),
    counted(build.counts.scored + build.counts.dark + build.counts.unscored, "frame"),
  ],
  coverageFigure(build.counts),
  signalFigure(build.counts, build.model.alpha),
  [
    "Events that stand out",
    whole(build.events.marked),
    `of ${counted(build.events.total, "event")}`,
  ],
  [
    "Recurring places",
    bounds ? whole(build.places.total) : "–",
    `in ${build.rules.recurring_layers} or more layers`,
  ],
]);
showModel(build.model);
listPlaces();
listAlarms();
showNotes(build.notes);
listEvents(build, goToEvent);
listParts(build, goTo);
partChoice.append(
  new Option("Whole plate", ""),
  ...placedParts.map(({ text }) => new Option(`Part ${text}`, text)),
);
partChoice.hidden = placedParts.length < 2;

byId("layers").hidden = layers.length === 0;
byId("no-map").hidden = bounds !== null;
const showMap = bounds && layerMap("map", 450, chooseNearest);
for (const id of ["map-hint", "map-measure", "whole-build"]) byId(id).hidden = bounds === null;
const standingOut = build.events.worst.filter((event) => event.marked);
const showSolid = bounds && solidView(layers, bounds, partLabels, standingOut, goToEvent);
choosePart("");
const followSlider =
  layers.length > 0
    ? layerCharts(build, slider, ({ number }) => {
        chooseLayer(number);
        keepEvent();
        writeAddress();
      })
    : undefined;
if (layers.length > 0) {
  slider.max = String(layers.length - 1);
  slider.addEventListener("input", () => {
    throughAll.checked = false;
    keepEvent();
  });
  throughAll.addEventListener("change", keepEvent);
  measureChoice.addEventListener("change", showLayer);
  partChoice.addEventListener("change", () => {
    choosePart(partChoice.value);
    keepEvent();
  });
  for (const control of [slider, throughAll, partChoice])
    control.addEventListener("change", writeAddress);
  // Open on the worst event, of the tallest recurring place if there is one.
  const [tallest] = build.places.worst;
  const there = tallest ? eventsAt(tallest) : [];
  chosenEvent = build.events.worst.find((event) => there.includes(event)) ?? build.events.worst[0];
  chooseLayer(chosenEvent?.layer ?? layers[0].number);
  keepEvent();
  addEventListener("hashchange", followAddress);
  followAddress();
}
