//! Begins a camera's stream or resumes it, within the limit on cameras.

use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use meltwatch_pipeline::Plate;
use tokio_util::sync::CancellationToken;

use super::scorer;
use crate::clock::unix_ms;
use crate::lock::lock;
use crate::recording::Recording;
use crate::refusal::{Reason, Refusal};
use crate::shared::Shared;
use crate::stream::live::Live;
use crate::stream::order::{Order, Position};
use crate::stream::queue::Queue;
use crate::stream::registry::{is_awaited, is_camera};
use crate::stream::restored::Restored;
use crate::stream::session::{Phase, Session};
use crate::terms::Terms;

/// Resumes the stream that `terms` names, or begins a new one. `replaced` will be cancelled if
/// yet another connection resumes it.
pub(super) fn connect(
    shared: &Arc<Shared>,
    mut terms: Terms,
    replaced: &CancellationToken,
) -> Result<Arc<Session>, Refusal> {
    let mut sessions = lock(&shared.cameras.sessions);
    if shared.draining.is_cancelled() {
        return Err(Refusal::shutting_down());
    }
    if let Some(session) = resume(&sessions, &terms, replaced)? {
        return Ok(session);
    }
    if lock(&shared.cameras.finished).iter().any(|earlier| terms.name(earlier)) {
        return Err(has_finished(&terms));
    }
    if terms.source.camera.is_empty() {
        terms.source.camera = free_name(&sessions, &terms.source.machine);
    }
    // Checked under the lock, which a change of model takes too.
    let fits = shared.models.borrow().check(&terms.source.camera, terms.format);
    fits.map_err(|cause| Reason::Invalid.because(cause))?;
    let plate = plate_of(&sessions, &terms);
    let overdue_since = (sessions.iter())
        .filter(|earlier| earlier.terms.source == terms.source && earlier.terms.is_live)
        .find(|earlier| matches!(earlier.phase(), Phase::Interrupted { .. }))
        .and_then(|earlier| *lock(&earlier.overdue_since));
    make_room(&mut sessions, &terms, shared.config.limits.cameras)?;

    let stream = shared.cameras.next_stream.fetch_add(1, Ordering::Relaxed);
    let phase = Phase::Connected(replaced.clone());
    let session = begin(shared, stream, (terms, plate), phase, overdue_since, None)?;
    sessions.push(Arc::clone(&session));
    Ok(session)
}

/// Takes up the streams that the previous run of the service left unfinished, as if their
/// connections had just broken.
pub(crate) fn restore(shared: &Arc<Shared>, points: Vec<Restored>) {
    let (mut sessions, limits) = (lock(&shared.cameras.sessions), shared.config.limits);
    // Without a model they wait for a later start that has one.
    for (point, digest) in points.into_iter().filter(|_| shared.models.borrow().usual.is_some()) {
        let Ok(terms) = Terms::restore(&point) else { continue };
        if point.is_finished {
            let age = Duration::from_millis(unix_ms().saturating_sub(point.time_ms));
            lock(&shared.cameras.finished).extend((age < limits.resume_within).then_some(terms));
            continue;
        }
        let (stream, now) = (point.stream, Instant::now());
        let is_overdue = point.open_layer.is_some() || !terms.marks_layer_ends;
        let fits = shared.models.borrow().check(&terms.source.camera, terms.format).is_ok();
        let plate = plate_of(&sessions, &terms);
        let restored = make_room(&mut sessions, &terms, limits.cameras).and_then(|()| {
            let (phase, overdue_since) =
                (Phase::Interrupted { since: now }, is_overdue.then_some(now));
            begin(shared, stream, (terms, plate), phase, overdue_since, Some((point, digest)))
        });
        match restored {
            Ok(session) if fits => sessions.push(session),
            Ok(session) => session.give_up(now),
            Err(refusal) => tracing::warn!(stream, "a stream cannot be resumed: {refusal}"),
        }
    }
}

