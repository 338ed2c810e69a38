//! Where a stream's batches come from, and when each is due.

use std::time::{Duration, Instant};

use meltwatch_frames::{Frame, FrameFormat};
use tokio::sync::mpsc;

use crate::v1::{self, Commanded, FrameBatch};

const BATCH_BYTES: usize = 1 << 20;
const MAX_BATCH_FRAMES: usize = 1024;
/// A live camera's backlog is sent this many times as fast as it came. All at once, it would be shed.
const CATCH_UP_SPEED: u32 = 2;
/// A pause within the backlog is cut to this.
const LONGEST_CATCH_UP_WAIT: Duration = Duration::from_millis(50);

/// Batches of one camera, in order. The stream ends when the channel is closed.
#[doc(hidden)]
#[derive(Debug)]
pub struct Source {
    pub format: FrameFormat,
    pub timing: Timing,
    pub marks_layer_ends: bool,
    pub batches: mpsc::Receiver<Outgoing>,
}

/// A batch on its way.
#[doc(hidden)]
#[derive(Debug)]
pub struct Outgoing {
    pub batch: FrameBatch,
    /// What is sent just before it.
    pub commanded: Option<Commanded>,
    /// When its last frame was there.
    pub arrived: Instant,
}

impl Outgoing {
    /// Of `frames` in one `layer`, which have just arrived.
    pub fn new(frames: &[Frame], layer: u32, ends_layer: bool) -> Self {
        let batch = FrameBatch { layer, ends_layer, ..FrameBatch::pack(frames) };
        Self { batch, commanded: Commanded::pack(frames), arrived: Instant::now() }
    }
}

impl Source {
    /// Shorter than any recoating, and longer than any jump of the laser.
    pub const LAYER_PAUSE: Duration = Duration::from_secs(1);

    /// How long frames may wait for others to share their batch: short beside the latency that
    /// matters, long beside the cost of a message.
    pub const BATCH_TIME: Duration = Duration::from_millis(2);

    /// The most frames that a batch should have.
    pub fn batch_frames(format: FrameFormat) -> usize {
        (BATCH_BYTES / format.byte_len()).clamp(1, MAX_BATCH_FRAMES)
    }
}

/// What sets the pace of a [`Source`].
#[doc(hidden)]
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Timing {
    /// The service.
    Recording,
    /// The sender, which plays a frame after each such period. It pauses while the service is away.
    Played(Duration),
    /// A camera, which waits for nothing.
    Live,
}

impl Timing {
    pub(crate) fn pace(self) -> v1::Pace {
        if self == Self::Recording { v1::Pace::Recording } else { v1::Pace::Live }
    }

    pub(crate) fn frame_period(self) -> Duration {
        if let Self::Played(period) = self { period } else { Duration::ZERO }
    }
}

/// Says when each batch of one connection is due.
#[derive(Debug)]
pub(crate) struct Pacer {
    timing: Timing,
    began: Instant,
    /// When the previous batch was due, and when it had arrived.
    previous: Option<(Instant, Instant)>,
}

impl Pacer {
    pub(crate) fn new(timing: Timing, began: Instant) -> Self {
        Self { timing, began, previous: None }
    }

    /// When to send the next batch, which has this many frames and arrived then.
    pub(crate) fn due(&self, (frames, arrived): (usize, Instant)) -> Instant {
        match (self.timing, self.previous) {
            (Timing::Played(period), None) => self.began + period * frames.saturating_sub(1) as u32,
            (Timing::Played(period), Some((due, _))) => due + period * frames as u32,
            (Timing::Live, Some((due, arrived_before))) => {
                let wait = arrived.saturating_duration_since(arrived_before) / CATCH_UP_SPEED;
                due + wait.min(LONGEST_CATCH_UP_WAIT)
            }
            (Timing::Live | Timing::Recording, _) => self.began,
        }
    }

    /// The next batch is being sent. Gives the moment from which its latency counts.
    pub(crate) fn advance(&mut self, next @ (_, arrived): (usize, Instant)) -> Instant {
        let due = self.due(next);
        self.previous = Some((due, arrived));
        match self.timing {
            Timing::Recording => Instant::now(),
            Timing::Played(_) => due,
            Timing::Live => arrived,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_live_backlog_is_caught_up_at_twice_its_pace_and_without_its_pauses() {
        let (start, ms) = (Instant::now(), Duration::from_millis(1));
        let reconnected = start + 60_000 * ms;
        let mut pacer = Pacer::new(Timing::Live, reconnected);
        let waits = [0, 4, 8, 59_000, 59_004].map(|arrived_ms| {
            let next = (30, start + arrived_ms * ms);
            let due = pacer.due(next);
            pacer.advance(next);
            (due - reconnected).as_millis()
        });
        assert_eq!(waits, [0, 2, 4, 54, 56]);
    }
}
