//! Holds a stream's pictures against the trained camera, so that the process is not blamed for a
//! wrong pixel format, a mirror or a second camera.
//!
//! One frame proves nothing, so evidence is added up. While the check is in doubt, the frames wait.

use std::collections::BTreeMap;

use meltwatch_frames::{Appearance, Camera, Frame, Optics, PictureFault};

/// Without a suspicion, one frame in so many is examined.
const EXAMINE_EVERY: u32 = 16;
/// The lit frames without a fault after which a layer's pictures are taken to be right. A camera is
/// set up between layers, so what a process could imitate is the process's from then on.
const SOUND_FRAMES: u32 = 48;
/// A frame with a fault adds 1 to the evidence, and one without takes 1 off. Doubt begins at the
/// first of these, and the second is proof.
const DOUBT: u32 = 3;
const PROOF: u32 = 150;
/// The evidence that stays after proof, and so the sound frames that end a fault.
const LASTING: u32 = 24;
/// No doubt holds more frames back than this.
const LONGEST_DOUBT: u32 = 2_000;

/// What is known of the latest frame's picture.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum PictureState {
    /// It is like the trained ones.
    #[default]
    Sound,
    /// Later frames will tell.
    InDoubt,
    /// It is not, and says nothing of the process.
    Spoilt,
}

#[derive(Debug)]
pub(super) struct PictureCheck {
    optics: Optics,
    trained: Appearance,
    /// The cosine between a tail and its track below which they disagree.
    least_agreement: f32,
    pub(super) state: PictureState,
    layer: Option<u32>,
    /// The frames since one was examined, the layer's sound ones, and those in doubt.
    skipped: u32,
    sound: u32,
    doubted: u32,
    evidence: u32,
    /// How often each fault has been seen since the evidence was last 0.
    seen: BTreeMap<PictureFault, u64>,
    /// The pool's centres in the two frames before.
    centres_px: [Option<[f32; 2]>; 2],
    /// Each fault that was proved, with the first layer and the latest that had it.
    pub(super) found: BTreeMap<PictureFault, [u32; 2]>,
}

impl PictureCheck {
    /// `None` for a camera whose look was not recorded.
    pub(super) fn new(optics: Optics, camera: &Camera) -> Option<Self> {
        let trained_angle = camera.tail_agreement.map_or(1.0, |it| it.clamp(-1.0, 1.0).acos());
        Some(Self {
            optics,
            trained: camera.appearance?,
            least_agreement: (3.5 * trained_angle)
                .to_degrees()
                .clamp(30.0, 90.0)
                .to_radians()
                .cos(),
            state: PictureState::Sound,
            layer: None,
            skipped: 0,
            sound: 0,
            doubted: 0,
            evidence: 0,
            seen: BTreeMap::new(),
            centres_px: [None; 2],
            found: BTreeMap::new(),
        })
    }

    /// What is odd about the trained pictures themselves.
    pub(super) fn oddity(&self) -> Option<PictureFault> {
        self.trained.oddity(&self.optics)
    }

    /// Takes the next frame, with its pool's centre if it is lit. `agreement` gives the cosine
    /// between the pool's tail and its track, where that is known.
    pub(super) fn examine(
        &mut self,
        frame: &Frame,
        centre_px: Option<[f32; 2]>,
        agreement: impl FnOnce() -> Option<f32>,
    ) {
        let layer = frame.info.layer;
        if self.layer.replace(layer) != Some(layer) {
            self.sound = 0;
        }
        let before_px = self.centres_px;
        self.centres_px = [centre_px, before_px[0]];
        let is_settled = self.sound >= SOUND_FRAMES && self.state == PictureState::Sound;
        self.skipped += 1;
        let is_due = self.evidence > 0
            || self.skipped >= EXAMINE_EVERY
            || !is_settled && centre_px.is_some();
        // The chamber may well be lit while the laser is off.
        if is_due && (centre_px.is_some() || frame.info.power_w != Some(0.0)) {
            self.skipped = 0;
            let mut fault =
                Appearance::of(frame, &self.optics, centre_px).fault(&self.trained, &self.optics);
            if is_settled {
                fault = fault.filter(|fault| !fault.may_be_process());
            } else if self.alternates(centre_px, before_px) {
                fault = fault.or(Some(PictureFault::TwoCameras));
            } else if fault.is_none() && agreement().is_some_and(|it| it < self.least_agreement) {
                fault = Some(PictureFault::Turned);
            }
            if centre_px.is_some()
                || fault.or(self.suspected()).is_some_and(PictureFault::is_of_background)
            {
                self.weigh(fault, layer);
            }
        }
        self.doubted = if self.state == PictureState::InDoubt { self.doubted + 1 } else { 0 };
        if self.doubted > LONGEST_DOUBT {
            self.end_doubt();
        }
    }

    /// Lets the frames that wait pass as sound.
    pub(super) fn end_doubt(&mut self) {
        if self.state == PictureState::InDoubt {
            self.acquit();
        }
    }

    fn acquit(&mut self) {
        (self.state, self.evidence) = (PictureState::Sound, 0);
        self.seen.clear();
    }

    fn suspected(&self) -> Option<PictureFault> {
        self.seen.iter().max_by_key(|&(_, count)| count).map(|(&fault, _)| fault)
    }

    fn weigh(&mut self, fault: Option<PictureFault>, layer: u32) {
        let Some(fault) = fault else {
            self.evidence = self.evidence.saturating_sub(1);
            if self.evidence == 0 {
                self.sound = self.sound.saturating_add(1);
                self.acquit();
            }
            return;
        };
        *self.seen.entry(fault).or_default() += 1;
        self.evidence += 1;
        if self.state == PictureState::Spoilt || self.evidence >= PROOF {
            (self.state, self.evidence) = (PictureState::Spoilt, self.evidence.min(LASTING));
            self.found.entry(self.suspected().unwrap_or(fault)).or_insert([layer; 2])[1] = layer;
        } else if self.evidence >= DOUBT {
            self.state = PictureState::InDoubt;
        }
    }

    /// Whether the pool has jumped, back to where it was two frames ago.
    fn alternates(&self, centre_px: Option<[f32; 2]>, before_px: [Option<[f32; 2]>; 2]) -> bool {
        let [last, second] = before_px
            .map(|from| from.zip(centre_px).map(|(a, b)| (a[0] - b[0]).hypot(a[1] - b[1])));
        let least_px = 0.3 * self.optics.pool_area_px.sqrt();
        last.zip(second).is_some_and(|(last, second)| last > least_px.max(3.0 * second))
    }
}
