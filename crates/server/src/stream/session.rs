//! One stream of one camera, which may outlive several connections.

use std::sync::{Arc, Mutex, OnceLock};
use std::time::Instant;

use meltwatch_alarms::{PartVerdict, ResumePoint, Source};
use meltwatch_api::v1;
use meltwatch_detect::Counts;
use meltwatch_pipeline::Plate;
use serde::Serialize;
use tokio_util::sync::CancellationToken;

use super::live::{Live, LiveView};
use super::order::Order;
use super::queue::{Queue, Work};
use crate::clock::unix_ms;
use crate::lock::lock;
use crate::recording::{Recording, RecordingStatus};
use crate::terms::Terms;
use crate::wire;

#[derive(Debug, Clone)]
pub(crate) enum Phase {
    /// Cancelling the token makes the connection give way to another.
    Connected(CancellationToken),
    Interrupted {
        since: Instant,
    },
    Ended {
        finished: bool,
    },
}

pub(crate) struct Session {
    /// Tells its entries in the journal from those of the camera's other streams.
    pub(crate) stream: u64,
    pub(crate) terms: Terms,
    pub(crate) plate: Plate,
    pub(crate) queue: Queue,
    pub(crate) recording: Option<Recording>,
    pub(crate) phase: Mutex<Phase>,
    /// A connection holds this for as long as it feeds the queue.
    pub(crate) order: Arc<tokio::sync::Mutex<Order>>,
    pub(crate) live: Mutex<Live>,
    /// The time of the last frame, if more were due when a connection last broke. The camera's next
    /// stream inherits it, or one that keeps connecting and sends nothing would never be silent.
    pub(crate) overdue_since: Mutex<Option<Instant>>,
    /// The scoring thread has gone, and the journal has what it gave.
    pub(crate) scored: CancellationToken,
    /// Why, if it went before its time.
    pub(crate) failure: OnceLock<String>,
}

#[derive(Debug, Clone, Serialize)]
pub(crate) struct CameraStatus {
    pub(crate) machine: String,
    pub(crate) camera: String,
    build: String,
    state: &'static str,
    layer: Option<u32>,
    frames_per_second: f64,
    pub(crate) counts: Counts,
    pub(crate) frames_shed: u64,
    pub(crate) queued_bytes: usize,
    pub(crate) connected: bool,
    pub(crate) recording: Option<RecordingStatus>,
    notes: Vec<v1::Note>,
    parts_clear: Vec<u32>,
    parts_to_inspect: Vec<u32>,
    parts_not_assessed: Vec<u32>,
}

impl Session {
    pub(crate) fn phase(&self) -> Phase {
        lock(&self.phase).clone()
    }

    pub(crate) fn is_connected(&self) -> bool {
        matches!(self.phase(), Phase::Connected(_))
    }

    /// Ends the stream if it has been interrupted since before `deadline`.
    pub(crate) fn give_up(&self, deadline: Instant) {
        let mut phase = lock(&self.phase);
        if matches!(*phase, Phase::Interrupted { since } if since <= deadline) {
            *phase = Phase::Ended { finished: false };
            self.queue.send(Work::End { finished: false, totals: None });
        }
    }

    /// The terms, with nothing counted yet.
    pub(crate) fn first_resume_point(&self) -> ResumePoint {
        let Terms { source, stream_id, format, is_live, marks_layer_ends } = self.terms.clone();
        let mut point = ResumePoint::default();
        (point.stream, point.time_ms, point.stream_id) = (self.stream, unix_ms(), stream_id);
        (point.machine, point.camera, point.build) = (source.machine, source.camera, source.build);
        (point.width, point.height, point.pixel_format) =
            (format.width(), format.height(), format.pixels());
        (point.is_live, point.marks_layer_ends) = (is_live, marks_layer_ends);
        point
    }

    pub(crate) fn view(&self, cursor: &str) -> LiveView {
        Live::view(&self.live, cursor)
    }

    pub(crate) fn status(&self) -> CameraStatus {
        let (phase, live) = (self.phase(), lock(&self.live));
        let Source { machine, camera, build } = self.terms.source.clone();
        let frames_per_second = live.frames_per_second();
        let state = match phase {
            Phase::Connected(_) if frames_per_second.is_some() => "streaming",
            Phase::Connected(_) => "paused",
            Phase::Ended { finished: true } => "finished",
            Phase::Interrupted { .. } | Phase::Ended { finished: false } => "disconnected",
        };
        let connected = matches!(phase, Phase::Connected(_));
        let parts =
            |verdict| live.verdicts.iter().filter(|it| it.1 == verdict).map(|it| it.0).collect();
        CameraStatus {
            parts_clear: parts(PartVerdict::Clear),
            parts_to_inspect: parts(PartVerdict::Inspect),
            parts_not_assessed: parts(PartVerdict::NotAssessed),
            machine,
            camera,
            build,
            state,
            layer: live.layer(),
            frames_per_second: frames_per_second.filter(|_| connected).unwrap_or(0.0),
            counts: live.counts,
            frames_shed: live.frames_shed,
            queued_bytes: self.queue.bytes(),
            connected,
            recording: self.recording.as_ref().map(Recording::status),
            notes: live.notes.iter().map(wire::note).collect(),
        }
    }
}
