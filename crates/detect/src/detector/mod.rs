//! Leads one camera's frames through the intake, the statistics, the charts and the events.

mod backlog;
mod camera;
mod charting;
mod failover;
mod judge;

pub use self::camera::{Detector, DetectorState};
pub use self::charting::Judged;
pub use self::failover::Failover;
