// Building the page. Strings become text nodes here, never markup.

import { sentence } from "./format.js";

/**
 * The element with this id, which the page's markup must have.
 * @template {HTMLElement} [T=HTMLElement]
 * @param {string} id
 * @param {new () => T} [type]
 * @returns {T}
 */
export function byId(id, type) {
  const element = document.getElementById(id);
  if (!(element instanceof (type ?? HTMLElement))) throw new Error(`the page has no #${id}`);
  return /** @type {T} */ (element);
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} className
 * @param {(Node | string)[]} children
 */
export function make(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

/**
 * @param {string} label
 * @param {() => void} action
 */
export function button(label, action, className = "") {
  const element = make("button", className, label);
  element.type = "button";
  element.addEventListener("click", action);
  return element;
}

/**
 * @param {string} label
 * @param {string} href
 */
export function link(label, href) {
  return Object.assign(make("a", "link", label), { href });
}

/**
 * @param {Level | ""} level
 * @param {string} text
 */
export function badge(level, text) {
  return make("span", `badge ${level}`, text);
}

/** @param {(Node | string)[]} cells */
export function tableRow(cells) {
  return make("tr", "", ...cells.map((cell) => make("td", "", cell)));
}

/**
 * @param {string[]} titles
 * @param {(Node | string)[][]} rows
 */
export function table(titles, rows) {
  const head = make("thead", "", make("tr", "", ...titles.map((title) => make("th", "", title))));
  const body = make("tbody", "", ...rows.map(tableRow));
  return make("div", "scrolls", make("table", "events", head, body));
}

/**
 * Replaces what an element holds. The keyboard's focus passes to the control in the same place.
 * @param {string | HTMLElement} target The element, or its id.
 * @param {(Node | string)[]} children
 */
export function fill(target, ...children) {
  const parent = typeof target === "string" ? byId(target) : target;
  const controls = () => [...parent.querySelectorAll("a, button")];
  const focused = document.activeElement ? controls().indexOf(document.activeElement) : -1;
  parent.replaceChildren(...children);
  const heir = controls()[focused];
  if (heir instanceof HTMLElement) heir.focus({ preventScroll: true });
}

/**
 * As `fill`, unless it would look the same: then a click under way and selected text survive.
 * @param {string | HTMLElement} target
 * @param {(Node | string)[]} children
 */
export function refresh(target, ...children) {
  const parent = typeof target === "string" ? byId(target) : target;
  const next = make("div", "", ...children);
  if (next.innerHTML !== parent.innerHTML) fill(parent, ...next.childNodes);
}

/** @param {Figure[]} figures */
export function showFigures(figures, id = "figures") {
  const tiles = figures.map(([label, value, note, level = ""]) =>
    make(
      "div",
      `figure ${level}`,
      make("span", "", label),
      make("b", "", value),
      make("small", "", note),
    ),
  );
  refresh(id, ...tiles);
}

/** @param {Note} note */
export function noteItem({ message, warning }) {
  return make("li", "", ...(warning ? [badge("caution", "Warning"), " "] : []), sentence(message));
}

/**
 * Fills #note-list with the warnings first, and hides #notes when there are none.
 * @param {Note[]} notes
 */
export function showNotes(notes) {
  byId("notes").hidden = notes.length === 0;
  const sorted = notes.toSorted((a, b) => Number(b.warning) - Number(a.warning));
  refresh("note-list", ...sorted.map(noteItem));
}
