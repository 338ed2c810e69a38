// A layer seen from above, true to scale, with each window in a colour. It can be zoomed.

import { axis, bottomAxis, chart, FONT, INK, sketch } from "./charts.js";
import { colourOf, SCORE, showLegend } from "./colours.js";
import { byId } from "./dom.js";
import { followGestures } from "./zoom.js";

/**
 * @param {Bounds} bounds
 * @param {number} x
 * @param {number} y
 * @param {number} slackMm A packed map's places are rounded.
 */
export function isWithin({ x_mm, y_mm }, x, y, slackMm = 0.1) {
  return Math.max(x_mm[0] - x, x - x_mm[1], y_mm[0] - y, y - y_mm[1]) <= slackMm;
}

/** @type {(bounds: Bounds) => Position} */
export function middleOf({ x_mm, y_mm }) {
  return { x_mm: (x_mm[0] + x_mm[1]) / 2, y_mm: (y_mm[0] + y_mm[1]) / 2 };
}

/**
 * The least bounds that also hold a place.
 * @param {Bounds | undefined} bounds
 * @param {number[]} place x and y.
 * @returns {Bounds}
 */
export function widen(bounds, [x, y]) {
  const { x_mm, y_mm } = bounds ?? { x_mm: [x, x], y_mm: [y, y] };
  return {
    x_mm: [Math.min(x_mm[0], x), Math.max(x_mm[1], x)],
    y_mm: [Math.min(y_mm[0], y), Math.max(y_mm[1], y)],
  };
}

/**
 * The radius at which discs just cover the scanned area.
 * @param {Spot[]} spots
 * @param {number} cellMm
 */
function discRadiusMm(spots, cellMm) {
  const squares = new Set(spots.map(([x, y]) => Math.floor(x) * 65_536 + Math.floor(y)));
  return Math.max(0.85 * cellMm, Math.min(0.5, Math.sqrt(squares.size / spots.length)));
}

/**
 * @typedef {object} MapView
 * @property {Bounds} bounds
 * @property {Spot[]} spots
 * @property {import("./colours.js").Measure} [measure]
 * @property {number} [cellMm]
 * @property {Bounds[]} [boxes]
 * @property {{ text: string, bounds: Bounds }[]} [labels]
 * @property {Position | null} [ring]
 */

/** How far the map is zoomed in, and moved from the middle of its bounds. */
const WHOLE_MAP = { zoom: 1, x_mm: 0, y_mm: 0 };

/**
 * @param {string} id Of its element. Another, with `-legend` added, may take the colours' key.
 * @param {number} height
 * @param {(at: Position) => void} [onClick]
 * @returns {(view: MapView) => void} Shows another view.
 */
