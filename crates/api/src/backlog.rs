//! The batches that a sender keeps: those it has yet to send, and those it may have to send again.

use std::collections::VecDeque;
use std::time::Instant;

use crate::Outgoing;
use crate::v1::{Commanded, FrameBatch, FrameId, FrameInfo};

/// What any batch costs, so that empty ones are bounded too.
const BATCH_BYTES: usize = 256;
const MAX_LAST_FRAMES: usize = 16;

#[derive(Debug)]
struct BufferedBatch {
    batch: FrameBatch,
    commanded: Option<Commanded>,
    arrived: Instant,
    was_sent: bool,
}

impl BufferedBatch {
    fn bytes(&self) -> usize {
        self.batch.pixels.len() + size_of::<FrameInfo>() * self.batch.frames.len() + BATCH_BYTES
    }

    /// Whether it has anything for a service whose last frame is `after`.
    fn follows(&self, after: Option<FrameId>) -> bool {
        let FrameBatch { layer, frames, ends_layer, .. } = &self.batch;
        let end = frames.last().filter(|_| !ends_layer).map_or(u64::MAX, |frame| frame.index);
        after.is_none_or(|after| (*layer, end) > (after.layer, after.index))
    }
}

/// The latest batches, in order and within a number of bytes.
#[derive(Debug, Default)]
pub(crate) struct Backlog {
    room_bytes: usize,
    keeps_sent: bool,
    kept: VecDeque<BufferedBatch>,
    bytes: usize,
    /// How many of them have gone over this connection, or need not.
    passed: usize,
    passed_bytes: usize,
    /// The last frame that the service had when this connection began.
    resume_after: Option<FrameId>,
    /// The last frame of each of the latest layers that had to go. Without it, the service could
    /// not count the frames that it has missed.
    last_frames: VecDeque<BufferedBatch>,
    /// Each frame counts once, however often it is sent.
    pub(crate) frames_taken: u64,
    pub(crate) frames_sent: u64,
    /// The frames that went because the journal had them.
    frames_forgotten: u64,
    /// Those of them that went before the service last began the stream, and its counts, anew.
    pub(crate) frames_of_earlier_streams: u64,
}

impl Backlog {
    pub(crate) fn new(room_bytes: usize, keeps_sent: bool) -> Self {
        Self { room_bytes, keeps_sent, ..Self::default() }
    }

    /// The oldest batches make room, whether or not they have been sent.
    pub(crate) fn push(&mut self, Outgoing { batch, commanded, arrived }: Outgoing) {
        self.frames_taken += batch.frames.len() as u64;
        let kept = BufferedBatch { batch, commanded, arrived, was_sent: false };
        self.bytes += kept.bytes();
        self.kept.push_back(kept);
        while self.bytes > self.room_bytes && self.kept.len() > 1 {
            self.drop_oldest();
        }
    }

    /// Whether more would soon push out a batch that has not been sent.
    pub(crate) fn is_full(&self) -> bool {
        self.bytes - self.passed_bytes > self.room_bytes / 8 * 7
    }

    /// How many frames the next batch to send has, and when it arrived.
    pub(crate) fn peek(&self) -> Option<(usize, Instant)> {
        self.kept.get(self.passed).map(|next| (next.batch.frames.len(), next.arrived))
    }

    /// What goes before the next batch.
    pub(crate) fn commanded(&self) -> Option<Commanded> {
        self.kept.get(self.passed)?.commanded.clone()
    }

    /// The next batch to send, without frames that the service has.
    pub(crate) fn next(&mut self) -> Option<FrameBatch> {
        let next = self.kept.get_mut(self.passed)?;
        let is_repeat = |frame: &FrameInfo| {
            let id = (next.batch.layer, frame.index);
            self.resume_after.is_some_and(|after| id <= (after.layer, after.index))
        };
        let batch = from_frame(&next.batch, next.batch.frames.partition_point(is_repeat));
        self.resume_after = None;
        if !std::mem::replace(&mut next.was_sent, true) {
            self.frames_sent += batch.frames.len() as u64;
        }
        (self.passed, self.passed_bytes) = (self.passed + 1, self.passed_bytes + next.bytes());
        if !self.keeps_sent {
            self.drop_oldest();
        }
        Some(batch)
    }

    /// Goes back to what follows the last frame that the service has.
    pub(crate) fn rewind(&mut self, resume_after: Option<FrameId>) {
        let is_missed = |last: &BufferedBatch| {
            let id = (last.batch.layer, last.batch.frames[0].index);
            resume_after.is_some_and(|after| id > (after.layer, after.index))
        };
        while let Some(last) = self.last_frames.pop_back_if(|last| is_missed(last)) {
            self.bytes += last.bytes();
            self.kept.push_front(last);
        }
        self.passed = match resume_after.and_then(|after| self.find(after)) {
            Some(at) => at,
            None => self.kept.iter().take_while(|kept| !kept.follows(resume_after)).count(),
        };
        if resume_after.is_none() {
            self.frames_of_earlier_streams = self.frames_forgotten;
        }
        self.passed_bytes = self.kept.range(..self.passed).map(BufferedBatch::bytes).sum();
        self.resume_after = resume_after;
    }

    /// Drops the batches before the one that holds `recorded`, which the service will never ask for.
    pub(crate) fn forget_before(&mut self, recorded: FrameId) {
        for _ in 0..self.find(recorded).filter(|&at| at < self.passed).unwrap_or(0) {
            self.frames_forgotten += self.kept[0].batch.frames.len() as u64;
            self.drop_oldest();
        }
    }

