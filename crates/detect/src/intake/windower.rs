//! Cuts one camera's frames into windows, and accounts for every frame.

use std::sync::Arc;

use meltwatch_frames::{CommandedTrack, Frame, FrameError, FrameInfo};

use super::{Counts, Crops, Intake, PictureState, PreparedFrames, Timing};

/// The recordings of one layer whose commanded tracks count.
const MOST_COMMANDED: usize = 256;

/// What waits for the network or for judgement, in order.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Pending {
    /// A window: where it starts among the stream's pictures, and how many of its frames no earlier one holds.
    /// `in_no_window` counts the frames of its layer so far that are in none.
    Window { start: usize, fresh: usize, in_no_window: Counts },
    /// The end of a run of windows with no gap between them.
    Break,
    /// The end of a layer, with the counts of its frames that are in no window.
    LayerEnd { layer: u32, counts: Counts },
}

#[derive(Debug)]
pub(crate) struct Windower {
    pub(crate) intake: Intake,
    timing: Timing,
    window: usize,
    hop: usize,
    prepared: PreparedFrames,
    /// The prepared frames before those.
    handed_over: usize,
    pending: Vec<Pending>,
    /// The latest frame's layer and index.
    latest: Option<(u32, u64)>,
    /// The counts of the open layer's frames that are in no window.
    open: Option<Counts>,
    /// The same for the layers that have ended.
    ended: Counts,
    /// The latest pictures that are in no window yet.
    fresh: usize,
    /// Whether a window has been cut since the latest break.
    running: bool,
    /// What frames have told of their layers, until that is taken.
    pub(crate) commanded: Vec<(u32, Arc<[CommandedTrack]>)>,
}

impl Windower {
    /// Cuts windows of `window` frames, `hop` frames apart.
    pub(crate) fn new(intake: Intake, [window, hop]: [usize; 2]) -> Self {
        Self {
            timing: intake.expectation.machine.timing,
            intake,
            window,
            hop,
            prepared: PreparedFrames::default(),
            handed_over: 0,
            pending: Vec::new(),
            latest: None,
            open: None,
            ended: Counts::default(),
            fresh: 0,
            running: false,
            commanded: Vec::new(),
        }
    }

    /// Goes on in the same layer as a `new` one. Nothing may be pending.
    pub(crate) fn switch(&mut self, new: Self) {
        let commanded = std::mem::take(&mut self.commanded);
        *self = Self { latest: self.latest, open: self.open, ended: self.ended, commanded, ..new };
    }

    pub(crate) fn push(&mut self, frame: &Frame) -> Result<(), FrameError> {
        self.arrive(&frame.info)?;
        frame.commanded.iter().for_each(|tracks| self.add_commanded(frame.info.layer, tracks));
        let before = self.len();
        let kept = self.intake.push(frame, &mut self.prepared);
        self.cut(before);
        match kept {
            Ok(true) => {}
            Ok(false) => self.count(Counts { dark: 1, ..Counts::default() }),
            Err(_) => self.lose_frame(),
        }
        kept.map(drop)
    }

    pub(crate) fn add_commanded(&mut self, layer: u32, tracks: &Arc<[CommandedTrack]>) {
        self.commanded.drain(..self.commanded.len().saturating_sub(MOST_COMMANDED));
        self.commanded.push((layer, Arc::clone(tracks)));
    }

    /// Makes the pictures that would otherwise wait to be handed over.
    pub(crate) fn render(&mut self) {
        self.intake.render(&mut self.prepared);
    }

    pub(crate) fn shed(&mut self, info: &FrameInfo) {
        if self.arrive(info).is_ok() {
            self.lose_frame();
        }
    }

    /// Leaves nothing to wait for later frames.
    pub(crate) fn end_windows(&mut self) {
        self.interrupt();
        self.intake.end_doubt(&mut self.prepared);
    }

    pub(crate) fn end_layer(&mut self) {
        self.end_windows();
        if let Some(((layer, _), counts)) = self.latest.zip(self.open.take()) {
            self.ended += counts;
            self.pending.push(Pending::LayerEnd { layer, counts });
        }
    }

