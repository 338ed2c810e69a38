//! How far the journal has a stream, so that its sender knows which frames it may forget.

use std::sync::{Arc, Mutex};

use meltwatch_api::v1::FrameId;

use crate::lock::lock;

/// The last frame of a stream's latest resume point that has been committed.
#[derive(Debug, Clone, Default)]
pub(crate) struct Recorded(Arc<Mutex<Option<FrameId>>>);

impl Recorded {
    pub(crate) fn get(&self) -> Option<FrameId> {
        *lock(&self.0)
    }
}

/// Each stream's latest resume point that waits for its commit.
#[derive(Debug, Default)]
pub(crate) struct Uncommitted(Vec<(Recorded, FrameId)>);

impl Uncommitted {
    pub(crate) fn push(&mut self, stream: Recorded, last: FrameId) {
        self.0.retain(|(other, _)| !Arc::ptr_eq(&other.0, &stream.0));
        self.0.push((stream, last));
    }

    pub(crate) fn commit(&mut self) {
        self.0.drain(..).for_each(|(stream, last)| *lock(&stream.0) = Some(last));
    }
}
