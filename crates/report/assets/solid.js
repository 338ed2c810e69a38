// The whole build in three dimensions, with its events. It can be turned, zoomed and cut.

import { FONT, INK } from "./charts.js";
import { colourOf, SCORE } from "./colours.js";
import { byId, fill } from "./dom.js";
import { layerSpots } from "./layers.js";
import { isWithin } from "./map.js";
import { followGestures, pixelsApart } from "./zoom.js";

/** More places than this are thinned, so that the view turns smoothly. */
const MOST_POINTS = 150_000;
/** Dots grow with the zoom, until they paint about this many pixels in all. */
const MOST_PIXELS = 4e6;
const VIEW_HEIGHT = 440;
/** How far from a dot a click or a finger may land. */
const REACH_PX = 22;
/** The build is drawn this high, as a share of its width. */
const DRAWN_HEIGHT = 0.35;
const FIRST_VIEW = { turn: -0.5, tilt: 0.5, zoom: 1 };

/**
 * x, y and the layer's number of each scanned place within `bounds`, one place after another.
 * @param {Layer[]} layers
 * @param {Bounds} plate
 * @param {Bounds} bounds
 */
function scannedPoints(layers, plate, bounds) {
  const points = [];
  for (const layer of layers) {
    const spots = layerSpots(layer, plate).filter(([x, y]) => isWithin(bounds, x, y));
    const step = Math.max(1, (spots.length * layers.length) / MOST_POINTS);
    // Each layer starts elsewhere, so that the thinning leaves no holes through the build.
    for (let at = (layer.number * 0.618) % step; at < spots.length; at += step) {
      points.push(spots[Math.floor(at)][0], spots[Math.floor(at)][1], layer.number);
    }
  }
  return new Float32Array(points);
}

/**
 * Fills #solid, and follows its sliders.
 * @param {Layer[]} layers
 * @param {Bounds} plate
 * @param {{ text: string, bounds: Bounds }[]} labels
 * @param {BuildEvent[]} events The worst first.
 * @param {(event: BuildEvent) => void} onChoose
 * @returns {(bounds: Bounds) => void} Shows what lies within other bounds.
 */
export function solidView(layers, plate, labels, events, onChoose) {
  const canvas = byId("solid", HTMLCanvasElement);
  const [topCut, sideCut] = ["cut-top", "cut-side"].map((id) => byId(id, HTMLInputElement));
  const [lowest, highest] = [layers[0].number, layers[layers.length - 1].number];
  const view = { ...FIRST_VIEW };
  let [bounds, points] = [plate, new Float32Array()];
  /** @type {{ event: BuildEvent, at: number[] }[]} */
  let marks = [];
  let isDue = false;

  function projection() {
    const { x_mm, y_mm } = bounds;
    const across = Math.hypot(x_mm[1] - x_mm[0], y_mm[1] - y_mm[0]) || 1;
    const mmPerLayer = (DRAWN_HEIGHT * across) / Math.max(highest - lowest, 20);
    // The build fills the view as it is first seen.
    const seenHeight = across * Math.sin(FIRST_VIEW.tilt) + mmPerLayer * (highest - lowest);
    const scale = 0.9 * view.zoom * Math.min(canvas.width / across, canvas.height / seenHeight);
    const [cos, sin] = [Math.cos(view.turn), Math.sin(view.turn)];
    const [level, lean] = [Math.cos(view.tilt), Math.sin(view.tilt)];
    const middle = [(x_mm[0] + x_mm[1]) / 2, (y_mm[0] + y_mm[1]) / 2, (lowest + highest) / 2];
    /** @type {(x: number, y: number, layer: number) => number[]} Right, down, and depth. */
    const project = (x, y, layer) => {
      const [dx, dy, up] = [x - middle[0], y - middle[1], (layer - middle[2]) * mmPerLayer];
      const away = dx * sin + dy * cos;
      return [
        canvas.width / 2 + scale * (dx * cos - dy * sin),
        canvas.height / 2 - scale * (away * lean + up * level),
        (away * level - up * lean) / across,
      ];
    };
    return { project, scale };
  }

  function draw() {
    isDue = false;
    [canvas.width, canvas.height] = [Math.max(200, canvas.clientWidth), VIEW_HEIGHT];
    const pen = canvas.getContext("2d");
    if (!pen) return;
    const { project, scale } = projection();
    const top = layers[topCut.valueAsNumber].number;
    const right = bounds.x_mm[0] + (bounds.x_mm[1] - bounds.x_mm[0]) * sideCut.valueAsNumber;
    const isShown = (/** @type {number} */ x, /** @type {number} */ layer) =>
      layer <= top && x <= right + 0.1;
    fill("cut-facts", `Up to layer ${top} and x = ${right.toFixed(1)}\u00a0mm`);

    const image = new ImageData(canvas.width, canvas.height);
    const depths = new Float32Array(canvas.width * canvas.height).fill(Number.MAX_VALUE);
    const largest = Math.min(20, Math.sqrt(MOST_PIXELS / (points.length / 3)));
    const dot = Math.max(2, Math.round(Math.min(largest, 0.2 * scale)));
    for (let at = 0; at < points.length; at += 3) {
      if (!isShown(points[at], points[at + 2])) continue;
      const [x, y, depth] = project(points[at], points[at + 1], points[at + 2]);
      const height = (points[at + 2] - lowest) / (highest - lowest || 1);
      paintDot(image, depths, [x, y, depth], dot, 150 + 45 * height + 70 * depth);
    }
    pen.putImageData(image, 0, 0);
    drawPlate(pen, bounds, (x, y) => project(x, y, lowest));
    pen.textAlign = "center";
    for (const { text, bounds: part } of labels) {
      const [x, y] = [part.x_mm, part.y_mm].map(([low, high]) => (low + high) / 2);
      const [across, down] = project(x, y, top);
      if (bounds === plate && isShown(x, top)) pen.fillText(text, across, down - 10);
    }

    marks = events.flatMap((event) => {
      const { x_mm, y_mm } = event.position ?? { x_mm: Number.NaN, y_mm: Number.NaN };
      const shown = isWithin(bounds, x_mm, y_mm) && isShown(x_mm, event.layer);
      return shown ? [{ event, at: project(x_mm, y_mm, event.layer) }] : [];
    });
    pen.strokeStyle = "white";
    for (const { event, at } of marks.toReversed()) {
      pen.fillStyle = colourOf(SCORE, event.score);
      pen.beginPath();
      pen.arc(at[0], at[1], 5, 0, 2 * Math.PI);
      pen.fill();
      pen.stroke();
    }
  }

  /** @param {Partial<typeof view>} [change] */
  function redraw(change) {
    Object.assign(view, change);
    if (!isDue) requestAnimationFrame(draw);
    isDue = true;
  }

  /** @type {(right: number, down: number) => void} */
  const drag = (right, down) =>
    redraw({
      turn: view.turn + right / 150,
      tilt: Math.max(0, Math.min(Math.PI / 2, view.tilt + down / 150)),
    });
  followGestures(canvas, {
    drag,
    zoom: (factor) => redraw({ zoom: Math.max(0.5, Math.min(20, view.zoom * factor)) }),
    click: (pixel) => {
      const gaps = marks.map(({ at: [x, y] }) => pixelsApart({ x, y }, pixel));
      const nearest = marks[gaps.indexOf(Math.min(REACH_PX, ...gaps))];
      if (nearest) onChoose(nearest.event);
    },
    reset: () => redraw(FIRST_VIEW),
  });
  topCut.max = String(layers.length - 1);
  topCut.value = topCut.max;
  for (const slider of [topCut, sideCut]) slider.addEventListener("input", () => redraw());
  new ResizeObserver(() => redraw()).observe(canvas);

  return (next) => {
    [bounds, points] = [next, scannedPoints(layers, plate, next)];
    redraw({ zoom: 1 });
  };
}