    /// The first batch that holds `frame`. Comparing indices would fail where a counter wraps.
    fn find(&self, frame: FrameId) -> Option<usize> {
        self.kept.iter().position(|BufferedBatch { batch, .. }| {
            batch.layer == frame.layer && batch.frames.iter().any(|it| it.index == frame.index)
        })
    }

    fn drop_oldest(&mut self) {
        let Some(oldest) = self.kept.pop_front() else { return };
        self.bytes -= oldest.bytes();
        if self.passed > 0 {
            (self.passed, self.passed_bytes) =
                (self.passed - 1, self.passed_bytes - oldest.bytes());
        }
        let is_last = self.kept.front().is_some_and(|BufferedBatch { batch: next, .. }| {
            next.layer != oldest.batch.layer || next.frames.is_empty()
        });
        if let Some(last) = oldest.batch.frames.len().checked_sub(1).filter(|_| is_last) {
            let mut batch = from_frame(&oldest.batch, last);
            // A copy, or the one frame would keep all its neighbours in memory.
            batch.pixels = batch.pixels.to_vec().into();
            if self.last_frames.len() == MAX_LAST_FRAMES {
                self.last_frames.pop_front();
            }
            self.last_frames.push_back(BufferedBatch { batch, ..oldest });
        }
    }
}

fn from_frame(batch: &FrameBatch, first: usize) -> FrameBatch {
    let frame_bytes = batch.pixels.len() / batch.frames.len().max(1);
    FrameBatch {
        frames: batch.frames[first..].to_vec(),
        pixels: batch.pixels.slice(first * frame_bytes..),
        ..*batch
    }
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use super::*;

    /// Frames of a thousand bytes, each filled with its index.
    fn push(backlog: &mut Backlog, layer: u32, indices: Range<u8>) {
        let info = |index: u8| FrameInfo { index: index.into(), ..FrameInfo::default() };
        let pixels: Vec<u8> = indices.clone().flat_map(|index| [index; 1000]).collect();
        let frames = indices.map(info).collect();
        let batch = FrameBatch { layer, frames, pixels: pixels.into(), ends_layer: false };
        backlog.push(Outgoing { batch, commanded: None, arrived: Instant::now() });
    }

    fn drain(backlog: &mut Backlog) -> Vec<(u32, u8)> {
        let mut frames = Vec::new();
        while let Some(batch) = backlog.next() {
            for (frame, pixels) in batch.frames.iter().zip(batch.pixels.chunks(1000)) {
                assert_eq!(frame.index, u64::from(pixels[0]));
                frames.push((batch.layer, pixels[0]));
            }
        }
        frames
    }

    #[test]
    fn it_goes_on_after_any_frame_even_one_before_the_previous_resumption() {
        let mut backlog = Backlog::new(1 << 20, true);
        push(&mut backlog, 1, 0..10);
        push(&mut backlog, 1, 10..20);
        assert_eq!(drain(&mut backlog).len(), 20);
        for index in (0..20).rev() {
            backlog.rewind(Some(FrameId { layer: 1, index: index.into() }));
            assert_eq!(drain(&mut backlog), Vec::from_iter((index + 1..20).map(|at| (1, at))));
        }
        assert_eq!((backlog.frames_taken, backlog.frames_sent), (20, 20));
    }

    #[test]
    fn what_is_recorded_is_forgotten_but_nothing_after_it_even_across_a_wrap() {
        let mut backlog = Backlog::new(1 << 20, true);
        for indices in [230..240, 240..250, 0..10, 10..20] {
            push(&mut backlog, 1, indices);
        }
        drain(&mut backlog);
        let mut first_kept_after = |index| {
            backlog.forget_before(FrameId { layer: 1, index });
            backlog.kept[0].batch.frames[0].index
        };
        assert_eq!([239, 245, 245, 99, 9].map(&mut first_kept_after), [230, 240, 240, 240, 0]);
        backlog.rewind(None);
        assert_eq!(drain(&mut backlog), Vec::from_iter((0..20).map(|index| (1, index))));
        assert_eq!(backlog.frames_of_earlier_streams, 20);
    }

    #[test]
    fn it_goes_on_after_a_frame_on_either_side_of_a_wrap() {
        let mut backlog = Backlog::new(1 << 20, true);
        for indices in [230..240, 240..250, 0..10, 10..20] {
            push(&mut backlog, 1, indices);
        }
        let all = drain(&mut backlog);
        for (at, &(layer, index)) in all.iter().enumerate() {
            backlog.rewind(Some(FrameId { layer, index: index.into() }));
            assert_eq!(drain(&mut backlog), all[at + 1..], "after {index}");
        }
    }

    #[test]
    fn of_layers_that_do_not_fit_the_last_frame_is_kept() {
        let mut backlog = Backlog::new(15_000, true);
        for layer in 1..=3 {
            push(&mut backlog, layer, 0..10);
            push(&mut backlog, layer, 10..20);
        }
        backlog.rewind(Some(FrameId { layer: 1, index: 4 }));
        let latest = (10..20).map(|index| (3, index));
        assert_eq!(
            drain(&mut backlog),
            Vec::from_iter([(1, 19), (2, 19)].into_iter().chain(latest))
        );
        assert_eq!((backlog.frames_taken, backlog.frames_sent), (60, 12));
    }
}
