// The data that the pages are given, as far as they use it.

type Level = "good" | "caution" | "attention";
type Position = { x_mm: number; y_mm: number };
type Bounds = { x_mm: number[]; y_mm: number[] };
type Spot = [x_mm: number, y_mm: number, score: number, areaOfExpected?: number];
type Counts = Record<"scored" | "dark" | "unscored" | "missing" | "windows" | "signals", number>;

/** One point of the control charts. A limit of 0 is none. */
type Reading = Record<
  "x" | "t2" | "t2Limit" | "s2High" | "s2Upper" | "s2Low" | "s2Lower" | "score",
  number
>;

interface Conclusion {
  level: Level;
  headline: string;
  findings: { level: Level; text: string }[];
}

interface Model {
  id: string;
  format_version: number;
  preset: string;
  width: number;
  height: number;
  bits: number;
  window: number;
  hop: number;
  alpha: number;
  expected: Record<"rate" | "low" | "high" | "windows" | "effective_windows", number>;
  normal: { area_px: number };
  frame_rate_hz: number | null;
  coverage: Record<"x_mm" | "y_mm" | "power_w" | "track_mm", Interval | null>;
  provenance: Record<"seed" | "steps" | "frames" | "windows" | "anomalous_windows", number> & {
    meltwatch_version: string;
    builds: string[];
    device: string;
  };
}

interface Layer {
  number: number;
  counts: Counts;
  events: number;
  peak_score: number;
  mean_area_px: number | null;
  cell_mm: number;
  spans: string;
  spots: string;
}

interface BuildEvent {
  layer: number;
  first_frame: number;
  last_frame: number;
  position: Position | null;
  score: number;
  marked: boolean;
  part: number | null;
  trouble: string;
  reason: string;
  film: { side: number; frames: string; residual: string } | null;
}

type Interval = { least: number; most: number };
type Note = { topic: string; message: string };
type WorstPlace = {
  layer: number;
  first_frame: number;
  position: Position | null;
  diagnosis: string;
};

interface Part {
  part: number;
  inspect_rank: number | null;
  frames_scored: number;
  windows: number;
  signals: number;
  events: number;
  faults: number;
  flagged_mm: number;
  x_mm: Interval | null;
  y_mm: Interval | null;
  worst_places: WorstPlace[];
  verdict: "clear" | "inspect" | "not_assessed";
  reason: string;
  coverage: number;
  name: string;
  lasers?: { camera: string; share: number }[];
  indications: Indication[];
}

interface Indication {
  first_layer: number;
  last_layer: number;
  position: Position | null;
  diagnosis: string;
  basis: string;
}

interface BuildData {
  rules: Record<"long_frames" | "severe_frames" | "severe_score" | "recurring_layers", number>;
  parts: Part[];
  troubles: Record<string, string>;
  notes: Note[];
  name: string;
  model: Model;
  conclusion: Conclusion;
  counts: Counts;
  layers: { bounds: Bounds | null; list: Layer[] };
  events: {
    total: number;
    marked: number;
    worst: BuildEvent[];
  };
  places: {
    total: number;
    worst: { first_layer: number; last_layer: number; bounds: Bounds; peak_score: number }[];
  };
}

interface Histogram {
  name: string;
  /** Whether all but the limits are in terms of the statistic's common logarithm. */
  is_logarithmic: boolean;
  start: number;
  width: number;
  bars: number[];
  beyond: number;
  density: [value: number, density: number][];
  lower: number | null;
  upper: number;
}

interface TrainingData {
  model: Model;
  conclusion: Conclusion;
  side: number;
  losses: { step: number; training: number; held_out: number }[];
  reconstructions: { caption: string; frames: string; reconstructed: string }[];
  dendrogram: { feet: number[][]; height: number }[];
  cut: number | null;
  cluster_sizes: number[];
  clusters: { size: number; anomalous: boolean; frames: string }[];
  histograms: Histogram[];
}

interface Camera {
  machine: string;
  camera: string;
  build: string;
  state: string;
  layer: number | null;
  frames_per_second: number;
  notes: Note[];
  counts: Counts;
}

interface Alarm {
  id: number;
  machine: string;
  camera: string;
  kind: string;
  severity: "warning" | "critical";
  message: string;
  place: { layer: number; position: Position | null } | null;
  evidence: { occurrences: number };
  raised_at: string;
  cleared_at: string | null;
  shelved_until: string | null;
  acknowledged: { by: string } | null;
}

interface Status {
  version: string;
  device: string;
  model: Pick<Model, "id" | "preset" | "alpha">;
  journal_error: string | null;
  cameras: Camera[];
  alarms: Alarm[];
}

interface Live {
  cursor: string;
  frame: { layer: number; index: number; width: number; pixels: string } | null;
  limits: { t2: number; s2_lower: number | null; s2_upper: number } | null;
  chart: Record<"time_s" | "t2" | "s2" | "s2_min" | "score", number>[];
  map: { layer: number; reset: boolean; points: Spot[] };
  parts: Record<string, Bounds>;
}
