//! From the moment a window's last frame was due to its verdict's arrival.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

/// Each bucket of the histogram is one percent wider than the one before.
const BUCKET_RATIO: f64 = 1.01;
/// Bounds the memory of a stream that gives no verdicts, such as a dark one.
const MAX_AWAITED: usize = 1 << 16;

/// A batch of consecutive frames that has been sent.
pub(crate) struct Sent {
    pub(crate) layer: u32,
    pub(crate) last_index: u64,
    /// When its last frame was due.
    pub(crate) due: Instant,
}

/// Matches verdicts to the frames that were sent, in constant memory.
pub(crate) struct Latencies {
    frame_period: Duration,
    awaited: VecDeque<Sent>,
    buckets: BTreeMap<i32, u64>,
}

impl Latencies {
    pub(crate) fn new(frame_period: Duration) -> Self {
        Self { frame_period, awaited: VecDeque::new(), buckets: BTreeMap::new() }
    }

    pub(crate) fn sent(&mut self, batch: Sent) {
        let id = |batch: &Sent| (batch.layer, batch.last_index);
        // A batch that is sent again was due when it was first.
        if self.awaited.back().is_some_and(|latest| id(&batch) <= id(latest)) {
            return;
        }
        if self.awaited.len() == MAX_AWAITED {
            self.awaited.pop_front();
        }
        self.awaited.push_back(batch);
    }

    pub(crate) fn arrived(&mut self, layer: u32, last_frame: u64, now: Instant) {
        let is_past = |batch: &mut Sent| (batch.layer, batch.last_index) < (layer, last_frame);
        while self.awaited.pop_front_if(is_past).is_some() {}
        let Some(batch) = self.awaited.front().filter(|batch| batch.layer == layer) else { return };
        let due_earlier_by = self.frame_period.mul_f64((batch.last_index - last_frame) as f64);
        let latency = now.saturating_duration_since(batch.due) + due_earlier_by;
        let bucket = (1e3 * latency.as_secs_f64()).max(1e-3).log(BUCKET_RATIO).ceil();
        *self.buckets.entry(bucket as i32).or_default() += 1;
    }

    /// Rounded up by at most one percent; 0 without verdicts.
    pub(crate) fn quantile_ms(&self, share: f64) -> f64 {
        let rank = (share * self.buckets.values().sum::<u64>() as f64).ceil() as u64;
        let mut below = 0;
        let reaching = self.buckets.iter().find(|(_, count)| {
            below += **count;
            below >= rank
        });
        reaching.map_or(0.0, |(&bucket, _)| BUCKET_RATIO.powi(bucket))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waiting_for_the_rest_of_a_batch_counts() {
        let (ms, due) = (Duration::from_millis(1), Instant::now());
        let mut latencies = Latencies::new(ms);
        latencies.sent(Sent { layer: 1, last_index: 500, due: due - 1000 * ms });
        latencies.sent(Sent { layer: 2, last_index: 99, due });
        for last_frame in 0..100 {
            latencies.arrived(2, last_frame, due + ms);
        }
        for (share, expected_ms) in [(0.5, 50.0), (0.99, 99.0), (1.0, 100.0)] {
            let ratio = latencies.quantile_ms(share) / expected_ms;
            assert!((1.0..=BUCKET_RATIO).contains(&ratio), "{share}: {ratio}");
        }
    }
}
