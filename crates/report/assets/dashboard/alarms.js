// The list of active alarms. It keeps the keyboard's focus, and holds still under a pointer.

import { button, byId, make, refresh } from "../dom.js";
import { alarmHeading, alarmLevel, alarmMessage } from "../findings.js";
import { counted } from "../format.js";
import { alarmFacts, askTo, TROUBLES } from "./actions.js";
import { watch } from "./cameras.js";
import { reviewLink, runLink } from "./links.js";

/** A pointer that has rested for longer has been left there. A finger leaves no pointer. */
const HOLD_MS = { mouse: 30_000, finger: 4000 };

const alarmList = byId("alarms");
/** @type {Map<number, ReturnType<typeof alarmCard>>} In the order on show. */
let cards = new Map();
let heldUntil = 0;

/** @param {Alarm} alarm */
export function isWaiting({ acknowledged, shelved_until }) {
  return !acknowledged && !shelved_until;
}

/**
 * A card whose controls stay the same elements, in the same places, whatever becomes of its alarm.
 * @param {Alarm} alarm
 */
function alarmCard(alarm) {
  /** @param {Parameters<typeof askTo>[0]} verb */
  const ask = (verb) => askTo(verb, alarm, update);
  const shelve = button("", () => {
    if (!shelve.ariaDisabled) ask(alarm.shelved_until ? "Unshelve" : "Shelve");
  });
  const acknowledge = button(
    "Acknowledge",
    () => {
      if (!acknowledge.ariaDisabled) ask("Acknowledge");
    },
    "primary",
  );
  const camera = button(`${alarm.machine} / ${alarm.camera}`, () => watch(alarm), "link");
  const [story, facts] = [make("div", ""), make("div", "")];
  const text = make(
    "div",
    "text",
    story,
    make("small", "", camera, ", build ", runLink(alarm)),
    facts,
  );
  const row = make("li", "", text, make("div", "actions", reviewLink(alarm), shelve, acknowledge));
  text.addEventListener("click", () => watch(alarm));

  /** @param {Alarm | undefined} latest None once it is no longer active. */
  const update = (latest) => {
    // A status that was under way during an action is older than the action's answer.
    if (latest && latest.sequence >= alarm.sequence) alarm = latest;
    refresh(story, alarmHeading(alarm), alarmMessage(alarm, TROUBLES));
    refresh(facts, latest ? alarmFacts(alarm) : make("small", "", "No longer active"));
    refresh(shelve, alarm.shelved_until ? "Unshelve" : "Shelve");
    shelve.ariaDisabled = latest ? null : "true";
    acknowledge.ariaDisabled = latest && !alarm.acknowledged ? null : "true";
    row.className = latest && isWaiting(alarm) ? `unseen ${alarmLevel(alarm)}` : "";
  };
  return { row, update };
}

/**
 * Taking an element out of the page costs it the focus, so the others move around the one that has it.
 * @param {HTMLElement[]} rows
 */
function arrange(rows) {
  const shown = [...alarmList.children];
  if (rows.length === shown.length && rows.every((row, at) => row === shown[at])) return;
  const hadFocus = alarmList.contains(document.activeElement);
  const at = rows.findIndex((row) => row.contains(document.activeElement));
  for (const row of shown) if (row !== rows[at]) row.remove();
  if (at >= 0) {
    rows[at].before(...rows.slice(0, at));
    rows[at].after(...rows.slice(at + 1));
  } else {
    alarmList.append(...rows);
    if (hadFocus) byId("alarms-title").focus({ preventScroll: true });
  }
}

/**
 * Those that nobody has seen to come first, then the critical ones, then the newest. Under a pointer,
 * each card keeps its place and its height, and new ones join at the end.
 * @param {Alarm[]} alarms
 */
export function showAlarms(alarms) {
  const urgency = (/** @type {Alarm} */ alarm) =>
    (isWaiting(alarm) ? 2 : 0) + (alarm.severity === "critical" ? 1 : 0);
  const sorted = alarms.toSorted((a, b) => urgency(b) - urgency(a) || b.id - a.id);
  const isHeld = performance.now() < heldUntil;
  const heights = [...cards.values()].map(({ row }) => row.getBoundingClientRect().height);
  [...cards.values()].forEach(({ row }, at) => {
    row.style.height = isHeld && heights[at] > 0 ? `${heights[at]}px` : "";
  });
  const next = new Map(isHeld ? cards : []);
  for (const alarm of sorted) next.set(alarm.id, cards.get(alarm.id) ?? alarmCard(alarm));
  cards = next;
  const latest = new Map(alarms.map((alarm) => [alarm.id, alarm]));
  for (const [id, card] of cards) card.update(latest.get(id));
  arrange([...cards.values()].map(({ row }) => row));

  const order = [...cards.keys()].filter((id) => latest.has(id));
  const late = sorted.filter((alarm, at) => isWaiting(alarm) && order.indexOf(alarm.id) > at);
  refresh(
    "alarms-late",
    late.length > 0 ? `${counted(late.length, "urgent one")} further down` : "",
  );
  byId("no-alarms").hidden = cards.size > 0;
}

/** @param {PointerEvent} event */
function hold({ pointerType }) {
  heldUntil = performance.now() + HOLD_MS[pointerType === "touch" ? "finger" : "mouse"];
}

alarmList.addEventListener("pointermove", hold);
alarmList.addEventListener("pointerdown", hold);
alarmList.addEventListener("pointerleave", ({ pointerType }) => {
  if (pointerType !== "touch") heldUntil = 0;
});