    pub(crate) fn end_layer_of(&mut self, layer: u32, frames: u64) {
        let arrived = match self.latest {
            Some((same, index)) if same == layer && self.open.is_some() => index.saturating_add(1),
            _ => {
                self.end_layer();
                self.latest = Some((layer, frames.saturating_sub(1)));
                0
            }
        };
        self.count(Counts { missing: frames.saturating_sub(arrived), ..Counts::default() });
        self.end_layer();
    }

    /// Ends the run of windows with one that closes on its last frame.
    fn interrupt(&mut self) {
        let before = self.len();
        self.intake.interrupt(&mut self.prepared);
        self.cut(before);
        let fresh = std::mem::take(&mut self.fresh);
        if std::mem::take(&mut self.running) {
            if fresh > 0 {
                self.push_window(self.len() - self.window, fresh);
            }
            self.pending.push(Pending::Break);
        } else if fresh > 0 {
            self.count(Counts { unscored: fresh as u64, ..Counts::default() });
        }
    }

    /// The frames that are in no window, in all layers.
    pub(crate) fn counts(&self) -> Counts {
        let mut counts = self.ended;
        counts += self.open.unwrap_or_default();
        counts
    }

    /// Moves the frames on, with their pictures or crops, and gives what is pending. Those whose
    /// pictures are in doubt stay.
    pub(crate) fn hand_over(
        &mut self,
        prepared: &mut PreparedFrames,
        crops: &mut Crops,
    ) -> impl Iterator<Item = Pending> {
        let frames = &self.prepared.frames;
        let in_doubt = frames.iter().rev().take_while(|it| it.picture == PictureState::InDoubt);
        let (all, ready) = (frames.len(), frames.len() - in_doubt.count());
        let mut bytes = self.prepared.pictures.len();
        if ready < all {
            self.render();
            bytes = self.prepared.pictures.len() / all * ready;
        }
        self.handed_over += ready;
        prepared.frames.extend(self.prepared.frames.drain(..ready));
        prepared.pictures.extend(self.prepared.pictures.drain(..bytes));
        self.intake.crops.hand_over(crops);
        let waits = |it: &Pending| matches!(it, Pending::Window { start, .. } if start + self.window > self.handed_over);
        self.pending.drain(..self.pending.iter().position(waits).unwrap_or(self.pending.len()))
    }

    /// The prepared frames of the whole stream.
    fn len(&self) -> usize {
        self.handed_over + self.prepared.frames.len()
    }

    /// Follows the layer and the index.
    fn arrive(&mut self, &FrameInfo { layer, index, .. }: &FrameInfo) -> Result<(), FrameError> {
        let missing = match self.latest {
            Some((same, previous)) if same == layer && index > previous => index - previous - 1,
            Some((same, previous)) if same == layer && self.open.is_some() => {
                return Err(FrameError::Order { layer, index, previous });
            }
            _ => {
                self.end_layer();
                index
            }
        };
        match self.timing.bridges(missing) {
            true => self.intake.bridge(missing),
            false => self.interrupt(),
        }
        self.latest = Some((layer, index));
        self.count(Counts { missing, ..Counts::default() });
        Ok(())
    }

    fn lose_frame(&mut self) {
        self.interrupt();
        self.count(Counts { unscored: 1, ..Counts::default() });
    }

    fn count(&mut self, counts: Counts) {
        *self.open.get_or_insert_default() += counts;
    }

    fn push_window(&mut self, start: usize, fresh: usize) {
        self.pending.push(Pending::Window {
            start,
            fresh,
            in_no_window: self.open.unwrap_or_default(),
        });
    }

    /// Cuts the windows that the pictures from `first` on complete.
    fn cut(&mut self, first: usize) {
        for end in first + 1..=self.len() {
            self.fresh += 1;
            if self.fresh == if self.running { self.hop } else { self.window } {
                let fresh = std::mem::take(&mut self.fresh);
                self.push_window(end - self.window, fresh);
                self.running = true;
            }
        }
    }
}