export function layerMap(id, height, onClick) {
  /** @type {MapView} */
  let view = { bounds: { x_mm: [-1, 1], y_mm: [-1, 1] }, spots: [] };
  let lens = WHOLE_MAP;
  const middle = (/** @type {"x_mm" | "y_mm"} */ along) =>
    middleOf(view.bounds)[along] + lens[along];

  /** @type {(plot: uPlot, along: "x_mm" | "y_mm") => uPlot.Range.MinMax} */
  const range = (plot, along) => {
    const pixels = { x_mm: plot.width - 72, y_mm: plot.height - 52 };
    const mmPerPixel = (/** @type {"x_mm" | "y_mm"} */ key) =>
      (1.08 * (view.bounds[key][1] - view.bounds[key][0]) + 0.8) / pixels[key];
    const half = (Math.max(mmPerPixel("x_mm"), mmPerPixel("y_mm")) * pixels[along]) / 2;
    return [middle(along) - half / lens.zoom, middle(along) + half / lens.zoom];
  };
  const plot = chart(
    byId(id),
    {
      height,
      scales: { x: { range: (u) => range(u, "x_mm") }, y: { range: (u) => range(u, "y_mm") } },
      // These sizes, with labels and padding, are the 72 and 52 pixels above.
      axes: [bottomAxis("x (mm)", { space: 50 }), axis("y (mm)", { size: 40, space: 50 })],
      series: [{}, {}],
      legend: { show: false },
      cursor: {
        x: false,
        drag: { x: false },
        bind: { dblclick: () => null },
        points: { show: false },
      },
      hooks: {
        draw: [(u) => drawMap(u, view)],
        // Another shape needs other ranges, which uPlot takes only once it has finished drawing.
        setSize: [(u) => queueMicrotask(() => u.setData(u.data))],
      },
    },
    [
      [0, 1],
      [null, null],
    ],
  );
  /** @type {(at: import("./zoom.js").Pixel) => Position} */
  const under = ({ x, y }) => ({
    x_mm: plot.posToVal(x, "x"),
    y_mm: plot.posToVal(y, "y"),
  });
  /** @param {typeof lens} next */
  const look = (next) => {
    lens = next;
    plot.setData(plot.data);
  };
  Object.assign(plot.over, { role: "application", ariaLabel: "Map" });
  followGestures(plot.over, {
    drag: (right, down) => {
      const mm = plot.posToVal(1, "x") - plot.posToVal(0, "x");
      look({ ...lens, x_mm: lens.x_mm - right * mm, y_mm: lens.y_mm + down * mm });
    },
    zoom: (factor, around) => {
      // The place under the pointer stays there.
      const [zoom, at] = [Math.max(1, Math.min(500, lens.zoom * factor)), under(around)];
      const moved = (/** @type {"x_mm" | "y_mm"} */ key) =>
        lens[key] + (at[key] - middle(key)) * (1 - lens.zoom / zoom);
      look(zoom === 1 ? WHOLE_MAP : { zoom, x_mm: moved("x_mm"), y_mm: moved("y_mm") });
    },
    click: (at) => onClick?.(under(at)),
    reset: () => look(WHOLE_MAP),
  });

  return (next) => {
    const { weight } = next.measure ?? SCORE;
    const isElsewhere = JSON.stringify(next.bounds) !== JSON.stringify(view.bounds);
    const newRing = next.ring === view.ring ? undefined : next.ring;
    view = { ...next, spots: next.spots.toSorted((a, b) => weight(a) - weight(b)) };
    if (document.getElementById(`${id}-legend`)) showLegend(`${id}-legend`, next.measure ?? SCORE);
    if (isElsewhere) lens = WHOLE_MAP;
    // A ring that would be out of sight draws the map after it.
    const inSight = {
      x_mm: range(plot, "x_mm").map(Number),
      y_mm: range(plot, "y_mm").map(Number),
    };
    if (newRing && !isWithin(inSight, newRing.x_mm, newRing.y_mm, 0)) {
      const moved = (/** @type {"x_mm" | "y_mm"} */ key) => lens[key] + newRing[key] - middle(key);
      lens = { ...lens, x_mm: moved("x_mm"), y_mm: moved("y_mm") };
    }
    look(lens);
  };
}

/**
 * @param {uPlot} plot
 * @param {MapView} view With the worst spots last, so that nothing covers them.
 */
function drawMap(plot, { spots, measure = SCORE, cellMm = 0, boxes = [], labels = [], ring }) {
  sketch(plot, (pen, x, y) => {
    const cover = Math.max(1.5, x(discRadiusMm(spots, cellMm)) - x(0));
    /** @type {(spot: Spot, radius: number) => void} */
    const disc = (spot, radius) => {
      pen.beginPath();
      pen.arc(x(spot[0]), y(spot[1]), radius, 0, 2 * Math.PI);
      pen.fill();
    };
    pen.fillStyle = "#e2eaf2";
    for (const spot of spots) disc(spot, cover);
    for (const spot of spots) {
      pen.fillStyle = colourOf(measure, measure.value(spot));
      disc(spot, measure.weight(spot) <= 1 ? 0.4 * cover : Math.max(2.5, 0.72 * cover));
    }
    Object.assign(pen, { font: FONT, fillStyle: INK.text, textBaseline: "middle" });
    for (const { text, bounds } of labels)
      pen.fillText(text, x(bounds.x_mm[1]) + cover + 12, y(bounds.y_mm[1]));

    pen.strokeStyle = INK.limit;
    pen.lineWidth = 1.5;
    if (ring) {
      pen.beginPath();
      pen.arc(x(ring.x_mm), y(ring.y_mm), cover + 4, 0, 2 * Math.PI);
      pen.stroke();
    }
    pen.setLineDash([5, 4]);
    for (const { x_mm, y_mm } of boxes) {
      const margin = cover + 8;
      const [left, top] = [x(x_mm[0]) - margin, y(y_mm[1]) - margin];
      pen.beginPath();
      pen.roundRect(left, top, x(x_mm[1]) + margin - left, y(y_mm[0]) + margin - top, 8);
      pen.stroke();
    }
  });
}
