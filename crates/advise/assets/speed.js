// The page of `advise speed`.

import { openAdvice, precise } from "./advice.js";
import { INK } from "./charts.js";
import { shadeRange, showPositions, timeFigures } from "./cooling.js";
import { byId, fill, showFigures, table } from "./dom.js";
import { dots, figure, horizontal, roomFor, stroke, vertical } from "./plots.js";

/** @type {SpeedData} */
const { advice: plan, distances } = openAdvice();
const alongPath = {
  label: "Distance along the path (mm)",
  range: roomFor([0, ...distances, ...plan.stretches.map(({ to_mm }) => to_mm)]),
};

function drawTemperatures() {
  const { positions, limits, constant } = plan;
  const bounds = positions.flatMap(({ low_c, high_c }) => [low_c, high_c]);
  const range = roomFor([...bounds, limits.low_c, limits.high_c]);
  const frame = { across: alongPath, up: { label: "Temperature (°C)", range }, height: 300 };
  /** @type {(values: number[]) => number[][]} */
  const placed = (values) => values.map((value, at) => [distances[at], value]);
  figure(byId("temperatures"), frame, (canvas) => {
    shadeRange(canvas, alongPath.range, limits);
    for (const [at, { low_c, high_c }] of positions.entries()) {
      vertical(canvas, distances[at], [low_c, high_c], INK.second, 3);
    }
    dots(canvas, placed(constant?.temperatures_c ?? []), "#8793a0", 3.5);
    dots(canvas, placed(positions.map(({ temperature_c }) => temperature_c)), INK.data, 4);
  });
}

/** The speed along the path, with the ramps between stretches. */
function speedProfile() {
  const rate = plan.head.acceleration_mm_s2 ?? Number.POSITIVE_INFINITY;
  return plan.stretches.flatMap(({ from_mm, to_mm, speed_mm_s: speed }, at) => {
    const before = plan.stretches[Math.max(at - 1, 0)].speed_mm_s;
    const ramp = [0, 0.25, 0.5, 0.75, 1].map((share) => {
      const now = before + share * (speed - before);
      return [from_mm + Math.abs(now ** 2 - before ** 2) / (2 * rate), now];
    });
    return [...ramp, [to_mm, speed]];
  });
}

function showSpeeds() {
  const ends = [plan.head.slowest_mm_s, plan.head.fastest_mm_s];
  const up = { label: "Speed (mm/s)", range: roomFor(ends) };
  figure(byId("speeds"), { across: alongPath, up, height: 300 }, (canvas) => {
    for (const speed of ends) horizontal(canvas, alongPath.range, speed, INK.limit);
    stroke(canvas, speedProfile(), INK.data);
  });
  const rows = plan.stretches.map((stretch) => [
    `${precise(stretch.from_mm)} to ${precise(stretch.to_mm)} mm`,
    `${precise(stretch.speed_mm_s)} mm/s`,
    `${precise(stretch.from_s)} to ${precise(stretch.to_s)} s`,
  ]);
  fill("stretches", table(["Stretch", "Speed", "Time from the layer's start"], rows));
}

if (plan.dwell_s === null) {
  for (const section of document.querySelectorAll(".with-plan")) section.remove();
} else {
  const comparison = plan.constant
    ? `${precise(plan.constant.cost)} at a constant ${precise(plan.constant.speed_mm_s)} mm/s`
    : "no constant speed keeps the limits";
  showFigures([
    ...timeFigures(plan),
    ["Cost: squared misses in °C, plus time", precise(plan.cost), comparison],
  ]);
  showSpeeds();
}
drawTemperatures();
showPositions(plan);
