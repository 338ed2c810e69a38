//! From tens of signals a second to the few alarms that a person should act on, and the journal
//! that keeps them.
//!
//! A [`Monitor`] holds one camera's verdicts against the [`Policy`] and reports [`Finding`]s. The
//! [`Register`] turns those into alarms and takes them through their life cycle. The [`Journal`]
//! makes each change durable, and [`Reader`]s give it out. None of them reads a clock.
//!
//! ```
//! use meltwatch_alarms::{Change, Monitor, Policy, Register, Source, Windowing};
//! use meltwatch_detect::{Cause, Verdict};
//!
//! let policy = Policy::default();
//! let mut monitor = Monitor::new(&policy, Windowing { window: 10, hop: 5, alpha: 0.01 });
//! let mut register = Register::new(&policy, Vec::new(), 0);
//! let source = Source { machine: "m1".into(), camera: "c1".into(), build: "b7".into() };
//!
//! // A thousand signals in a row are one alarm.
//! for first_frame in (0..5000).step_by(5) {
//!     let (last_frame, causes) = (first_frame + 9, vec![Cause::T2].into());
//!     monitor.verdict(&Verdict { first_frame, last_frame, score: 3.0, causes, ..Verdict::default() });
//! }
//! for finding in monitor.take_findings() {
//!     register.report(&source, finding, 0);
//! }
//! let changes = register.take_changes();
//! assert_eq!(changes.iter().filter(|entry| entry.body.change == Change::Raised).count(), 1);
//! ```

mod alarm;
mod blindness;
mod coverage;
mod finding;
mod history;
mod indication;
mod journal;
mod lasers;
mod link;
mod monitor;
mod parts;
mod policy;
mod record;
mod recurrence;
mod register;
mod run;
mod standing_out;
mod storable;
mod trend;
mod windowing;

pub use alarm::{Action, Alarm, AlarmChange, Change, Evidence, Kind, Place, Severity};
pub use blindness::FrameOutcomes;
pub use coverage::{LayerAccount, TrackAccount};
pub use finding::{Finding, Trigger};
pub use history::{History, Print, PrintedPart};
pub use indication::{Basis, Indication};
pub use journal::resume::{ResumeChange, ResumeChanges, ResumePoint};
pub use journal::{
    Batch, BuildRun, BuildSummary, Filter, Heads, Journal, JournalError, Log, Page, Reader, Record,
    Review, Stream, StreamSummary, Subject, back_up,
};
pub use lasers::LaserShare;
pub use link::{LinkMonitor, Silence};
pub use monitor::Monitor;
#[doc(hidden)]
pub use monitor::MonitorState;
pub use parts::{PartRecord, PartTable, PartVerdict, WorstPlace, compare_lasers};
pub use policy::{Policy, PolicyError};
pub use record::{Entry, EventRecord, LayerRecord, ModelSpan, Source};
pub use register::{ActionError, Register};
pub use standing_out::ReportRules;
pub use windowing::Windowing;
