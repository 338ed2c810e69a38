// The build report.

import {
  axis,
  bars,
  bottomAxis,
  chart,
  INK,
  limitLine,
  line,
  SCORE_SCALE,
  sketch,
  wideAxis,
} from "./charts.js";
import { AREA, SCORE } from "./colours.js";
import { controlCharts } from "./control.js";
import { button, byId, fill, make, showFigures, showNotes } from "./dom.js";
import { listEvents, showEvent } from "./events.js";
import { counted, coverageFigure, percent, short, signalFigure, where, whole } from "./format.js";
import { buildReadings, layerReadings, layerSpots, throughAllLayers } from "./layers.js";
import { layerMap } from "./map.js";
import { listParts, partBounds } from "./part-table.js";
import { embeddedData, showConclusion, showModel } from "./report.js";
import { solidView } from "./solid.js";

/** @type {BuildData} */
const build = embeddedData();
const { list: layers, bounds } = build.layers;
const slider = byId("layer", HTMLInputElement);
const throughAll = byId("all-layers", HTMLInputElement);
const chartsOfLayer = byId("charts-of-layer", HTMLInputElement);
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
/** @type {ReturnType<typeof throughAllLayers> | undefined} */
let allLayers;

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

/** @param {BuildEvent} event */
function goToEvent(event) {
  if (partChoice.value) choosePart(String(event.part));
  goToLayer(event.layer, event);
  byId("layers").scrollIntoView();
}

/** @param {number | null} x */
function layerAt(x) {
  return x === null ? "–" : String(layers[Math.round(x)]?.number ?? "");
}

/**
 * The places on the x axis of layers with round numbers.
 * @type {Extract<uPlot.Axis.Splits, Function>}
 */
const roundLayers = (_plot, _axis, low, high, step) => {
  const inView = [...layers.keys()].filter((at) => low <= at && at <= high);
  const round = inView.filter((at) => layers[at].number % step === 0);
  // Layers with gaps between their numbers may have too many round ones, or none.
  const isEven = round.length > 0 && round.length <= Math.ceil(inView.length / step);
  return isEven ? round : inView.filter((at) => at % step === 0);
};

/** @type {Extract<uPlot.Axis.Splits, Function>} */
const roundFrames = (_plot, _axis, low, high, step) => {
  const first = Math.ceil(low / step);
  return Array.from(
    { length: Math.floor(high / step) - first + 1 },
    (_, at) => (first + at) * step,
  );
};

const LAYER_AXIS = bottomAxis("Layer", {
  space: 40,
  splits: roundLayers,
  incrs: [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000, 100_000, 1e6, 1e7],
  values: (_, splits) => splits.map(layerAt),
});

/** The events in view on the map, the worst first. */
function eventsInView() {
  const { number } = layers[slider.valueAsNumber];
  return build.events.worst.filter(
    (event) =>
      (throughAll.checked || event.layer === number) &&
      ["", String(event.part)].includes(partChoice.value),
  );
}

/** @param {Position} at */
function chooseNearest(at) {
  const distance = (/** @type {BuildEvent} */ { position }) =>
    position ? Math.hypot(position.x_mm - at.x_mm, position.y_mm - at.y_mm) : Number.MAX_VALUE;
  showLayer(eventsInView().sort((a, b) => distance(a) - distance(b))[0]);
}

/**
 * @param {number} number
 * @param {BuildEvent} [event]
 */
function goToLayer(number, event) {
  const index = layers.findIndex((layer) => layer.number === number);
  // An event's layer has no map until it has ended.
  if (index < 0) return showEvent(event);
  slider.valueAsNumber = index;
  throughAll.checked = false;
  showLayer(event);
}

function showLayer(event = eventsInView()[0]) {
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
  showEvent(event);
  if (bounds) {
    const places = build.places.worst.filter(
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
      ring: event?.position,
    });
  }
  for (const trend of trends) trend.redraw(false);
  if (chartsOfLayer.checked) showReadings(layerReadings(layer));
}

/**
 * One value for each layer, with the chosen layer shaded. A click chooses another.
 * @param {string} id
 * @param {uPlot.Axis} yAxis
 * @param {uPlot.Scale} yScale
 * @param {uPlot.Series} series
 * @param {(layer: Layer) => number | null} pick
 * @param {[label: string, value: number]} reference
 */
function trendChart(id, yAxis, yScale, series, pick, [label, value]) {
  /** @param {uPlot} plot */
  const shade = (plot) =>
    sketch(plot, (pen, x) => {
      const [left, right] = [x(slider.valueAsNumber - 0.5), x(slider.valueAsNumber + 0.5)];
      pen.fillStyle = "#fbe3b0";
      pen.fillRect(left, 0, Math.max(2, right - left), plot.height);
    });
  const options = {
    height: 190,
    scales: {
      x: { range: /** @type {uPlot.Range.MinMax} */ ([-0.5, layers.length - 0.5]) },
      y: yScale,
    },
    axes: [LAYER_AXIS, yAxis],
    series: [
      { label: "Layer", value: /** @type {uPlot.Series.Value} */ ((_, x) => layerAt(x)) },
      series,
      limitLine(label),
    ],
    cursor: { drag: { x: false } },
    hooks: { drawClear: [shade] },
  };
  const plot = chart(byId(id), options, [
    [...layers.keys()],
    layers.map(pick),
    layers.map(() => value),
  ]);
  plot.over.addEventListener("click", () => goToLayer(layers[plot.cursor.idx ?? 0].number));
  return plot;
}

