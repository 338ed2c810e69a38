// The dashboard's active alarms, and the dialog that acknowledges or shelves one.

import { button, byId, fill, make } from "./dom.js";
import { where } from "./format.js";
import { explain, request } from "./service.js";

const NAME_KEY = "meltwatch-name";

const alarmDialog = byId("alarm-dialog", HTMLDialogElement);
const nameInput = byId("alarm-by", HTMLInputElement);
const commentInput = byId("alarm-comment", HTMLInputElement);
const durationInput = byId("alarm-duration", HTMLSelectElement);

/** @type {{ id: number, action: "acknowledge" | "shelve" } | undefined} */
let asked;
/** Rows are rebuilt only when they change, or a click could land on one that has just gone. */
const alarmRows =
  /** @type {Map<number, { row: HTMLElement, text: HTMLElement, state: string }>} */ (new Map());

/** @param {string} time */
function clock(time) {
  return new Date(time).toLocaleTimeString([], { hour12: false });
}

/** @param {Alarm} alarm */
function alarmTitle({ kind }) {
  return kind[0].toUpperCase() + kind.slice(1).replaceAll("_", " ");
}

/**
 * @param {Alarm} alarm
 * @param {"acknowledge" | "shelve"} action
 */
function ask(alarm, action) {
  asked = { id: alarm.id, action };
  fill("alarm-title", `${action === "shelve" ? "Shelve" : "Acknowledge"} alarm ${alarm.id}`);
  fill("alarm-message", alarm.message);
  fill("alarm-error");
  byId("alarm-shelving").hidden = action !== "shelve";
  nameInput.value = localStorage.getItem(NAME_KEY) ?? "";
  commentInput.value = "";
  alarmDialog.showModal();
}

/** @param {Alarm} alarm */
function describeAlarm(alarm) {
  const { place, acknowledged, cleared_at, shelved_until } = alarm;
  const facts = [
    `${alarm.machine} / ${alarm.camera}`,
    place && `layer ${place.layer}`,
    place?.position && `${where(place.position)} mm`,
    `raised ${clock(alarm.raised_at)}`,
    alarm.evidence.occurrences > 1 && `seen ${alarm.evidence.occurrences} times`,
    cleared_at && `cleared ${clock(cleared_at)}`,
    shelved_until && `shelved until ${clock(shelved_until)}`,
    acknowledged && `acknowledged by ${acknowledged.by}`,
  ];
  const severity = make(
    "span",
    `badge ${alarm.severity === "critical" ? "attention" : "caution"}`,
    alarm.severity,
  );
  return [
    make("b", "", severity, ` ${alarmTitle(alarm)} `, make("small", "", `#${alarm.id}`)),
    make("p", "", alarm.message),
    make("small", "", facts.filter(Boolean).join(" · ")),
  ];
}

/** @param {Alarm} alarm */
function alarmRow(alarm) {
  const state = `${Boolean(alarm.acknowledged)} ${Boolean(alarm.shelved_until)}`;
  let entry = alarmRows.get(alarm.id);
  if (entry?.state !== state) {
    const [text, actions] = [make("div", ""), make("div", "actions")];
    if (!alarm.shelved_until) actions.append(button("Shelve", () => ask(alarm, "shelve")));
    if (!alarm.acknowledged)
      actions.append(button("Acknowledge", () => ask(alarm, "acknowledge"), "primary"));
    entry = { row: make("li", "", text, actions), text, state };
    entry.row.classList.toggle("unseen", !alarm.acknowledged && !alarm.shelved_until);
    alarmRows.set(alarm.id, entry);
  }
  entry.text.replaceChildren(...describeAlarm(alarm));
  return entry.row;
}

/**
 * Those that nobody has seen to come first, then the critical ones, then the newest.
 * @param {Alarm[]} alarms
 */
export function showAlarms(alarms) {
  const urgency = (/** @type {Alarm} */ alarm) =>
    (alarm.acknowledged || alarm.shelved_until ? 0 : 2) + (alarm.severity === "critical" ? 1 : 0);
  const rows = alarms.toSorted((a, b) => urgency(b) - urgency(a) || b.id - a.id).map(alarmRow);
  for (const [id, { row }] of alarmRows) if (!rows.includes(row)) alarmRows.delete(id);
  const shown = byId("alarms").children;
  if (rows.length !== shown.length || rows.some((row, at) => row !== shown[at]))
    fill("alarms", ...rows);
  byId("no-alarms").hidden = rows.length > 0;
}

byId("alarm-cancel").addEventListener("click", () => alarmDialog.close());
byId("alarm-form").addEventListener("submit", async (event) => {
  event.preventDefault();
  if (!asked) return;
  const by = nameInput.value.trim();
  localStorage.setItem(NAME_KEY, by);
  const shelving = asked.action === "shelve" ? { duration_s: Number(durationInput.value) } : {};
  try {
    await request(`api/alarms/${asked.id}/${asked.action}`, {
      by: by || undefined,
      comment: commentInput.value,
      ...shelving,
    });
    alarmDialog.close();
  } catch (error) {
    fill("alarm-error", explain(error));
  }
});
