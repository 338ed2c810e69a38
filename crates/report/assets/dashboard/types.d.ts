// What the service's routes answer, as far as the dashboard uses it.

type CameraName = { machine: string; camera: string };
type Run = { machine: string; build: string; run?: number };
type Recording = { frames: number; dropped: number; error: string | null };
type ServedModel = Pick<Model, "id" | "preset" | "alpha">;

interface Camera
  extends CameraName,
    Record<"parts_clear" | "parts_to_inspect" | "parts_not_assessed", number[]> {
  build: string;
  state: string;
  layer: number | null;
  frames_per_second: number;
  notes: Note[];
  counts: Counts;
  recording: Recording | null;
}

interface Alarm extends AlarmFacts, CameraName {
  sequence: number;
  build: string;
  active: boolean;
  raised_at: string;
  cleared_at: string | null;
  shelved_until: string | null;
  shelved: Action | null;
  acknowledged: (Action & { time: string }) | null;
}

interface Status {
  version: string;
  device: string;
  model: ServedModel | null;
  camera_models: Record<string, ServedModel>;
  journal_error: string | null;
  undelivered: Record<string, string>;
  cameras: Camera[];
  alarms: Alarm[];
}

interface Live {
  cursor: string;
  frame: { layer: number; index: number; width: number; pixels: string } | null;
  limits: { t2: number; s2_lower: number | null; s2_upper: number } | null;
  chart: Record<"time_s" | "t2" | "s2" | "s2_min" | "score", number>[];
  map: { layer: number | null; reset: boolean; points: Spot[] };
  parts: Record<string, Bounds>;
}

interface BuildSummary extends Run, Record<"started_unix_ms" | "layers" | "alarms", number> {
  verdicts: Record<Part["verdict"], number>;
}

interface ServedPart extends Part {
  least: Position | null;
  most: Position | null;
  indications: (Indication & Record<"strength" | "length_mm", number>)[];
}

interface Mark
  extends Action,
    Record<"sequence" | "time_unix_ms" | "first_layer" | "last_layer", number>,
    Record<"first_frame" | "last_frame" | "part", number | null> {
  camera: string;
  subject: "event" | "indication";
  position: Position | null;
  judgement: "real" | "false" | "unsure";
  trouble: string;
}

type Measures = Record<"pool_area_ratio" | "signal_rate", number | null>;
type PrintedPart = Measures & Pick<Part, "part" | "verdict">;

interface Print extends Measures {
  build: string;
  run: number;
  started_unix_ms: number;
  model_id: string | null;
  notes: Note[];
  parts: PrintedPart[];
}

interface BuildReview extends Run {
  parts: ServedPart[];
  alarms: Alarm[];
  marks: Mark[];
  history: { prints: Print[]; trends: string[] };
}

interface Evidence {
  alarm: Alarm;
  event:
    | (AlarmPlace & {
        sequence: number;
        reason: string;
        diagnosis: string;
        peak: { position: Position | null };
      })
    | null;
  film: Film | null;
  chart: { first_frames: number[]; scores: number[] };
  outline: number[][];
  part: ServedPart | null;
  indication: Indication | null;
  mark: Mark | null;
}
