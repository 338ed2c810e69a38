// The choice among the cameras, each marked with what is wrong with it.

import { button, byId, refresh } from "../dom.js";
import { counted, whole } from "../format.js";

export const cameraChoice = byId("camera", HTMLSelectElement);

/** @param {CameraName} of */
export function cameraKey({ machine, camera }) {
  return JSON.stringify([machine, camera]);
}

/**
 * Switches to a camera, if the service has seen it since it started.
 * @param {CameraName} camera
 */
export function watch(camera) {
  if (![...cameraChoice.options].some(({ value }) => value === cameraKey(camera))) return;
  cameraChoice.value = cameraKey(camera);
  cameraChoice.dispatchEvent(new Event("change"));
}

/**
 * @param {Camera} camera
 * @param {Alarm[]} active Those of all cameras.
 */
function cameraLabel(camera, active) {
  const alarms = active.filter((alarm) => cameraKey(alarm) === cameraKey(camera));
  const { error, dropped } = camera.recording ?? {};
  const troubles = [
    alarms.length > 0 && counted(alarms.length, "alarm"),
    camera.state === "disconnected" && camera.state,
    error ? "not recorded" : dropped && `${whole(dropped)} frames not recorded`,
  ].filter(Boolean);
  const name = `${camera.machine} / ${camera.camera}`;
  const isCritical = alarms.some(({ severity }) => severity === "critical");
  return troubles.length > 0
    ? { text: `⚠ ${name}: ${troubles.join(", ")}`, level: isCritical ? "attention" : "caution" }
    : { text: name, level: "" };
}

/**
 * @param {Status} status
 * @returns {Camera | undefined} The chosen one.
 */
export function showCameras({ cameras: unsorted, alarms }) {
  const cameras = unsorted.toSorted((a, b) =>
    cameraKey(a).localeCompare(cameraKey(b), "en", { numeric: true }),
  );
  const [keys, chosen] = [cameras.map(cameraKey), cameraChoice.value];
  if (keys.join() !== [...cameraChoice.options].map((option) => option.value).join()) {
    cameraChoice.replaceChildren(...keys.map((key) => new Option("", key)));
    cameraChoice.selectedIndex = Math.max(0, keys.indexOf(chosen));
  }
  const labels = cameras.map((camera) => cameraLabel(camera, alarms));
  for (const [at, { text }] of labels.entries()) refresh(cameraChoice.options[at], text);
  // A closed list shows one camera alone, so those in trouble are also named beside it.
  const troubled = labels.flatMap(({ text, level }, at) =>
    level && cameras.length > 1 ? [button(text, () => watch(cameras[at]), `flag ${level}`)] : [],
  );
  refresh("troubled", ...troubled);
  return cameras[cameraChoice.selectedIndex];
}
