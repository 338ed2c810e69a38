// The data that the pages of advice are given, as far as they use it.

type Limits = Record<"low_c" | "high_c" | "best_c" | "confidence", number>;
type Curve = Record<"start_c" | "beta0" | "beta1", number>;
type Outlook = Record<"age_s" | "temperature_c" | "low_c" | "high_c" | "risk", number> & {
  position: string;
  forecast: Curve;
  layers: number;
  outliers: number;
};

interface Timed extends Record<"dwell_s" | "earliest_s" | "latest_s", number | null> {
  limits: Limits;
  positions: Outlook[];
}

interface DwellData {
  advice: Timed & { last_layer: number };
  charts: {
    position: string;
    times: number[];
    band: number[][];
    fits: { layer: number; curve: Curve; noise_c: number }[];
    readings: number[][];
  }[];
}

interface SpeedData {
  advice: Timed & {
    cost: number | null;
    stretches: Record<"from_mm" | "to_mm" | "speed_mm_s" | "from_s" | "to_s", number>[];
    constant: { speed_mm_s: number; cost: number; temperatures_c: number[] } | null;
    head: { slowest_mm_s: number; fastest_mm_s: number; acceleration_mm_s2: number | null };
  };
  distances: number[];
}

interface AnovaRow extends Record<"f" | "p", number | null> {
  source: string;
  df: number;
  sum_of_squares: number;
}

interface Fitted extends Record<"runs" | "min" | "max" | "adjusted_r2", number> {
  column: string;
  scale: "linear" | "log" | "sqrt";
  coefficients: Record<string, number>;
  standard_errors: Record<string, number>;
  anova: AnovaRow[];
  curvature: AnovaRow | null;
  held_out: Record<"rmse" | "median_relative_error" | "coverage", number> | null;
}

interface Setting {
  predictions: Record<string, { value: number; prediction_interval: number[] }>;
  desirability: number;
}

interface Goal extends Record<"low" | "high", number | null> {
  response: string;
  aim: string | { target: number };
}

interface FactorChart {
  name: string;
  steps: number[];
  through: number;
  runs: number[];
  profiles: number[][][];
}

interface WindowData {
  advice: {
    responses: Record<string, Fitted>;
    goals: Goal[];
    recommendation: Setting | null;
    nearest: Setting | null;
  };
  factors: FactorChart[];
  planes: { x: number; y: number; responses: number[][]; desirability: number[] | null }[];
  responses: { name: string; held_out: number[][] }[];
}
