// Building the page. Strings become text nodes here, never markup.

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
 * @param {string} id
 * @param {(Node | string)[]} children
 */
export function fill(id, ...children) {
  byId(id).replaceChildren(...children);
}

/** @param {[label: string, value: string, note: string][]} figures */
export function showFigures(figures) {
  const tiles = figures.map(([label, value, note]) =>
    make("div", "figure", make("span", "", label), make("b", "", value), make("small", "", note)),
  );
  fill("figures", ...tiles);
}

/**
 * Fills #note-list, and hides #notes when there are none.
 * @param {Note[]} notes
 */
export function showNotes(notes) {
  const sentence = (/** @type {string} */ text) => `${text[0].toUpperCase()}${text.slice(1)}.`;
  byId("notes").hidden = notes.length === 0;
  fill("note-list", ...notes.map((note) => make("li", "", sentence(note.message))));
}
