//! The thread of a camera that has no model, and is only recorded.

use std::sync::Arc;

use crossbeam_channel::Receiver;
use meltwatch_api::v1::{FrameId, Progress, StreamFramesResponse, stream_frames_response::Message};
use meltwatch_detect::Counts;

use crate::lock::lock;
use crate::stream::queue::{Answers, Load, Work};
use crate::stream::session::Session;
use crate::wire;

/// Counts each frame as unscored, and shows the latest, until the stream ends.
pub(super) fn run(session: &Arc<Session>, inbox: &Receiver<Work>) {
    let (mut counts, mut progress, mut connection) =
        (Counts::default(), Progress::default(), None::<Answers>);
    for work in inbox {
        match work {
            Work::Attach { answers, .. } => connection = Some(answers),
            Work::Batch(batch) => {
                counts.unscored += batch.load.len() as u64;
                progress.counts = Some(wire::counts(counts));
                let Load::Frames(frames) = batch.load else { continue };
                if let Some(last) = frames.last() {
                    let index = last.info.index.saturating_sub(batch.index_offset);
                    progress.recorded_through = Some(FrameId { layer: last.info.layer, index });
                }
                lock(&session.live).update(frames, &[], counts, 0);
                let answer =
                    StreamFramesResponse { message: Some(Message::Progress(progress.clone())) };
                if let Some(answers) = &connection {
                    answers.try_send(Ok(answer)).ok();
                }
            }
            Work::Failure(cause) => tracing::warn!(
                camera = session.terms.source.camera,
                "the frames broke off: {cause}"
            ),
            Work::Detach { totals } => {
                connection = None;
                totals.send(progress.clone()).ok();
            }
            Work::End { finished, totals } => {
                session.recording.iter().for_each(|recording| recording.end(finished));
                if let Some(totals) = totals {
                    totals.send(progress).ok();
                }
                return;
            }
        }
    }
}
