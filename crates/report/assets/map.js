// A layer seen from above, true to scale, with each window coloured by its score.

import { axis, bottomAxis, chart, INK, sketch } from "./charts.js";
import { byId, fill, make } from "./dom.js";
import { rampColour } from "./pictures.js";

/**
 * Cool within the limits; beyond them ever darker, which needs no sense of hue.
 * @type {import("./pictures.js").Ramp}
 */
const SCORE_RAMP = [
  [0, 208, 221, 233],
  [0.99, 180, 200, 219],
  [1, 250, 222, 130],
  [2, 248, 180, 65],
  [5, 230, 100, 40],
  [20, 160, 30, 80],
  [50, 60, 12, 85],
];

/** @param {number} score */
function scoreColour(score) {
  return `rgb(${rampColour(SCORE_RAMP, score).map(Math.round)})`;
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

/** @typedef {{ bounds: Bounds, spots: Spot[], cellMm?: number, boxes?: Bounds[], ring?: Position | null }} MapView */

/**
 * Fills #map and #map-legend.
 * @param {number} height
 * @param {(at: Position) => void} [onClick]
 * @returns {(view: MapView) => void} Shows another view.
 */
export function layerMap(height, onClick) {
  /** @type {MapView} */
  let view = { bounds: { x_mm: [-1, 1], y_mm: [-1, 1] }, spots: [] };

  /** @type {(plot: uPlot, along: "x_mm" | "y_mm") => uPlot.Range.MinMax} */
  const range = (plot, along) => {
    const pixels = { x_mm: plot.width - 72, y_mm: plot.height - 52 };
    const mmPerPixel = (/** @type {"x_mm" | "y_mm"} */ key) =>
      (1.04 * (view.bounds[key][1] - view.bounds[key][0]) + 0.8) / pixels[key];
    const half = (Math.max(mmPerPixel("x_mm"), mmPerPixel("y_mm")) * pixels[along]) / 2;
    const middle = (view.bounds[along][0] + view.bounds[along][1]) / 2;
    return [middle - half, middle + half];
  };
  const plot = chart(
    byId("map"),
    {
      height,
      scales: { x: { range: (u) => range(u, "x_mm") }, y: { range: (u) => range(u, "y_mm") } },
      // These sizes, with labels and padding, are the 72 and 52 pixels above.
      axes: [bottomAxis("x (mm)", { space: 50 }), axis("y (mm)", { size: 40, space: 50 })],
      series: [{}, {}],
      legend: { show: false },
      cursor: { x: false, drag: { x: false }, points: { show: false } },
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
  plot.over.addEventListener("click", ({ offsetX, offsetY }) =>
    onClick?.({ x_mm: plot.posToVal(offsetX, "x"), y_mm: plot.posToVal(offsetY, "y") }),
  );

  const keys = [0.3, 1, 2, 5, 20, 50].map((score) => {
    const swatch = make("i", "");
    swatch.style.background = scoreColour(score);
    return make("span", "", swatch, score < 1 ? "within limits" : String(score));
  });
  fill("map-legend", "Score", ...keys);

  return (next) => {
    view = { ...next, spots: next.spots.toSorted((a, b) => a[2] - b[2]) };
    plot.setData(plot.data);
  };
}

/**
 * @param {uPlot} plot
 * @param {MapView} view With the worst spots last, so that nothing covers them.
 */
function drawMap(plot, { spots, cellMm = 0, boxes = [], ring }) {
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
      pen.fillStyle = scoreColour(spot[2]);
      disc(spot, spot[2] < 1 ? 0.4 * cover : Math.max(2.5, 0.72 * cover));
    }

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
