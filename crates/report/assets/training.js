// The training report.

import { axis, bars, bottomAxis, chart, INK, LOG_SCALE, line, sketch, wideAxis } from "./charts.js";
import { byId, fill, make, showFigures } from "./dom.js";
import { counted, percent, short, whole } from "./format.js";
import { strip } from "./pictures.js";
import { embeddedData, showConclusion, showModel } from "./report.js";

const MEANINGS = new Map([
  ["T²", "Shape (T²)"],
  ["S²", "Residual (S²)"],
]);

/** @type {TrainingData} */
const training = embeddedData();

/**
 * An axis of common logarithms, marked with the values themselves.
 * @type {uPlot.Axis}
 */
const POWERS_OF_TEN = {
  splits: (_plot, _axis, low, high) =>
    Array.from({ length: Math.ceil(high) - Math.floor(low) }, (_, at) => Math.floor(low) + at)
      .flatMap((power) => (high - low > 4 ? [power] : [power, power + Math.log10(3)]))
      .filter((tick) => low <= tick && tick <= high),
  values: (_, ticks) => ticks.map((tick) => short(10 ** tick)),
};

const STILL = { legend: { show: false }, cursor: { show: false } };

/**
 * @param {CanvasRenderingContext2D} pen
 * @param {string} colour
 * @param {number[][]} points
 */
function polyline(pen, colour, points, dashed = false) {
  pen.strokeStyle = colour;
  pen.setLineDash(dashed ? [5, 4] : []);
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
  pen.stroke();
}

/**
 * @param {HTMLElement} container
 * @param {Histogram} histogram
 */
function drawHistogram(container, histogram) {
  const { name, is_logarithmic, start, width, bars: heights, density, lower, upper } = histogram;
  const end = start + width * heights.length;
  const top = 1.2 * Math.max(...heights, ...density.map(([, height]) => height)) || 1;
  /** @param {uPlot} plot */
  const overlay = (plot) =>
    sketch(plot, (pen, x, y) => {
      pen.lineWidth = 1.75;
      polyline(
        pen,
        INK.data,
        density.map(([value, height]) => [x(value), y(height)]),
      );
      pen.lineWidth = 1.25;
      pen.fillStyle = INK.signal;
      for (const limit of lower === null ? [upper] : [lower, upper]) {
        const at = x(is_logarithmic ? Math.log10(limit) : limit);
        polyline(
          pen,
          INK.signal,
          [
            [at, y(0)],
            [at, y(top)],
          ],
          true,
        );
        pen.textAlign = limit === upper ? "right" : "left";
        pen.fillText(
          lower === null ? `limit ${short(limit)}` : short(limit),
          at + (limit === upper ? -5 : 5),
          y(top) + 1,
        );
      }
    });
  chart(
    container,
    {
      ...STILL,
      height: 230,
      scales: { x: { range: [start, end] }, y: { range: [0, top] } },
      axes: [
        bottomAxis(MEANINGS.get(name) ?? name, is_logarithmic ? POWERS_OF_TEN : {}),
        axis(is_logarithmic ? "Density of the logarithm" : "Probability density", { size: 54 }),
      ],
      series: [{}, bars("Windows", INK.pale, 0.9)],
      hooks: { draw: [overlay] },
    },
    [heights.map((_, bin) => start + (bin + 0.5) * width), heights],
  );
}

function showHistograms() {
  const containers = training.histograms.map(() => make("div", ""));
  fill("histograms", ...containers);
  training.histograms.forEach((histogram, at) => {
    drawHistogram(containers[at], histogram);
    if (histogram.beyond > 0) {
      containers[at].append(
        make("small", "caption", `${counted(histogram.beyond, "window")} further right`),
      );
    }
  });
}

function showLosses() {
  const { losses } = training;
  if (losses.length === 0) {
    return fill("losses", make("p", "empty", "The network was taken from another model."));
  }
  const look = { width: 2, points: { show: losses.length < 3 } };
  chart(
    byId("losses"),
    {
      height: 470,
      scales: { y: LOG_SCALE },
      axes: [bottomAxis("Optimiser steps"), wideAxis("Loss (no unit)")],
      series: [
        { label: "Step" },
        line("Training", INK.data, look),
        line("Held out", INK.signal, { ...look, dash: [6, 4] }),
      ],
    },
    [losses.map((at) => at.step), losses.map((at) => at.training), losses.map((at) => at.held_out)],
  );
}