function trendCharts() {
  /** @type {uPlot.Scale} */
  const fromZero = { range: (_, _low, high) => [0, 1.15 * (high || 1)] };
  const dots = { width: 1.5, points: { show: layers.length <= 60, size: 5, fill: INK.data } };
  return [
    trendChart(
      "trend-signals",
      axis("Windows that signal (%)"),
      fromZero,
      bars("Signals", INK.data),
      ({ counts }) => (counts.windows > 0 ? (100 * counts.signals) / counts.windows : null),
      ["In control", 100 * build.model.alpha],
    ),
    trendChart(
      "trend-peak",
      wideAxis("Peak score (limit = 1)"),
      SCORE_SCALE,
      bars("Peak", INK.data),
      (layer) => layer.peak_score,
      ["Severe", build.rules.severe_score],
    ),
    trendChart(
      "trend-area",
      axis("Mean pool area (pixels)"),
      { range: (_, low, high) => [0.9 * (low ?? 0), 1.1 * (high || 1)] },
      line("Area", INK.data, dots),
      (layer) => layer.mean_area_px,
      ["Trained", build.model.normal.area_px],
    ),
  ];
}

/** The x axis counts layers, or the frames of one layer. */
function switchableCharts() {
  const label = (/** @type {number | null} */ x) =>
    chartsOfLayer.checked && x !== null ? whole(x) : layerAt(x);
  const xAxis = {
    ...LAYER_AXIS,
    label: () =>
      chartsOfLayer.checked ? `Frame of layer ${layerAt(slider.valueAsNumber)}` : "Layer",
    space: 60,
    splits: /** @type {uPlot.Axis.Splits} */ (
      (...range) => (chartsOfLayer.checked ? roundFrames : roundLayers)(...range)
    ),
    values: /** @type {uPlot.Axis.Values} */ ((_, splits) => splits.map(label)),
  };
  return controlCharts(xAxis, { label: "At", value: (_, x) => label(x) });
}

function showChosenReadings() {
  const layer = layers[slider.valueAsNumber];
  showReadings(chartsOfLayer.checked ? layerReadings(layer) : buildReadings(layers));
}

function listPlaces() {
  const { total, worst } = build.places;
  const rows = worst.map(({ first_layer, last_layer, bounds: { x_mm, y_mm }, peak_score }) => {
    const middle = { x_mm: (x_mm[0] + x_mm[1]) / 2, y_mm: (y_mm[0] + y_mm[1]) / 2 };
    const link = button(
      `Layers ${first_layer} to ${last_layer}`,
      () => goToLayer(first_layer),
      "link",
    );
    const across = Math.max(x_mm[1] - x_mm[0], y_mm[1] - y_mm[0]).toFixed(1);
    const facts = make("small", "", ` ${across}\u00a0mm across, peak score ${short(peak_score)}`);
    return make("li", "", link, ` around ${where(middle)}\u00a0mm,`, facts);
  });
  if (total > worst.length) rows.push(make("li", "", `and ${whole(total - worst.length)} more`));
  if (total === 0) rows.push(make("li", "empty", bounds ? "None." : "Unknown without positions."));
  fill("places", ...rows);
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
showNotes(build.notes);
listEvents(build.events, build.rules, goToEvent);
listParts(build, (part, place) => {
  if (layers.length === 0) return;
  choosePart(String(part.part));
  const { layer, first_frame } = place ?? part.worst_places[0] ?? {};
  const event = build.events.worst.find(
    (event) => event.layer === layer && event.first_frame === first_frame,
  );
  if (event) goToLayer(event.layer, event);
  else showLayer();
  byId("layers").scrollIntoView();
});
partChoice.append(
  new Option("Whole plate", ""),
  ...placedParts.map(({ text }) => new Option(`Part ${text}`, text)),
);
partChoice.hidden = placedParts.length < 2;

byId("layers").hidden = layers.length === 0;
byId("no-map").hidden = bounds !== null;
const showMap = bounds && layerMap(450, chooseNearest);
for (const id of ["map-hint", "map-measure", "whole-build"]) byId(id).hidden = bounds === null;
const standingOut = build.events.worst.filter((event) => event.marked);
const showSolid = bounds
  ? solidView(layers, bounds, partLabels, standingOut, goToEvent)
  : undefined;
choosePart("");
const trends = layers.length > 0 ? trendCharts() : [];
const showReadings = switchableCharts();
if (layers.length > 0) {
  slider.max = String(layers.length - 1);
  slider.addEventListener("input", () => {
    throughAll.checked = false;
    showLayer();
  });
  throughAll.addEventListener("change", () => showLayer());
  measureChoice.addEventListener("change", () => showLayer());
  partChoice.addEventListener("change", () => {
    choosePart(partChoice.value);
    showLayer();
  });
  chartsOfLayer.addEventListener("change", showChosenReadings);
  showChosenReadings();
  // Open on the worst event, of the tallest recurring place if there is one.
  const { first_layer = 0, last_layer = Number.MAX_VALUE } = build.places.worst[0] ?? {};
  const worstLayer = build.events.worst.find(
    ({ layer }) => first_layer <= layer && layer <= last_layer,
  )?.layer;
  slider.valueAsNumber = Math.max(
    0,
    layers.findIndex((layer) => layer.number === worstLayer),
  );
  showLayer();
}
