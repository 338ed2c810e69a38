// The live dashboard.

import { showAlarms } from "./alarms.js";
import { bottomAxis } from "./charts.js";
import { controlCharts } from "./control.js";
import { byId, fill, make, showFigures, showNotes } from "./dom.js";
import { coverageFigure, signalFigure, whole } from "./format.js";
import { layerMap } from "./map.js";
import { decode, paint, RAW_GLOW } from "./pictures.js";
import { explain, hasToken, poll, Refusal, request, setToken } from "./service.js";

const STATUS_PAUSE_MS = 700;
const LIVE_PAUSE_MS = 200;
const REPORT_TIMEOUT_MS = 120_000;
const NO_COUNTS = { scored: 0, dark: 0, unscored: 0, missing: 0, windows: 0, signals: 0 };

const cameraChoice = byId("camera", HTMLSelectElement);
const tokenDialog = byId("token-dialog", HTMLDialogElement);
const showMap = layerMap(300);
const showReadings = controlCharts(
  bottomAxis("Time since the stream began (s)", { values: (_, splits) => splits.map(String) }),
  { label: "Time (s)", value: (_, x) => x?.toFixed(2) ?? "–" },
  104,
);

/**
 * The camera on show, with what has been gathered of its layer.
 * @type {{ camera: Camera, cursor?: string, spots: Spot[], bounds?: Bounds } | undefined}
 */
let watched;

/** @param {Camera} camera */
function cameraKey({ machine, camera }) {
  return JSON.stringify([machine, camera]);
}

/**
 * @param {Level} level
 * @param {string} text
 */
function showConnection(level, text) {
  byId("connection").className = `badge ${level}`;
  fill("connection", text);
  // What is on show may be stale, and must not pass for live.
  document.body.classList.toggle("stale", level !== "good");
}

/** @param {string} text */
function showProblem(text) {
  byId("problem").hidden = !text;
  fill("problem", text);
}

/** @param {Camera[]} cameras */
function chooseCamera(cameras) {
  const [keys, chosen] = [cameras.map(cameraKey), cameraChoice.value];
  if (keys.join() !== [...cameraChoice.options].map((option) => option.value).join()) {
    const options = cameras.map(
      (one, at) => new Option(`${one.machine} / ${one.camera}`, keys[at]),
    );
    cameraChoice.replaceChildren(...options);
    cameraChoice.selectedIndex = Math.max(0, keys.indexOf(chosen));
  }
  const camera = cameras[cameraChoice.selectedIndex];
  if (
    camera &&
    watched &&
    cameraKey(watched.camera) === cameraKey(camera) &&
    watched.camera.build === camera.build
  ) {
    watched.camera = camera;
  } else {
    watched = camera && { camera, spots: [] };
  }
  cameraChoice.hidden = byId("report").hidden = !camera;
  document.body.classList.toggle("idle", !camera);
  return watched?.camera;
}

async function refreshStatus() {
  if (tokenDialog.open) return;
  /** @type {Status} */
  const status = await (await request("api/status")).json();
  const camera = chooseCamera(status.cameras);
  const counts = camera?.counts ?? NO_COUNTS;
  const waiting = status.alarms.filter((alarm) => !alarm.acknowledged).length;
  showConnection("good", "Connected");
  showProblem(status.journal_error ? `The journal cannot be written: ${status.journal_error}` : "");
  showFigures([
    ["Layer", String(camera?.layer ?? "–"), camera ? `of build ${camera.build}` : "no build"],
    ["Frames a second", whole(camera?.frames_per_second ?? 0), camera?.state ?? "no camera"],
    coverageFigure(counts),
    signalFigure(counts, status.model.alpha),
    ["Active alarms", whole(status.alarms.length), `${whole(waiting)} not acknowledged`],
  ]);
  showAlarms(status.alarms);
  showNotes(camera?.notes ?? []);
  const { id, preset } = status.model;
  fill("about", `Model ${id} (${preset}) on ${status.device} · meltwatch ${status.version}`);
  document.title = `${waiting > 0 ? `(${waiting}) ` : ""}meltwatch`;
}