function showReconstructions() {
  /** @type {(label: string, frames: string) => HTMLElement} */
  const row = (label, frames) =>
    make("div", "labelled", make("small", "", label), strip(frames, training.side, label));
  const samples = training.reconstructions.map(({ caption, frames, reconstructed }) =>
    make(
      "figure",
      "",
      make("figcaption", "", caption),
      row("Camera", frames),
      row("Rebuilt", reconstructed),
    ),
  );
  fill("reconstructions", ...samples);
}

function showDendrogram() {
  const { dendrogram, cut } = training;
  if (dendrogram.length === 0) {
    return fill("dendrogram", make("p", "empty", "The windows were not clustered."));
  }
  // With room for the label of the cut.
  const right = 1.09 * (dendrogram.length + 1);
  const top = 1.08 * Math.max(cut ?? 0, ...dendrogram.map((join) => join.height)) || 1;
  /** @param {uPlot} plot */
  const tree = (plot) =>
    sketch(plot, (pen, x, y) => {
      for (const {
        feet: [a, b],
        height,
      } of dendrogram) {
        const corners = [a, [a[0], height], [b[0], height], b];
        const colour = cut !== null && height > cut ? INK.text : INK.data;
        polyline(
          pen,
          colour,
          corners.map(([across, up]) => [x(across), y(up)]),
        );
      }
      if (cut === null) return;
      pen.lineWidth = 1.5;
      polyline(
        pen,
        INK.signal,
        [
          [x(-1), y(cut)],
          [x(right), y(cut)],
        ],
        true,
      );
      Object.assign(pen, { fillStyle: INK.signal, textAlign: "right", textBaseline: "bottom" });
      pen.fillText(`cut ${short(cut)}`, x(right) - 2, y(cut) - 3);
    });
  const leaves = { size: 6, values: () => [], grid: { show: false } };
  chart(
    byId("dendrogram"),
    {
      ...STILL,
      height: 280,
      scales: { x: { range: [-1, right] }, y: { range: [0, top] } },
      axes: [
        bottomAxis(`The highest ${counted(dendrogram.length, "join")}`, leaves),
        axis("Distance between clusters"),
      ],
      series: [{}, {}],
      hooks: { draw: [tree] },
    },
    [
      [0, right],
      [null, null],
    ],
  );
}

function showClusters() {
  const samples = training.clusters.map(({ size, anomalous, frames }) => {
    const badge = make(
      "span",
      anomalous ? "badge attention" : "badge",
      anomalous ? "anomalous" : "normal",
    );
    const caption = make("figcaption", "", badge, ` ${counted(size, "window")}`);
    return make("figure", "", caption, strip(frames, training.side, "A window of the cluster"));
  });
  fill("clusters", ...samples);

  const sizes = training.cluster_sizes;
  if (sizes.length === 0) return;
  chart(
    byId("cluster-sizes"),
    {
      ...STILL,
      height: 280,
      scales: {
        x: { range: [0.3, sizes.length + 0.7] },
        y: { distr: 3, range: [0.7, 1.5 * sizes[0]] },
      },
      axes: [
        bottomAxis("Cluster, largest first", {
          space: 40,
          incrs: [1, 2, 5, 10, 20, 50, 100, 500, 1000],
        }),
        wideAxis("Windows"),
      ],
      series: [{}, bars("Windows", INK.data)],
    },
    [sizes.map((_, rank) => rank + 1), sizes],
  );
}

const { expected, provenance } = training.model;
showConclusion("Training report", `Model ${training.model.id}`, training.conclusion);
showFigures([
  [
    "Expected false signals",
    percent(expected.rate),
    `${percent(expected.low)} to ${percent(expected.high)} at 95 %`,
  ],
  [
    "Held-out windows",
    whole(expected.windows),
    `worth ${whole(expected.effective_windows)} independent ones`,
  ],
  ["Training windows", whole(provenance.windows), `from ${counted(provenance.frames, "frame")}`],
  [
    "Set aside as anomalous",
    whole(provenance.anomalous_windows),
    `${percent(provenance.anomalous_windows, provenance.windows)} of the windows`,
  ],
  ["Normal pool", `${short(training.model.normal.area_px)} px`, "mean area of the bright core"],
]);
showHistograms();
showLosses();
showReconstructions();
showDendrogram();
showClusters();
showModel(training.model);
