// The dashboard: the state of the service, and the view that the address asks for.

import { byId, fill, make, refresh } from "../dom.js";
import { sentence, whole } from "../format.js";
import { isWaiting, showAlarms } from "./alarms.js";
import { showBuild, showBuilds } from "./builds.js";
import { cameraChoice, showCameras } from "./cameras.js";
import { showEvidence } from "./evidence.js";
import { refreshLive, showCamera } from "./live.js";
import { explain, poll, REPORT_TIMEOUT_MS, Refusal, requestJson } from "./service.js";
import { needsToken } from "./token.js";

const STATUS_PAUSE_MS = 700;
const LIVE_PAUSE_MS = 200;
const RETRY_PAUSE_MS = 2000;

/**
 * The views beside the live one, by what the address has after its `#`. Each fills `#NAME-view`.
 * @type {Map<string, { route: (query: URLSearchParams) => string, show: (data: never, reload: () => void) => void }>}
 */
const VIEWS = new Map(
  Object.entries({
    builds: { route: () => "api/builds", show: showBuilds },
    build: {
      route: (/** @type {URLSearchParams} */ query) => `api/build?${query}`,
      show: showBuild,
    },
    alarm: {
      route: (/** @type {URLSearchParams} */ query) =>
        `api/evidence?alarm=${Number(query.get("id"))}`,
      show: showEvidence,
    },
  }),
);

/** @type {Status | undefined} */
let latestStatus;
/** Counts the requests for a view, of which only the last is shown. */
let viewRequests = 0;

/**
 * @param {Level} level
 * @param {string} text
 */
function showConnection(level, text) {
  byId("connection").className = `badge ${level}`;
  refresh("connection", text);
  // What is on show may be stale, and must not pass for live.
  document.body.classList.toggle("stale", level !== "good");
}

/** @param {string[]} problems */
function showProblems(problems) {
  refresh("problem", ...problems.map((text) => make("p", "", sentence(text))));
}

/** @param {Status} status */
function problemsOf({ journal_error, undelivered, cameras }) {
  return [
    ...(journal_error ? [`The journal cannot be written: ${journal_error}`] : []),
    ...Object.entries(undelivered).map(
      ([to, cause]) => `Not delivered to the plant (${to}): ${cause}`,
    ),
    ...cameras.flatMap(({ machine, camera, recording }) =>
      recording?.error
        ? [`The frames of ${machine} / ${camera} are not recorded: ${recording.error}`]
        : [],
    ),
  ];
}

function showChosenCamera() {
  if (latestStatus) showCamera(showCameras(latestStatus), latestStatus);
}

async function refreshStatus() {
  /** @type {Status} */
  const status = await requestJson("api/status");
  const { alarms, model } = status;
  const waiting = alarms.filter(isWaiting).length;
  latestStatus = status;
  showConnection("good", "Connected");
  showProblems(problemsOf(status));
  showChosenCamera();
  showAlarms(alarms);
  refresh(
    "alarm-count",
    alarms.length > 0 ? `${whole(waiting)} of ${whole(alarms.length)} waiting` : "",
  );
  refresh("waiting", waiting > 0 ? whole(waiting) : "");
  const judge = model ? `Model ${model.id} (${model.preset}) on ${status.device}` : "No model";
  refresh("about", `${judge} · meltwatch ${status.version}`);
  document.title = `${waiting > 0 ? `(${waiting}) ` : ""}meltwatch`;
}

/** @param {unknown} error */
function statusFailed(error) {
  const isLocked = needsToken(error);
  showConnection(isLocked ? "caution" : "attention", isLocked ? "Token needed" : "Reconnecting");
  showProblems(isLocked ? [] : [`${explain(error)} What is shown may be out of date.`]);
}

/** @param {string} name */
function revealView(name) {
  for (const other of ["live", "waiting", ...VIEWS.keys()])
    byId(`${other}-view`).hidden = other !== name;
}

/** Shows what the address asks for. It keeps trying, so that an error goes when its cause does. */
async function loadView() {
  const [, name, query] = /^#?([^?]*)\??(.*)/.exec(location.hash) ?? [];
  const [view, turn] = [VIEWS.get(name), ++viewRequests];
  byId("to-live").ariaCurrent = view ? null : "page";
  byId("to-builds").ariaCurrent = name === "builds" ? "page" : null;
  if (!view) return revealView("live");
  try {
    const route = view.route(new URLSearchParams(query));
    const data = await requestJson(route, { timeoutMs: REPORT_TIMEOUT_MS });
    if (turn !== viewRequests) return;
    const isNew = byId(`${name}-view`).hidden;
    revealView(name);
    view.show(/** @type {never} */ (data), loadView);
    if (isNew) byId(`${name}-view`).querySelector("h1")?.focus({ preventScroll: true });
  } catch (error) {
    if (turn !== viewRequests) return;
    refresh("view-state", explain(error));
    revealView("waiting");
    setTimeout(() => turn === viewRequests && loadView(), RETRY_PAUSE_MS);
  }
}

function followAddress() {
  fill("view-state", "Loading…");
  fill("notice");
  revealView("waiting");
  scrollTo(0, 0);
  loadView();
}

cameraChoice.addEventListener("change", showChosenCamera);
addEventListener("hashchange", followAddress);
followAddress();
poll(STATUS_PAUSE_MS, refreshStatus, statusFailed);
poll(
  LIVE_PAUSE_MS,
  async () => {
    const isSeen = !document.hidden && !byId("live-view").hidden;
    if (isSeen && !document.body.classList.contains("stale")) await refreshLive();
  },
  (error) => {
    // Of a refusal, the status says why.
    if (!(error instanceof Refusal)) showConnection("attention", "Reconnecting");
  },
);
