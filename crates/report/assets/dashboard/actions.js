// What is said of an alarm, and the dialog that acknowledges, shelves or unshelves it.

import { byId, fill, make } from "../dom.js";
import { alarmHeading, alarmMessage, whoAndWhy } from "../findings.js";
import { dateAndTime, where } from "../format.js";
import { dialogForm, nameField } from "./forms.js";
import { Refusal, requestJson } from "./service.js";

/** @typedef {"Acknowledge" | "Shelve" | "Unshelve"} Verb */

/** @type {Troubles} */
export const TROUBLES = JSON.parse(byId("data").textContent ?? "");

const actingName = nameField("alarm-by");
const actingComment = byId("alarm-comment", HTMLInputElement);

/**
 * The alarm as the dialog shows it. The service refuses to act on it if worse has come since.
 * @type {{ alarm: Alarm, verb: Verb, onDone: (changed: Alarm) => void } | undefined}
 */
let asked;

/** @param {Alarm} alarm */
export function alarmFacts(alarm) {
  const { place, acknowledged, cleared_at, shelved, shelved_until } = alarm;
  const facts = [
    place?.position && `at ${where(place.position)}\u00a0mm`,
    `raised ${dateAndTime(alarm.raised_at)}`,
    cleared_at && `cleared ${dateAndTime(cleared_at)}`,
    shelved_until &&
      `shelved until ${dateAndTime(shelved_until)}${shelved ? ` by ${whoAndWhy(shelved)}` : ""}`,
    acknowledged && `acknowledged by ${whoAndWhy(acknowledged)}`,
  ];
  return make("small", "", facts.filter(Boolean).join(" · "));
}

/** @param {Alarm} alarm */
function showAsked(alarm) {
  const source = make("small", "", `${alarm.machine} / ${alarm.camera}, build ${alarm.build}`);
  fill("alarm-message", alarmHeading(alarm), alarmMessage(alarm, TROUBLES), source);
}

const openAlarmDialog = dialogForm("alarm", async () => {
  const act = asked;
  if (!act) return;
  const { id, sequence: seen } = act.alarm;
  const duration_s = {
    Acknowledge: undefined,
    Shelve: Number(byId("alarm-duration", HTMLSelectElement).value),
    Unshelve: 0,
  }[act.verb];
  const body = { by: actingName.take(), comment: actingComment.value, duration_s, seen };
  try {
    const verb = act.verb === "Acknowledge" ? "acknowledge" : "shelve";
    act.onDone(await requestJson(`api/alarms/${id}/${verb}`, { body }));
  } catch (error) {
    if (error instanceof Refusal && error.status === 409) {
      /** @type {Status} */
      const { alarms } = await requestJson("api/status");
      act.alarm = alarms.find((alarm) => alarm.id === id) ?? act.alarm;
      if (act === asked) showAsked(act.alarm);
    }
    throw error;
  }
});

/**
 * @param {Verb} verb
 * @param {Alarm} alarm
 * @param {(changed: Alarm) => void} onDone
 */
export function askTo(verb, alarm, onDone) {
  asked = { alarm, verb, onDone };
  fill("alarm-title", `${verb} alarm ${alarm.id}`);
  showAsked(alarm);
  byId("alarm-shelving").hidden = verb !== "Shelve";
  actingName.reset();
  actingComment.value = "";
  openAlarmDialog();
}
