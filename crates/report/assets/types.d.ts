// The data that the pages are given, as far as they use it.

type Level = "good" | "caution" | "attention";
type Position = { x_mm: number; y_mm: number };
type Bounds = { x_mm: number[]; y_mm: number[] };
type Spot = [x_mm: number, y_mm: number, score: number, areaOfExpected?: number];
type Counts = Record<"scored" | "dark" | "unscored" | "missing" | "windows" | "signals", number>;
type Figure = [label: string, value: string, note: string, level?: Level | ""];
/** The title of each diagnosis, by its name. */
type Troubles = Record<string, string>;
type Film = { side: number; frames: string; residual: string };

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
  film: Film | null;
}

type Interval = { least: number; most: number };
type Note = { topic: string; message: string; warning: boolean };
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
  worst_places: WorstPlace[];
  verdict: "clear" | "inspect" | "not_assessed";
  reason: string;
  coverage: number;
  name: string;
  lasers?: { camera: string; share: number }[];
  indications: Indication[];
}

interface ReportPart extends Part {
  x_mm: Interval | null;
  y_mm: Interval | null;
}

interface Indication {
  first_layer: number;
  last_layer: number;
  position: Position | null;
  diagnosis: string;
  basis: string;
  ends?: Position[] | null;
}

type Action = { by: string; comment: string };
type AlarmPlace = Record<"layer" | "first_frame" | "last_frame", number>;

/** What a report and the service both say of an alarm. */
interface AlarmFacts {
  id: number;
  kind: string;
  severity: "warning" | "critical";
  message: string;
  place: (AlarmPlace & { part: number | null; position: Position | null }) | null;
  evidence: { occurrences: number };
  troubles: { diagnosis: string; occurrences: number }[];
  acknowledged: Action | null;
}

type RecurringPlace = Record<"first_layer" | "last_layer" | "peak_score", number> & {
  bounds: Bounds;
};

/** Where a link within a build report leads. */
type Target = { part?: number; layer?: number; frame?: number };

interface BuildData {
  rules: Record<
    "long_frames" | "severe_frames" | "severe_score" | "recurring_layers" | "recurring_score",
    number
  >;
  parts: ReportPart[];
  troubles: Troubles;
  alarms: {
    total: number;
    worst: (Omit<AlarmFacts, "troubles"> & { troubles: Record<string, number> })[];
  };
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
    worst: RecurringPlace[];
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
