// One camera as it runs: its figures, its frame, its map and its charts.

import { bottomAxis } from "../charts.js";
import { controlCharts } from "../control.js";
import { byId, refresh, showFigures, showNotes } from "../dom.js";
import { coverageFigure, signalFigure, whole } from "../format.js";
import { layerMap, widen } from "../map.js";
import { decode, paint, RAW_GLOW } from "../pictures.js";
import { cameraKey } from "./cameras.js";
import { runQuery, saveReport } from "./links.js";
import { requestJson } from "./service.js";

const NO_COUNTS = { scored: 0, dark: 0, unscored: 0, missing: 0, windows: 0, signals: 0 };
/** @type {Live} */
const NOTHING_LIVE = {
  cursor: "",
  frame: null,
  limits: null,
  chart: [],
  map: { layer: null, reset: true, points: [] },
  parts: {},
};

const showLiveMap = layerMap("map", 300);
const showReadings = controlCharts(
  bottomAxis("Time since the stream began (s)", { values: (_, splits) => splits.map(String) }),
  { label: "Time (s)", value: (_, x) => x?.toFixed(2) ?? "–" },
  104,
);

/** @typedef {{ camera: Camera, cursor: string, spots: Spot[], bounds?: Bounds }} Watched */

/**
 * The camera on show, with what has been gathered of its layer.
 * @type {Watched | undefined}
 */
let watched;

/**
 * @param {Camera} camera
 * @returns {Figure}
 */
function partsFigure({ parts_to_inspect, parts_not_assessed, parts_clear }) {
  const note = `${whole(parts_clear.length)} clear, ${whole(parts_not_assessed.length)} not assessed`;
  const level = parts_to_inspect.length > 0 ? "attention" : "";
  const isKnown = [parts_to_inspect, parts_not_assessed, parts_clear].some((it) => it.length > 0);
  if (!isKnown) return ["Parts to inspect", "–", "no part is assessed"];
  return ["Parts to inspect", whole(parts_to_inspect.length), note, level];
}

/**
 * @param {Recording} recording
 * @returns {Figure}
 */
function recordingFigure({ frames, dropped, error }) {
  const level = error ? "attention" : dropped > 0 ? "caution" : "";
  return ["Frames recorded", whole(frames), `${whole(dropped)} dropped`, level];
}

/**
 * @param {Camera | undefined} camera
 * @param {Status} status
 */
export function showCamera(camera, { model, camera_models }) {
  const isSame =
    camera &&
    watched?.camera.build === camera.build &&
    cameraKey(watched.camera) === cameraKey(camera);
  if (watched && isSame) {
    watched.camera = camera;
  } else {
    watched = camera && { camera, cursor: "", spots: [] };
    // Nothing of the camera before may pass for this one's.
    if (watched) showLive(watched, NOTHING_LIVE);
  }
  const own = Object.entries(camera_models).find(([name]) => name === camera?.camera)?.[1] ?? model;
  const counts = camera?.counts ?? NO_COUNTS;
  /** @type {Figure[]} */
  const figures = [
    ["Layer", String(camera?.layer ?? "–"), camera ? `of build ${camera.build}` : "no build"],
    ["Frames a second", whole(camera?.frames_per_second ?? 0), camera?.state ?? "no camera"],
  ];
  if (own) figures.push(coverageFigure(counts), signalFigure(counts, own.alpha));
  if (own && camera) figures.push(partsFigure(camera));
  if (camera?.recording) figures.push(recordingFigure(camera.recording));
  showFigures(figures);
  showNotes(camera?.notes ?? []);
  document.body.classList.toggle("idle", !camera);
  document.body.classList.toggle("unjudged", !own);
  if (camera) byId("this-build", HTMLAnchorElement).href = `#build?${runQuery(camera)}`;
}

/**
 * @param {Watched} view
 * @param {Live} live
 */
function showLive(view, { cursor, frame, limits, chart: points, map, parts }) {
  const pixels = frame ? decode(frame.pixels) : new Uint8Array(1);
  paint(byId("frame", HTMLCanvasElement), pixels, frame?.width ?? 1, RAW_GLOW);
  refresh(
    "frame-facts",
    frame ? `Frame ${whole(frame.index)} of layer ${frame.layer}` : "No frame yet",
  );
  if (map.reset || map.points.length > 0 || !view.cursor) {
    view.spots = (map.reset ? [] : view.spots).concat(map.points);
    // The bounds outlive a layer, so that the map does not zoom anew with each one.
    view.bounds = map.points.reduce((all, [x, y]) => widen(all, [x, y]), view.bounds);
    const labels = Object.entries(parts).map(([text, bounds]) => ({ text, bounds }));
    showLiveMap({
      bounds: view.bounds ?? { x_mm: [-1, 1], y_mm: [-1, 1] },
      spots: view.spots,
      labels: labels.length > 1 ? labels : [],
    });
  }
  refresh("map-facts", view.bounds ? `Layer ${map.layer}` : "No scan positions so far");
  view.cursor = cursor;

  const held = {
    t2Limit: limits?.t2 ?? 0,
    s2Upper: limits?.s2_upper ?? 0,
    s2Lower: limits?.s2_lower ?? 0,
  };
  showReadings(
    points.map((at) => ({
      ...held,
      x: at.time_s,
      t2: at.t2,
      s2High: at.s2,
      s2Low: at.s2_min,
      score: at.score,
    })),
  );
}

export async function refreshLive() {
  const view = watched;
  if (!view) return;
  const { machine, camera } = view.camera;
  try {
    const live = await requestJson(
      `api/live?${new URLSearchParams({ machine, camera, cursor: view.cursor })}`,
    );
    if (view === watched) showLive(view, live);
  } catch (error) {
    // A service that has restarted knows no cursor of before.
    Object.assign(view, { cursor: "", spots: [] });
    throw error;
  }
}

byId("report").addEventListener("click", () => watched && saveReport(watched.camera));
