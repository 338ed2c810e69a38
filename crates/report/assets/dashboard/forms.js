// Dialogs that send something to the service.

import { byId, fill } from "../dom.js";
import { explain, hasToken } from "./service.js";

const NAME_KEY = "meltwatch-name";

/**
 * Runs `#NAME-dialog`, with its `#NAME-form`, `#NAME-cancel` and `#NAME-error`. It closes once `send`
 * has succeeded, and else says why not.
 * @param {string} name
 * @param {() => Promise<void>} send
 * @returns {(error?: string) => void} Opens it.
 */
export function dialogForm(name, send) {
  const [dialog, form] = [byId(`${name}-dialog`, HTMLDialogElement), byId(`${name}-form`)];
  const error = byId(`${name}-error`);
  let isSending = false;
  byId(`${name}-cancel`).addEventListener("click", () => dialog.close());
  // A double click or a held key must not confirm what has only just appeared. Two clicks with typing
  // between them are no double click, however quick.
  let wasEdited = false;
  form.addEventListener("input", () => {
    wasEdited = true;
  });
  form.addEventListener("click", (event) => {
    const isDouble = event.detail > 1 && !wasEdited;
    wasEdited = false;
    if (isDouble && event.target instanceof HTMLButtonElement) event.preventDefault();
  });
  form.addEventListener("keydown", (event) => {
    if (event.repeat && event.key === "Enter") event.preventDefault();
  });
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (isSending) return;
    isSending = true;
    try {
      await send();
      dialog.close();
    } catch (cause) {
      fill(error, explain(cause));
      error.focus();
    }
    isSending = false;
  });
  return (text = "") => {
    wasEdited = false;
    fill(error, text);
    if (!dialog.open) dialog.showModal();
  };
}

/**
 * A field for who is acting, which remembers the name. A token can stand in for one.
 * @param {string} id
 */
export function nameField(id) {
  const input = byId(id, HTMLInputElement);
  return {
    reset() {
      Object.assign(input, { value: localStorage.getItem(NAME_KEY) ?? "", required: !hasToken() });
    },
    take() {
      localStorage.setItem(NAME_KEY, input.value.trim());
      return input.value.trim();
    },
  };
}
