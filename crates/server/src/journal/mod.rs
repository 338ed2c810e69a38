//! Writing the journal and reading it back.

pub(crate) mod evidence;
pub(crate) mod layer_coverage;
pub(crate) mod live_cameras;
pub(crate) mod recorder;
pub(crate) mod report;
pub(crate) mod store;
