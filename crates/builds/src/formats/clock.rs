//! When the frames of a file were taken.

use std::sync::Arc;

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Clock {
    /// A time in ns for each frame, from any origin.
    Stamps(Arc<[u64]>),
    /// The rate in Hz that the camera was set to.
    Rate(f64),
}

impl Clock {
    /// `None` unless the times rise.
    pub(crate) fn stamps(times_ns: Vec<u64>) -> Option<Self> {
        let rise = times_ns.is_sorted() && times_ns.first() < times_ns.last();
        rise.then(|| Self::Stamps(times_ns.into()))
    }

    /// `None` for a rate that no camera has.
    pub(crate) fn rate(hz: f64) -> Option<Self> {
        (0.01..=1e9).contains(&hz).then_some(Self::Rate(hz))
    }

    /// The clock of files that continue each other, if theirs go together.
    pub(crate) fn join(clocks: &[Self]) -> Option<Self> {
        let mut times_ns = Vec::new();
        for clock in clocks {
            match clock {
                Self::Stamps(stamps) => times_ns.extend_from_slice(stamps),
                Self::Rate(_) => return clocks.iter().all(|c| c == clock).then(|| clock.clone()),
            }
        }
        Self::stamps(times_ns)
    }

    /// The time since the first frame.
    pub(crate) fn time_ns(&self, index: u64) -> Option<u64> {
        match self {
            Self::Stamps(stamps) => Some(stamps.get(index as usize)? - stamps[0]),
            Self::Rate(hz) => Some((index as f64 * 1e9 / hz).round() as u64),
        }
    }
}
