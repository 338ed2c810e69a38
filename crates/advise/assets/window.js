// The page of `advise window`.

import { openAdvice, precise } from "./advice.js";
import { INK } from "./charts.js";
import { contourPlot } from "./contours.js";
import { byId, fill, make, showFigures, table } from "./dom.js";
import { counted, percent } from "./format.js";
import { banded, dots, figure, horizontal, roomFor, stroke, vertical } from "./plots.js";

/** @type {WindowData} */
const { advice: answer, factors, planes, responses } = openAdvice();
const setting = answer.recommendation ?? answer.nearest;
const plane = byId("plane", HTMLSelectElement);

/**
 * A response's target and limits.
 * @param {string} name
 */
function wantedLevels(name) {
  const goal = answer.goals.find(({ response }) => response === name);
  const target = typeof goal?.aim === "object" ? goal.aim.target : null;
  return [target, goal?.low, goal?.high].filter((level) => typeof level === "number");
}

/** @param {Setting} best */
function showSetting({ predictions, desirability }) {
  /** @type {[string, string, string][]} */
  const figures = responses.map(({ name }) => {
    const { value, prediction_interval: ends } = predictions[name];
    return [name, precise(value), `95 % of runs from ${ends.map(precise).join(" to ")}`];
  });
  const where = factors.map(({ name, through }) => `${name} = ${precise(through)}`).join(", ");
  showFigures([
    ...figures,
    answer.recommendation
      ? ["Desirability", precise(desirability), "1 meets every goal in full"]
      : ["Goals", "not met", `nearest at ${where}`],
  ]);
}

/** @type {uPlot[]} */
let contourPlots = [];

function showPlane() {
  const { x, y, responses: grids, desirability } = planes[plane.selectedIndex];
  const others = factors.filter((_, at) => at !== x && at !== y);
  const held = others.map(({ name, through }) => `${name} = ${precise(through)}`).join(", ");
  const marks = setting ? " Red lines are targets and limits, and the red dot is the setting." : "";
  fill("plane-note", `${held && `At ${held}. `}Small dots are the runs.${marks}`);

  const shown = responses.map(({ name }, at) => ({
    name,
    values: grids[at],
    wanted: wantedLevels(name),
  }));
  if (desirability) shown.push({ name: "Desirability", values: desirability, wanted: [] });
  const frames = shown.map(({ name }) => make("figure", "", make("b", "", name)));
  for (const plot of contourPlots) plot.destroy();
  fill("contours", ...frames);
  contourPlots = shown.map(({ values, wanted }, at) =>
    contourPlot(frames[at], [factors[x], factors[y]], values, wanted, setting !== null),
  );
}

/** @param {Fitted} fitted */
function anovaTable({ anova, curvature, coefficients, standard_errors: errors }) {
  /** @type {(term: string) => string} */
  const estimate = (term) => `${precise(coefficients[term])} ± ${precise(errors[term])}`;
  const rows = [...anova, ...(curvature ? [curvature] : [])].map((row) => {
    const isTerm = Object.hasOwn(coefficients, row.source);
    return [
      isTerm ? row.source : row.source.replaceAll("_", " "),
      isTerm ? estimate(row.source) : "",
      String(row.df),
      precise(row.sum_of_squares),
      row.f === null ? "" : precise(row.f),
      row.p === null ? "" : row.p < 0.001 ? "< 0.001" : row.p.toFixed(3),
    ];
  });
  rows.splice(1, 0, ["constant", estimate("1"), "", "", "", ""]);
  return table(["Source", "Coefficient ± error", "df", "Sum of squares", "F", "p"], rows);
}

/**
 * The response along each factor, through the setting.
 * @param {HTMLElement} container
 * @param {number} response
 */
function drawProfiles(container, response) {
  const label = responses[response].name;
  const up = {
    label,
    range: roomFor(factors.flatMap(({ profiles }) => profiles[response].flat())),
  };
  const frames = factors.map(() => container.appendChild(make("div", "")));
  for (const [at, { name, steps, through, profiles }] of factors.entries()) {
    const across = { label: name, range: roomFor(steps) };
    figure(frames[at], { across, up, height: 200 }, (canvas) => {
      banded(canvas, steps, profiles[response]);
      for (const level of wantedLevels(label)) horizontal(canvas, across.range, level, INK.signal);
      if (setting) vertical(canvas, through, up.range, INK.signal);
    });
  }
}

/**
 * @param {HTMLElement} container
 * @param {number[][]} pairs
 */
function drawHeldOut(container, pairs) {
  const range = roomFor(pairs.flat());
  const [across, up] = ["Predicted without the run", "Measured"].map((label) => ({ label, range }));
  figure(container, { across, up, height: 320 }, (canvas) => {
    const diagonal = range.map((end) => [end, end]);
    stroke(canvas, diagonal, INK.limit, 1, true);
    dots(canvas, pairs, "#1668a899", 2.5);
  });
}

/** @param {number} at */
function showResponse(at) {
  const { name, held_out: pairs } = responses[at];
  const fitted = answer.responses[name];
  const { column, runs, min, max, adjusted_r2, scale, held_out: held } = fitted;
  const scaled = { linear: "", log: ", for its logarithm", sqrt: ", for its square root" }[scale];
  const summary =
    `${counted(runs, "run")} of “${column}”. The surface ranges from ${precise(min)} to ` +
    `${precise(max)}, with an adjusted R² of ${percent(adjusted_r2)}${scaled}. Bands hold 95 % ` +
    "of runs. Coefficients are for factors coded to −1…1.";
  const errors = held
    ? `Held out: RMS error ${precise(held.rmse)}, median error ` +
      `${percent(held.median_relative_error)}, ${percent(held.coverage)} within their intervals.`
    : "The design has too few settings to hold any out.";
  const [profiles, check] = [make("div", "histograms"), make("div", "", make("p", "note", errors))];
  const details = make("div", "columns wide-left", anovaTable(fitted), check);
  byId("responses").append(
    make("section", "", make("h2", "", name), make("p", "note", summary), profiles, details),
  );
  drawProfiles(profiles, at);
  if (held) drawHeldOut(check, pairs);
}

if (setting) showSetting(setting);
plane.append(...planes.map(({ x, y }) => new Option(`${factors[x].name} and ${factors[y].name}`)));
plane.addEventListener("change", showPlane);
if (planes.length > 0) showPlane();
else byId("surfaces").remove();
for (const at of responses.keys()) showResponse(at);
