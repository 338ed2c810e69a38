// A reviewer's marks, and the dialog that makes one.

import { badge, button, byId, fill, make } from "../dom.js";
import { whoAndWhy } from "../findings.js";
import { dateAndTime } from "../format.js";
import { TROUBLES } from "./actions.js";
import { dialogForm, nameField } from "./forms.js";
import { REPORT_TIMEOUT_MS, request } from "./service.js";

/** @type {Record<Mark["judgement"], [Level, string]>} */
const JUDGEMENTS = {
  real: ["attention", "Real"],
  false: ["good", "False"],
  unsure: ["caution", "Unsure"],
};

const markingName = nameField("mark-by");
const markTrouble = byId("mark-trouble", HTMLSelectElement);
const markComment = byId("mark-comment", HTMLInputElement);
const judgementInputs = [...byId("mark-judgement").querySelectorAll("input")];
markTrouble.append(...Object.entries(TROUBLES).map(([name, title]) => new Option(title, name)));

/**
 * @typedef {object} Subject
 * @property {string} title
 * @property {string} diagnosis The trouble that the detector took it for.
 * @property {object} key How the service is told what is meant.
 * @property {Mark | null | undefined} mark
 * @property {() => void} onDone
 */

/** @type {Subject | undefined} */
let marking;

function chosenJudgement() {
  return judgementInputs.find((input) => input.checked)?.value;
}

const openMarkDialog = dialogForm("mark", async () => {
  const subject = marking;
  const body = {
    ...subject?.key,
    judgement: chosenJudgement(),
    trouble: markTrouble.disabled ? "" : markTrouble.value,
    comment: markComment.value,
    by: markingName.take(),
  };
  await request("api/marks", { body, timeoutMs: REPORT_TIMEOUT_MS });
  subject?.onDone();
});

function offerTrouble() {
  markTrouble.disabled = chosenJudgement() === "false";
}

byId("mark-judgement").addEventListener("change", offerTrouble);

/** @param {Mark} mark */
export function describeMark(mark) {
  const trouble = mark.trouble ? ` ${TROUBLES[mark.trouble] ?? mark.trouble}` : "";
  const origin = make(
    "small",
    "wraps",
    ` by ${whoAndWhy(mark)}, ${dateAndTime(mark.time_unix_ms)}`,
  );
  return make("div", "", badge(...JUDGEMENTS[mark.judgement]), trouble, origin);
}

/** @param {Subject} subject */
export function markButton(subject) {
  const { title, diagnosis, mark } = subject;
  return button(mark ? "Change mark" : "Mark", () => {
    marking = subject;
    fill("mark-subject", title);
    for (const input of judgementInputs) input.checked = input.value === mark?.judgement;
    markTrouble.value = mark?.trouble || (diagnosis in TROUBLES ? diagnosis : "");
    markComment.value = mark?.comment ?? "";
    markingName.reset();
    offerTrouble();
    openMarkDialog();
  });
}
