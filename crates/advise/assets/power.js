// The advice on power: maps of the pool with and without it, and of the power itself.

import { openAdvice } from "./advice.js";
import { byId, fill, make, showFigures, table } from "./dom.js";
import { counted, percent, short, where, whole } from "./format.js";
import { decode, rampColour } from "./pictures.js";

/** @typedef {import("./pictures.js").Ramp} Ramp */
/** @typedef {{ low: number[], high: number[], tracks: PowerTrack[] }} Region */

/** Tracks further apart than this belong to different regions. */
const REGION_GAP_MM = 5;
/** The usual hatch distance, at which the lines just cover a part. */
const TRACK_MM = 0.105;
const MAP_PX = 840;

/** As in the headline. */
const tenths = (/** @type {number} */ share) => `${(100 * share).toFixed(1)}\u00a0%`;

/** @param {string} base64 Six floats for each point, of which the last marks a track's start. */
function readTracks(base64) {
  const floats = new Float32Array(decode(base64).buffer);
  /** @type {PowerTrack[]} */
  const tracks = [];
  for (let at = 0; at < floats.length; at += 6) {
    if (floats[at + 5]) tracks.push([]);
    tracks.at(-1)?.push(floats.subarray(at, at + 5));
  }
  return tracks;
}

/** @param {PowerTrack[]} tracks */
function regionOf(tracks) {
  const points = tracks.flat();
  /** @type {(pick: (a: number, b: number) => number) => number[]} */
  const corner = (pick) =>
    [0, 1].map((axis) => points.reduce((end, point) => pick(end, point[axis]), points[0][axis]));
  return { low: corner(Math.min), high: corner(Math.max), tracks };
}

/**
 * Groups of tracks that lie close together, so that small parts far apart stay readable.
 * @param {PowerTrack[]} tracks
 */
function findRegions(tracks) {
  /** @type {Region[]} */
  const regions = [];
  for (const track of tracks) {
    const own = regionOf([track]);
    /** @type {(other: Region, axis: number) => boolean} */
    const touches = ({ low, high }, axis) =>
      own.low[axis] < high[axis] + REGION_GAP_MM && low[axis] < own.high[axis] + REGION_GAP_MM;
    const near = regions.find((region) => touches(region, 0) && touches(region, 1));
    if (near) {
      near.tracks.push(track);
      near.low = near.low.map((end, axis) => Math.min(end, own.low[axis]));
      near.high = near.high.map((end, axis) => Math.max(end, own.high[axis]));
    } else {
      regions.push(own);
    }
  }
  return regions;
}

/**
 * @param {Region} region
 * @param {{ title: string, column: number, ramp: Ramp, unit: string }} quantity
 */
function drawQuantity({ low, high, tracks }, { title, column, ramp, unit }) {
  const [width, height] = [0, 1].map((axis) => high[axis] - low[axis] + 0.6);
  const scale = MAP_PX / Math.max(width, height);
  const size = { width: MAP_PX, height: Math.max(Math.ceil(scale * height), 40) };
  const canvas = Object.assign(make("canvas", ""), size, { role: "img", ariaLabel: title });
  Object.assign(canvas.style, { width: "100%", background: "#f2f4f7", borderRadius: "6px" });
  const colour = (/** @type {number} */ value) => `rgb(${rampColour(ramp, value).map(Math.round)})`;
  const pen = canvas.getContext("2d");
  if (pen) {
    pen.setTransform(scale, 0, 0, -scale, size.width / 2, size.height / 2);
    pen.translate(-(low[0] + high[0]) / 2, -(low[1] + high[1]) / 2);
    Object.assign(pen, { lineCap: "round", lineWidth: Math.max(TRACK_MM, 1.5 / scale) });
    for (const track of tracks) {
      for (const [at, point] of track.entries()) {
        const next = track[at + 1] ?? point;
        pen.strokeStyle = colour(point[column]);
        pen.beginPath();
        pen.moveTo(point[0], point[1]);
        pen.lineTo(next[0], next[1]);
        pen.stroke();
      }
    }
  }
  const keys = ramp.map(([value]) => {
    const swatch = make("i", "");
    swatch.style.background = colour(value);
    return make("span", "", swatch, short(value));
  });
  return make("div", "", make("b", "", title), canvas, make("div", "legend", ...keys, unit));
}

/**
 * @param {LayerAdvice} layer
 * @param {PowerTrack[]} tracks
 */
