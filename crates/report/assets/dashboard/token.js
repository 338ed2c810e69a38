// The dialog that takes an access token.

import { byId } from "../dom.js";
import { dialogForm } from "./forms.js";
import { hasToken, Refusal, request, setToken } from "./service.js";

const tokenInput = byId("token", HTMLInputElement);

/** Whether the page has asked by itself since a token last worked. It does not ask twice. */
let hasAsked = false;

// A token takes the place of the one in use only once the service has accepted it.
const openTokenDialog = dialogForm("token", async () => {
  const token = tokenInput.value.trim();
  await request("api/status", { token });
  setToken(token);
  hasAsked = false;
});

export function askForToken(cause = "") {
  tokenInput.value = "";
  byId("token-forget").hidden = !hasToken();
  openTokenDialog(cause);
}

/**
 * Whether a request has failed for want of a token, which is then asked for.
 * @param {unknown} error
 */
export function needsToken(error) {
  if (!(error instanceof Refusal && (error.status === 401 || error.status === 403))) return false;
  if (error.isOfCurrentToken() && !hasAsked && !byId("token-dialog", HTMLDialogElement).open) {
    askForToken(hasToken() ? error.message : "");
  }
  hasAsked ||= error.isOfCurrentToken();
  return true;
}

byId("change-token").addEventListener("click", () => askForToken());
byId("token-forget").addEventListener("click", () => {
  setToken("");
  byId("token-dialog", HTMLDialogElement).close();
});
