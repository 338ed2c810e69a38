//! The state from which a stream goes on after a restart.

use meltwatch_alarms::ResumePoint;
use meltwatch_detect::LayerDigest;

/// What the journal has of a stream from before a restart.
pub(crate) type Restored = (ResumePoint, LayerDigest);
