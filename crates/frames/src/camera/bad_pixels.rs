//! Finds the bad pixels of a stream as it runs: stuck ones, counters and text.
//!
//! A search of the whole frame names suspects, and each later frame is evidence for or against
//! them. A spark is sharp too, but has moved on before it is convicted. So is a lit
//! background, but a scene that stands still has noise, and a stuck pixel or a letter has none.

use std::sync::Arc;

use super::Camera;
use super::mask::Mask;
use super::sharpness::{Cross, each_sharp, least_step};
use crate::Optics;
use crate::levels::Level;

/// The whole of every so-manieth frame is searched, and of each of the first few.
const SEARCH_EVERY: u64 = 8;
/// Pixels that have recovered are unmasked this seldom, since digits come back.
const REVIEW_EVERY: u64 = 1024;
/// The evidence that a frame gives for a suspect when it is lit, and when it is dark. Against
/// it, a frame gives 1.
const EVIDENCE: [u8; 2] = [3, 6];
/// The evidence at which a pixel is masked.
const PROOF: u8 = 18;
/// What a frame in which an edge shows noise adds to its count of that. A still one takes 1 off.
const NOISE: u8 = 6;
/// No more pixels than this are followed: a picture that is sharp all over is the process's fault.
const MOST_SUSPECTS: usize = 4096;
/// Below this diameter the pool and what lies around it are as sharp as a bad pixel.
const RESOLVED_PX: f32 = 8.0;
/// How far that reaches, in the pool's diameters.
const SURROUNDINGS: f32 = 3.0;

#[derive(Debug, Clone, Copy)]
struct Suspect {
    at: usize,
    is_dead: bool,
    evidence: u8,
    is_masked: bool,
    /// While this is above 0, it is part of the scene.
    noise: u8,
    /// Its level in the frame before.
    level: u16,
}

/// What the rules need to know about a frame.
#[derive(Debug, Clone, Copy)]
pub(super) struct Scene {
    pub(super) black: f32,
    /// The pool's centre, if the frame is lit.
    pub(super) pool_px: Option<[f32; 2]>,
}

/// The bad pixels of one stream.
#[derive(Debug)]
pub(super) struct BadPixels {
    rule: Rule,
    size: [usize; 2],
    /// In the order of their places.
    suspects: Vec<Suspect>,
    mask: Arc<Mask>,
    frames: u64,
}

#[derive(Debug, Clone, Copy)]
struct Rule {
    width: usize,
    step: f32,
    diameter_px: f32,
}

impl Rule {
    fn is_too_bright(self, at: usize, cross: Cross, scene: Scene) -> bool {
        let diameters = scene.pool_px.map_or(f32::INFINITY, |[x, y]| {
            let (x, y) = ((at % self.width) as f32 - x, (at / self.width) as f32 - y);
            (x * x + y * y).sqrt() / self.diameter_px
        });
        match self.diameter_px >= RESOLVED_PX {
            true => cross.is_spike(self.step) || diameters > 1.0 && cross.is_edge(self.step),
            false => diameters > SURROUNDINGS && cross.is_edge(self.step),
        }
    }
}

impl BadPixels {
    pub(super) fn new(optics: &Optics, camera: &Camera) -> Self {
        let size = [optics.width as usize, optics.height as usize];
        let step = least_step(camera.noise).max(0.02 * (optics.peak_level - optics.dark_level));
        let rule = Rule { width: size[0], step, diameter_px: optics.pool_diameter_px() };
        Self { rule, size, suspects: Vec::new(), mask: Arc::default(), frames: 0 }
    }

    pub(super) fn mask(&self) -> &Arc<Mask> {
        &self.mask
    }

    /// The place of each masked pixel, and whether it is dead.
    pub(super) fn masked(&self) -> Vec<(usize, bool)> {
        self.suspects.iter().filter(|it| it.is_masked).map(|it| (it.at, it.is_dead)).collect()
    }

    /// Goes on from the pixels that were [`masked`](Self::masked) before.
    pub(super) fn resume(&mut self, masked: &[(usize, bool)]) {
        let known = masked.iter().filter(|(at, _)| *at < self.size[0] * self.size[1]);
        let suspect = |&(at, is_dead): &_| Suspect {
            at,
            is_dead,
            evidence: PROOF,
            is_masked: true,
            noise: 0,
            level: 0,
        };
        self.suspects = known.map(suspect).collect();
        self.update_mask();
    }

    /// Takes the evidence of the next frame.
    pub(super) fn examine(&mut self, levels: &[impl Level], scene: Scene) {
        if self.frames < SEARCH_EVERY || self.frames.is_multiple_of(SEARCH_EVERY) {
            self.search(levels, scene);
        }
        self.frames += 1;
        let (rule, mask, mut has_changed) = (self.rule, &self.mask, false);
        let is_review = self.frames.is_multiple_of(REVIEW_EVERY);
        self.suspects.retain_mut(|suspect| {
            suspect.weigh(levels, rule, scene);
            if suspect.noise > 0 {
                has_changed |= std::mem::take(&mut suspect.is_masked);
            } else if !suspect.is_masked && suspect.evidence >= PROOF {
                suspect.is_masked = true;
                has_changed |= !mask.covers(suspect.at);
            }
            let stays = suspect.evidence > 0 || suspect.is_masked && !is_review;
            has_changed |= suspect.is_masked && !stays;
            stays
        });
        if has_changed {
            self.update_mask();
        }
    }

    fn update_mask(&mut self) {
        let masked = Vec::from_iter(self.masked().into_iter().map(|(at, _)| at));
        self.mask = Arc::new(Mask::new(&masked, self.size));
    }

    fn search(&mut self, levels: &[impl Level], scene: Scene) {
        let (rule, suspects) = (self.rule, &mut self.suspects);
        each_sharp(levels, rule.width, [scene.black, rule.step], |at, cross| {
            let is_dead = cross.is_pit(rule.step);
            if (is_dead || rule.is_too_bright(at, cross, scene))
                && suspects.len() < MOST_SUSPECTS
                && let Err(place) = suspects.binary_search_by_key(&at, |suspect| suspect.at)
            {
                let level = levels[at].word();
                suspects.insert(
                    place,
                    Suspect { at, is_dead, evidence: 0, is_masked: false, noise: 0, level },
                );
            }
        });
    }
}

impl Suspect {
    /// Many frames prove nothing either way: a hot pixel hides in the core, and a dead one in the
    /// background.
    fn weigh(&mut self, levels: &[impl Level], rule: Rule, scene: Scene) {
        let cross = Cross::at(levels, rule.width, self.at, scene.black);
        let level = levels[self.at].word();
        let change = f32::from(std::mem::replace(&mut self.level, level).abs_diff(level));
        let has_moved = change > 0.0;
        let (is_bad, is_good) = match self.is_dead {
            true => (cross.is_pit(rule.step), cross.own > rule.step),
            false => (
                rule.is_too_bright(self.at, cross, scene),
                cross.own < 0.5 * rule.step || has_moved && cross.own < cross.mean,
            ),
        };
        if is_bad {
            // No lens makes a spike, so a warm pixel is bad for all its noise.
            let is_noisy = has_moved && change < 0.25 * cross.own && !cross.is_spike(rule.step);
            self.noise = if is_noisy {
                self.noise.saturating_add(NOISE)
            } else {
                self.noise.saturating_sub(1)
            };
            let evidence = EVIDENCE[usize::from(scene.pool_px.is_none())];
            self.evidence = self.evidence.saturating_add(evidence);
        } else if is_good {
            self.evidence = self.evidence.saturating_sub(1);
        }
    }
}
