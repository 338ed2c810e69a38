// The data that the page of advice on power is given, as far as it uses it.

interface LayerAdvice
  extends Record<"variation_planned" | "variation_advised" | "model_error", number> {
  file: string;
  layer: number;
  target_px: number;
  least_power_w: number;
  most_power_w: number;
  at_limit: number;
  problem: string | null;
}

interface PowerAdvice extends Record<"frames" | "faulty_frames", number> {
  learned_layers: number[];
  options: { limit: number; per: string };
  layers: LayerAdvice[];
}

/** The x and y, the area under the plan and under the advice, and the power, at each point. */
type PowerTrack = Float32Array[];
