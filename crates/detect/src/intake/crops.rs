//! Frames that wait to become pictures, which all cores then make at once.

use std::sync::{Mutex, PoisonError};

use meltwatch_frames::{Crop, Preparation, Renderer, ZOOM};
use rayon::prelude::*;

use super::LEAST_PICTURES;
use crate::intake::Machine;

/// A thread takes this many frames at a time.
const CHUNK: usize = 16;
/// The bytes of camera frames that may wait.
const MOST_BYTES: usize = 32 << 20;

#[derive(Debug)]
pub(crate) struct Crops {
    preparation: Preparation,
    most_zoom: f32,
    black: u8,
    /// `None` for a frame that has no pool, whose picture is black.
    waiting: Vec<Option<Crop>>,
    /// Working memory that no thread is using now.
    idle: Mutex<Vec<Renderer>>,
}

impl Crops {
    pub(crate) fn new(preparation: Preparation, machine: &Machine) -> Self {
        let most_zoom = if machine.processes.is_empty() { 1.0 } else { ZOOM[1] };
        Self {
            preparation,
            most_zoom,
            black: preparation.level(0.0),
            waiting: Vec::new(),
            idle: Mutex::default(),
        }
    }

    /// Adds the next frame. If too many are waiting, their `pictures` are made now.
    pub(super) fn push(&mut self, crop: Option<Crop>, pictures: &mut Vec<u8>) {
        self.waiting.push(crop);
        let optics = self.preparation.optics;
        if self.waiting.len() * 2 * (optics.width * optics.height) as usize >= MOST_BYTES {
            self.render(pictures);
        }
    }

    pub(super) fn discard(&mut self) {
        self.waiting.clear();
    }

    /// Moves the frames that wait to `other`.
    pub(crate) fn hand_over(&mut self, other: &mut Self) {
        other.waiting.append(&mut self.waiting);
    }

    /// Appends a picture for each frame that waits.
    pub(crate) fn render(&mut self, pictures: &mut Vec<u8>) {
        if self.waiting.is_empty() {
            return;
        }
        let (start, pixels) = (pictures.len(), self.preparation.side.pow(2));
        pictures.resize(start + self.waiting.len() * pixels, self.black);
        let idle = || self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        let render = |(crops, pictures): (&[Option<Crop>], &mut [u8])| {
            let spare = idle().pop();
            let mut renderer =
                spare.unwrap_or_else(|| Renderer::new(self.preparation, self.most_zoom));
            for (crop, picture) in crops.iter().zip(pictures.chunks_exact_mut(pixels)) {
                crop.iter().for_each(|crop| renderer.render(crop, picture));
            }
            idle().push(renderer);
        };
        if self.waiting.len() < 2 * LEAST_PICTURES {
            render((&self.waiting, &mut pictures[start..]));
        } else {
            let chunks = self.waiting.par_chunks(CHUNK);
            let chunks = chunks.zip(pictures[start..].par_chunks_mut(CHUNK * pixels));
            chunks.with_min_len(LEAST_PICTURES / CHUNK).for_each(render);
        }
        self.waiting.clear();
    }
}
