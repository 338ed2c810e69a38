//! From verdicts to what is put on record: events with their diagnoses, layers and parts.

mod digest;
mod event;
mod output;
mod part_counter;
mod part_counts;
mod plate;
mod reason;
mod recorder;
mod signal_run;
mod symptoms;

pub use self::digest::{LayerDigest, Reading, Span, Spot};
pub use self::event::{Event, Film};
pub use self::output::Output;
pub(crate) use self::part_counter::PartCounter;
pub use self::part_counts::PartCounts;
pub use self::plate::PartMap;
pub(crate) use self::recorder::EventRecorder;
pub use self::signal_run::SignalRun;
pub(crate) use self::symptoms::Diagnoser;