/**
 * Paints a square wherever nothing nearer has been painted.
 * @param {ImageData} image
 * @param {Float32Array} depths
 * @param {number[]} at Right, down, and depth.
 * @param {number} side
 * @param {number} grey
 */
function paintDot({ data, width, height }, depths, [x, y, depth], side, grey) {
  const [left, top] = [Math.round(x - side / 2), Math.round(y - side / 2)];
  for (let row = Math.max(0, top); row < Math.min(height, top + side); row++) {
    for (let column = Math.max(0, left); column < Math.min(width, left + side); column++) {
      const pixel = row * width + column;
      if (depth >= depths[pixel]) continue;
      depths[pixel] = depth;
      data[4 * pixel] = grey - 18;
      data[4 * pixel + 1] = grey;
      data[4 * pixel + 2] = grey + 20;
      data[4 * pixel + 3] = 255;
    }
  }
}

/**
 * The outline of the lowest layer's bounds, with the length of two of its sides.
 * @param {CanvasRenderingContext2D} pen
 * @param {Bounds} bounds
 * @param {(x: number, y: number) => number[]} project
 */
function drawPlate(pen, { x_mm, y_mm }, project) {
  Object.assign(pen, {
    strokeStyle: INK.pale,
    fillStyle: INK.text,
    font: FONT,
    textAlign: "center",
  });
  pen.globalCompositeOperation = "destination-over";
  pen.beginPath();
  for (const corner of [0, 1, 3, 2]) {
    const [x, y] = project(x_mm[corner % 2], y_mm[corner >> 1]);
    pen.lineTo(x, y);
  }
  pen.closePath();
  pen.stroke();
  pen.globalCompositeOperation = "source-over";
  const middle = (/** @type {number[]} */ [low, high]) => (low + high) / 2;
  const centre = project(middle(x_mm), middle(y_mm));
  /** @type {[string, number[], number[]][]} */
  const labels = [
    ["x", x_mm, project(middle(x_mm), y_mm[0])],
    ["y", y_mm, project(x_mm[1], middle(y_mm))],
  ];
  for (const [name, [low, high], [x, y]] of labels) {
    // Outside the outline, whichever way it is turned.
    pen.textAlign = x < centre[0] ? "right" : "left";
    const [right, down] = [x < centre[0] ? -14 : 14, y < centre[1] ? -10 : 20];
    pen.fillText(`${name} ${low.toFixed(1)} to ${high.toFixed(1)} mm`, x + right, y + down);
  }
}
