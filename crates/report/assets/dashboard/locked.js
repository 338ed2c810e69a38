// Stands in for a page that needs a token, and fetches that page with one.

import { byId, fill } from "../dom.js";
import { explain, REPORT_TIMEOUT_MS, request } from "./service.js";
import { needsToken } from "./token.js";

async function unlock() {
  try {
    const page = await (await request(location.href, { timeoutMs: REPORT_TIMEOUT_MS })).text();
    // Unlike a change of address, this keeps the page's own, so that it can be reloaded and passed on.
    document.open();
    document.write(page);
    document.close();
  } catch (error) {
    fill("locked", needsToken(error) ? "This page needs an access token." : explain(error));
  }
}

byId("token-dialog").addEventListener("close", unlock);
unlock();
