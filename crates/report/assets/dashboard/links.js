// The ways to a build's view, to an alarm's, and to a report.

import { fill, link, make } from "../dom.js";
import { explain, REPORT_TIMEOUT_MS, request } from "./service.js";

const NOTICE_MS = 6000;

/** @type {number | undefined} */
let noticeTimer;

/** @param {Run} of Without a run's number, the latest. */
export function runQuery({ machine, build, run }) {
  return new URLSearchParams({ machine, build, ...(run ? { run: String(run) } : {}) });
}

/** @param {Run} of */
export function runName({ build, run = 1 }) {
  return run > 1 ? `${build}, run ${run}` : build;
}

/** @param {Run} of */
export function runLink(of) {
  const element = link(runName(of), `#build?${runQuery(of)}`);
  element.classList.add("wraps");
  return element;
}

/** @param {Alarm} alarm */
export function reviewLink({ id }) {
  return Object.assign(link("Review", `#alarm?id=${id}`), { className: "button" });
}

/**
 * A plain link could not carry the token.
 * @param {Run} of
 */
export async function saveReport(of) {
  clearTimeout(noticeTimer);
  fill("notice");
  try {
    const answer = await request(`report?${runQuery(of)}`, { timeoutMs: REPORT_TIMEOUT_MS });
    const href = URL.createObjectURL(await answer.blob());
    Object.assign(make("a", ""), { href, download: `${runName(of)}.html` }).click();
    setTimeout(() => URL.revokeObjectURL(href), REPORT_TIMEOUT_MS);
  } catch (error) {
    fill("notice", `No report. ${explain(error)}`);
    noticeTimer = setTimeout(() => fill("notice"), NOTICE_MS);
  }
}