function showMaps({ file, target_px, least_power_w, most_power_w }, tracks) {
  /** @type {Ramp} */
  const area = [
    [0.6 * target_px, 20, 70, 140],
    [0.8 * target_px, 105, 170, 210],
    [target_px, 205, 208, 205],
    [1.2 * target_px, 238, 140, 100],
    [1.5 * target_px, 160, 20, 40],
  ];
  /** @type {Ramp} */
  const power = [
    [least_power_w, 50, 20, 100],
    [(least_power_w + most_power_w) / 2, 196, 58, 80],
    [most_power_w, 250, 200, 70],
  ];
  const quantities = [
    { title: "Pool with the plan", column: 2, ramp: area, unit: "px" },
    { title: "Pool with the advice", column: 3, ramp: area, unit: "px" },
    { title: "Advised power", column: 4, ramp: power, unit: "W" },
  ];
  const regions = findRegions(tracks);
  const names = regions.map(({ low, high }) => {
    return `around ${where({ x_mm: (low[0] + high[0]) / 2, y_mm: (low[1] + high[1]) / 2 })} mm`;
  });
  if (regions.length > 1) {
    regions.push(regionOf(tracks));
    names.push("the whole plate");
  }
  const choice = byId("region", HTMLSelectElement);
  const show = () => {
    const region = regions[choice.selectedIndex];
    const [width, height] = [0, 1].map((axis) => short(region.high[axis] - region.low[axis]));
    fill("extent", `The tracks shown span ${width} × ${height} mm, with x to the right and y up.`);
    fill("maps", ...quantities.map((quantity) => drawQuantity(region, quantity)));
  };
  fill("maps-title", file);
  fill("region", ...names.map((name) => make("option", "", name)));
  choice.addEventListener("change", show);
  if (regions.length > 0) show();
}

/**
 * @param {LayerAdvice[]} layers
 * @param {string} folder
 */
function showFilesToPrint(layers, folder) {
  const changed = layers.filter((layer) => !layer.problem);
  const path = (/** @type {LayerAdvice} */ { file }) =>
    make("b", "wraps", `${folder.replace(/\/$/, "")}/${file}`);
  const [first, last] = [layers[0], layers[layers.length - 1]];
  const files =
    first === last
      ? [path(first)]
      : [`the ${layers.length} files from `, path(first), " to ", path(last)];
  const advice =
    changed.length > 0
      ? ["Print ", ...files, " in place of the plan."]
      : ["Print the plan as it is: the power is unchanged in ", ...files, "."];
  byId("headline").after(Object.assign(make("p", "", ...advice), { id: "to-print" }));
}

/** @param {[PowerAdvice, { points: string }, folder: string]} data */
function showPower([{ layers, options, ...learned }, map, folder]) {
  const [first] = layers;
  const watts = (/** @type {LayerAdvice} */ layer) =>
    `${short(layer.least_power_w)} to ${short(layer.most_power_w)}\u00a0W`;
  const layersRead = counted(learned.learned_layers.length, "layer");
  showFigures([
    [
      "Variation with the plan",
      tenths(first.variation_planned),
      `predicted for layer ${first.layer}`,
    ],
    [
      "With the advice",
      tenths(first.variation_advised),
      `model error ${tenths(first.model_error)}`,
    ],
    [
      "Power",
      watts(first),
      `for each ${options.per}, within ${percent(options.limit)} of the plan`,
    ],
    [
      "Frames learned from",
      whole(learned.frames),
      `${layersRead}; ${whole(learned.faulty_frames)} faulty frames left out`,
    ],
  ]);
  showFilesToPrint(layers, folder);
  showMaps(first, readTracks(map.points));
  const titles = [
    "File",
    "Target (px)",
    "Variation with the plan",
    "With the advice",
    "Power",
    "At the limit",
    "Note",
  ];
  const rows = layers.map((layer) => [
    make("span", "wraps", layer.file),
    short(layer.target_px),
    tenths(layer.variation_planned),
    tenths(layer.variation_advised),
    watts(layer),
    percent(layer.at_limit),
    layer.problem ? `Unchanged: ${layer.problem}` : "",
  ]);
  const columns = titles.length - (layers.some((layer) => layer.problem) ? 0 : 1);
  fill(
    "files",
    table(
      titles.slice(0, columns),
      rows.map((row) => row.slice(0, columns)),
    ),
  );
}

showPower(openAdvice());
