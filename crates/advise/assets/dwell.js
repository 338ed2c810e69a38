// The page of `advise dwell`.

import { openAdvice, precise } from "./advice.js";
import { INK } from "./charts.js";
import { shadeRange, showPositions, timeFigures } from "./cooling.js";
import { byId, fill, showFigures, table } from "./dom.js";
import { banded, dots, figure, roomFor, stroke, vertical } from "./plots.js";

/** @type {DwellData} */
const { advice, charts } = openAdvice();
const chosen = byId("position", HTMLSelectElement);

function drawCooling() {
  const { limits } = advice;
  const expected = charts.map(({ times, band }) => times.map((time, at) => [time, band[at][1]]));
  const ends = expected.flatMap((points) => [points[0][1], points[points.length - 1][1]]);
  const across = { label: "Time since printing (s)", range: [0, Math.max(...charts[0].times)] };
  const up = { label: "Temperature (°C)", range: roomFor([...ends, limits.low_c, limits.high_c]) };
  return figure(byId("cooling"), { across, up, height: 420 }, (canvas) => {
    const { times, band, readings } = charts[chosen.selectedIndex];
    shadeRange(canvas, across.range, limits);
    for (const points of expected) stroke(canvas, points, "#9aa5b1", 1);
    banded(canvas, times, band);
    dots(canvas, readings, INK.limit, 1.75);
    for (const [at, time] of [advice.dwell_s, advice.earliest_s, advice.latest_s].entries()) {
      if (time !== null) vertical(canvas, time, up.range, INK.signal, at ? 1 : 2, at > 0);
    }
  });
}

function showCurves() {
  const { position, fits } = charts[chosen.selectedIndex];
  /** @type {(curve: Curve) => string[]} */
  const cells = ({ start_c, beta0, beta1 }) => [start_c, beta0, beta1].map(precise);
  const rows = fits.map((fit) => [String(fit.layer), ...cells(fit.curve), precise(fit.noise_c)]);
  const { forecast } = advice.positions[chosen.selectedIndex];
  rows.push([`${advice.last_layer + 1}, forecast`, ...cells(forecast), ""]);
  fill("curves-title", `Curves of position ${position}`);
  fill("curves", table(["Layer", "T₀ (°C)", "β₀ (K/s)", "β₁ (1/s)", "Noise (K)"], rows));
}

chosen.append(...charts.map(({ position }) => new Option(position)));
const risks = advice.positions.map(({ risk }) => risk);
chosen.selectedIndex = risks.indexOf(Math.max(...risks));
showFigures(timeFigures(advice));
showPositions(advice);
if (advice.dwell_s === null) fill("positions-title", "Positions at the least risky time");
showCurves();
const coolingPlot = drawCooling();
chosen.addEventListener("change", () => {
  coolingPlot.redraw();
  showCurves();
});
