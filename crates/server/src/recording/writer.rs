//! The thread that writes one stream's layers.

use std::collections::VecDeque;
use std::error::Error;
use std::fs;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use crossbeam_channel::Receiver;
use meltwatch_builds::{CameraFolder, LayerWriter};
use meltwatch_detect::Model;
use meltwatch_frames::{Frame, FrameInfo, Mark};
use meltwatch_pipeline::SEARCHED_LAYERS;
use tokio::sync::OwnedSemaphorePermit;

use super::account::{Account, LayerTotals, Message};
use super::folders::Folders;
use crate::lock::lock;
use crate::terms::Terms;

/// The frames that are kept before and after those of an alarm. The first are for the heat.
const AROUND: [u64; 2] = [1000, 200];
/// After a failure, frames are dropped for this long without another try.
const RETRY_AFTER: Duration = Duration::from_secs(1);

type Outcome = Result<(), Box<dyn Error>>;

pub(super) struct Writer {
    folders: Arc<Folders>,
    stream: u64,
    terms: Terms,
    model: Option<Arc<Model>>,
    account: Arc<Account>,
    /// `None` until the first frame.
    folder: Option<CameraFolder>,
    open: Option<(u32, LayerWriter)>,
    /// The empty file of the next layer, which shows that the build had not finished.
    announced: Option<PathBuf>,
    failure: Option<(Instant, String)>,
    /// The layers that were begun, those of them that wait to be thinned, and what to keep of those.
    layers: u32,
    to_thin: VecDeque<u32>,
    kept: Vec<Mark>,
}

impl Writer {
    pub(super) fn new(
        folders: Arc<Folders>,
        (stream, terms): (u64, Terms),
        model: Option<Arc<Model>>,
        account: Arc<Account>,
    ) -> Self {
        Self {
            folders,
            stream,
            terms,
            model,
            account,
            folder: None,
            open: None,
            announced: None,
            failure: None,
            layers: 0,
            to_thin: VecDeque::new(),
            kept: Vec::new(),
        }
    }

    pub(super) fn run(mut self, inbox: &Receiver<(Message, Option<OwnedSemaphorePermit>)>) {
        for (message, _room) in inbox {
            let outcome = match &message {
                Message::Frames { frames, ends_layer } => {
                    self.take(frames);
                    if *ends_layer { self.close_layer() } else { Ok(()) }
                }
                Message::Keep(mark) => {
                    self.kept.push(Mark::clone(mark));
                    Ok(())
                }
                Message::Judged(layer) => self.thin(|old| old.abs_diff(*layer) >= SEARCHED_LAYERS),
                Message::End { finished, .. } => self.end(*finished),
            };
            if let Err(error) = outcome {
                self.account.drop_frames(0, error.to_string());
            }
            if matches!(message, Message::End { .. }) {
                break;
            }
        }
        self.folder.iter().for_each(|folder| self.folders.leave(folder));
    }

    fn take(&mut self, frames: &[Frame]) {
        self.failure.take_if(|(at, _)| at.elapsed() > RETRY_AFTER);
        if self.failure.is_none() {
            self.failure =
                self.write(frames).err().map(|error| (Instant::now(), error.to_string()));
        }
        if let Some((_, cause)) = &self.failure {
            self.account.drop_frames(frames.len(), cause.clone());
        }
    }

    fn write(&mut self, frames: &[Frame]) -> Outcome {
        let Some(first) = frames.first() else { return Ok(()) };
        if self.open.as_ref().is_none_or(|(layer, _)| *layer != first.info.layer) {
            self.close_layer()?;
            self.open_layer(&first.info)?;
        }
        let (_, file) = self.open.as_mut().expect("it has just been opened");
        // A stream that resumes may begin with frames that are there already.
        let fresh = &frames[frames.partition_point(|frame| frame.info.index < file.next_index())..];
        let bytes = LayerWriter::bytes_for(self.terms.format, fresh.len());
        self.folders.claim(bytes)?;
        file.push(fresh).inspect_err(|_| self.folders.release(bytes))?;
        self.account.written.fetch_add(fresh.len() as u64, Ordering::Relaxed);
        lock(&self.account.error).take();
        Ok(())
    }

    fn open_layer(&mut self, first: &FrameInfo) -> Outcome {
        if self.folder.is_none() {
            let folder = self.folder.insert(self.folders.enter((self.stream, &self.terms), first)?);
            tracing::info!(folder = %folder.path().display(), "recording");
            if let Some(bytes) = self.model.as_ref().map(|model| model.to_bytes())
                && self.folders.claim(bytes.len() as u64).is_ok()
            {
                fs::write(folder.model_file(), bytes)
                    .inspect_err(|_| _ = fs::remove_file(folder.model_file()))?;
            }
        }
        let path = self.file_of(first.layer);
        // Layers may also be numbered in steps.
        let announced = self.announced.take().filter(|announced| *announced != path);
        let is_new = path
            .metadata()
            .map_or(true, |file| file.len() < LayerWriter::bytes_for(self.terms.format, 1));
        self.open = Some((first.layer, LayerWriter::open(&path, self.terms.format)?));
        announced
            .filter(|_| self.account.dropped.load(Ordering::Relaxed) == 0)
            .map(fs::remove_file)
            .transpose()?;

        let sampled = |layers: u32| (f64::from(layers) * self.folders.config.sample).ceil();
        // What an earlier stream has found in a layer is not known, so such a layer stays whole.
        if self.model.is_some() && is_new && sampled(self.layers + 1) == sampled(self.layers) {
            self.to_thin.push_back(first.layer);
        }
        self.layers += 1;
        Ok(())
    }

    fn close_layer(&mut self) -> Outcome {
        let Some((layer, file)) = self.open.take() else { return Ok(()) };
        let next = self.file_of(layer.saturating_add(1));
        if !next.exists() {
            LayerWriter::open(&next, self.terms.format)?;
            self.announced = Some(next);
        }
        let LayerTotals { frames, commanded } =
            lock(&self.account.layers).remove(&layer).unwrap_or_default();
        Ok(file.close(frames, &commanded)?)
    }

    fn end(&mut self, finished: bool) -> Outcome {
        if finished {
            self.close_layer()?;
            // Layers that were dropped whole have left their totals.
            let is_whole = lock(&self.account.layers).is_empty();
            self.announced.take().filter(|_| is_whole).map(fs::remove_file).transpose()?;
        }
        // A stream that may resume has yet to search its latest layers.
        self.thin(|_| finished)
    }

    /// Thins the layers that wait for it, as far as they `are_due`.
    fn thin(&mut self, are_due: impl Fn(u32) -> bool) -> Outcome {
        let open = self.open.as_ref().map(|(layer, _)| *layer);
        while let Some(layer) =
            self.to_thin.pop_front_if(|layer| Some(*layer) != open && are_due(*layer))
        {
            let path = self.file_of(layer);
            let before = path.metadata()?.len();
            let is_kept = |at: &FrameInfo| {
                self.kept.iter().any(|it| it.covers(at.layer, at.index, at.position))
            };
            LayerWriter::thin(&path, layer, is_kept, AROUND)?;
            self.folders.release(before.saturating_sub(path.metadata()?.len()));
        }
        self.kept.retain(|mark| !are_due(mark.last_layer));
        Ok(())
    }

    fn file_of(&self, layer: u32) -> PathBuf {
        LayerWriter::path(self.folder.as_ref().expect("a layer has begun").path(), layer)
    }
}