/** @param {unknown} error */
function statusFailed(error) {
  if (error instanceof Refusal && (error.status === 401 || error.status === 403)) {
    showConnection("caution", "Token needed");
    askForToken(hasToken() ? error.message : "");
  } else {
    showConnection("attention", "Reconnecting");
    showProblem(`${explain(error)}. What is shown may be out of date.`);
  }
}

/**
 * @param {Bounds | undefined} bounds
 * @param {Spot} spot
 * @returns {Bounds}
 */
function widen(bounds, [x, y]) {
  const { x_mm, y_mm } = bounds ?? { x_mm: [x, x], y_mm: [y, y] };
  return {
    x_mm: [Math.min(x_mm[0], x), Math.max(x_mm[1], x)],
    y_mm: [Math.min(y_mm[0], y), Math.max(y_mm[1], y)],
  };
}

async function refreshLive() {
  const view = watched;
  if (!view || document.hidden || document.body.classList.contains("stale")) return;
  const query = new URLSearchParams({ machine: view.camera.machine, camera: view.camera.camera });
  if (view.cursor) query.set("cursor", view.cursor);
  /** @type {Live} */
  const {
    cursor,
    frame,
    limits,
    chart: points,
    map,
    parts,
  } = await (await request(`api/live?${query}`)).json();
  if (view !== watched) return;

  if (frame) {
    paint(byId("frame", HTMLCanvasElement), decode(frame.pixels), frame.width, RAW_GLOW);
    fill("frame-facts", `Frame ${whole(frame.index)} of layer ${frame.layer}`);
  }
  if (map.reset || map.points.length > 0 || !view.cursor) {
    view.spots = (map.reset ? [] : view.spots).concat(map.points);
    // The bounds outlive a layer, so that the map does not zoom anew with each one.
    view.bounds = map.points.reduce(widen, view.bounds);
    const labels = Object.entries(parts).map(([text, bounds]) => ({ text, bounds }));
    showMap({
      bounds: view.bounds ?? { x_mm: [-1, 1], y_mm: [-1, 1] },
      spots: view.spots,
      labels: labels.length > 1 ? labels : [],
    });
  }
  fill("map-facts", view.bounds ? `Layer ${map.layer}` : "No scan positions so far");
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

/** @param {string} cause */
function askForToken(cause) {
  fill("token-error", cause);
  byId("token", HTMLInputElement).value = "";
  if (!tokenDialog.open) tokenDialog.showModal();
}

/** A plain link could not carry the token. */
async function saveReport() {
  if (!watched) return;
  const { build, machine } = watched.camera;
  const label = byId("report");
  try {
    const route = `report?${new URLSearchParams({ build, machine })}`;
    const page = await (await request(route, undefined, REPORT_TIMEOUT_MS)).blob();
    const href = URL.createObjectURL(page);
    Object.assign(make("a", ""), { href, download: `${build}.html` }).click();
    setTimeout(() => URL.revokeObjectURL(href), REPORT_TIMEOUT_MS);
    label.textContent = "Save build report";
  } catch (error) {
    label.textContent = `No report: ${explain(error)}`;
  }
}

byId("report").addEventListener("click", saveReport);
byId("change-token").addEventListener("click", () => askForToken(""));
byId("token-form").addEventListener("submit", () =>
  setToken(byId("token", HTMLInputElement).value.trim()),
);

poll(STATUS_PAUSE_MS, refreshStatus, statusFailed);
poll(LIVE_PAUSE_MS, refreshLive, (error) => {
  // The status says why. A service that has restarted knows no cursor of before.
  if (watched) Object.assign(watched, { cursor: undefined, spots: [] });
  if (error instanceof Refusal) return;
  showConnection("attention", "Reconnecting");
});