fn begin(
    shared: &Arc<Shared>,
    stream: u64,
    (terms, plate): (Terms, Plate),
    phase: Phase,
    overdue_since: Option<Instant>,
    restored: Option<Restored>,
) -> Result<Arc<Session>, Refusal> {
    let position = restored.as_ref().map_or_else(Position::default, |(point, _)| Position {
        last: Some((point.last.0, point.last.1.saturating_sub(point.index_offset))),
        offset: point.index_offset,
        layer_has_ended: point.open_layer.is_none(),
        may_repeat: true,
    });
    let (queue, inbox) = Queue::new(terms.is_live, shared.config.limits.queue_bytes);
    let no_thread = |error| Reason::Full.because(format!("cannot start a thread: {error}"));
    let model = shared.models.borrow().of(&terms.source.camera).map(|it| Arc::clone(&it.model));
    let recording =
        shared.recordings.as_ref().map(|it| Recording::begin(it, (stream, &terms), model));
    let session = Arc::new(Session {
        stream,
        recording: recording.transpose().map_err(no_thread)?,
        order: Arc::new(Order::new(position, terms.is_resumable()).into()),
        terms,
        plate,
        queue,
        phase: Mutex::new(phase),
        live: Mutex::new(Live::new(stream)),
        overdue_since: Mutex::new(overdue_since),
        scored: CancellationToken::new(),
        failure: Default::default(),
    });
    scorer::spawn(Arc::clone(shared), Arc::clone(&session), restored, inbox).map_err(no_thread)?;
    Ok(session)
}

/// That of the other cameras which film the same run of the build. A camera that has finished on a plate
/// begins a new run, unless another has begun that since.
fn plate_of(sessions: &[Arc<Session>], Terms { source, .. }: &Terms) -> Plate {
    let of_build = sessions.iter().filter(|it| {
        (&it.terms.source.machine, &it.terms.source.build) == (&source.machine, &source.build)
    });
    let (own, others): (Vec<_>, Vec<_>) = of_build.partition(|it| it.terms.source == *source);
    let has_finished = |it: &Session| matches!(it.phase(), Phase::Ended { finished: true });
    let is_of_earlier_run = |other: &Session| {
        own.iter().any(|own| {
            own.plate == other.plate
                && has_finished(own)
                && (other.stream < own.stream || has_finished(other))
        })
    };
    others.last().filter(|it| !is_of_earlier_run(it)).map(|it| it.plate.clone()).unwrap_or_default()
}

fn has_finished(terms: &Terms) -> Refusal {
    Reason::WrongState.because(format!("stream {:?} has finished", terms.stream_id))
}

fn resume(
    sessions: &[Arc<Session>],
    terms: &Terms,
    replaced: &CancellationToken,
) -> Result<Option<Arc<Session>>, Refusal> {
    let found = sessions.iter().rfind(|session| terms.name(&session.terms));
    let Some(session) = found else { return Ok(None) };

    let stream_id = &terms.stream_id;
    let mut named = terms.clone();
    named.source.camera.clone_from(&session.terms.source.camera);
    let mut phase = lock(&session.phase);
    match &*phase {
        Phase::Ended { finished: false } => return Ok(None),
        Phase::Ended { finished: true } => return Err(has_finished(terms)),
        _ if named != session.terms => {
            let cause = format!("stream {stream_id:?} began with a different Start");
            return Err(Reason::Invalid.because(cause));
        }
        Phase::Connected(earlier) => earlier.cancel(),
        Phase::Interrupted { .. } => {}
    }
    *phase = Phase::Connected(replaced.clone());
    Ok(Some(Arc::clone(session)))
}

fn free_name(sessions: &[Arc<Session>], machine: &str) -> String {
    let is_taken = |name: &String| {
        sessions.iter().any(|session| is_camera(session, machine, name) && is_awaited(session))
    };
    let mut names = (1..=sessions.len() + 1).map(|number| format!("camera-{number}"));
    names.find(|name| !is_taken(name)).unwrap_or_default()
}

/// Removes the camera's previous stream, or at the limit the stream that is least missed.
fn make_room(sessions: &mut Vec<Arc<Session>>, terms: &Terms, limit: usize) -> Result<(), Refusal> {
    let (machine, camera) = (&terms.source.machine, &terms.source.camera);
    let leaving = match sessions.iter().position(|session| is_camera(session, machine, camera)) {
        Some(at) if sessions[at].is_connected() => {
            return Err(Reason::Taken.because(format!("{machine}/{camera} is streaming already")));
        }
        Some(at) => at,
        None if sessions.len() < limit => return Ok(()),
        None => (0..sessions.len())
            .filter(|&at| !sessions[at].is_connected())
            .min_by_key(|&at| is_awaited(&sessions[at]))
            .ok_or_else(|| Reason::Full.because(format!("the limit is {limit} cameras")))?,
    };
    sessions.remove(leaving).give_up(Instant::now());
    Ok(())
}
