//! What the rules need to know of a model's windows.

use meltwatch_detect::Description;

/// How a model cuts frames into windows, and how many of those signal by chance.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Windowing {
    /// Lit frames in a window.
    pub window: u64,
    /// Lit frames between the starts of two windows.
    pub hop: u64,
    /// The false-signal rate.
    pub alpha: f64,
}

impl Windowing {
    /// The lit frames that so many consecutive windows cover.
    pub fn frames_under(self, windows: u64) -> u64 {
        windows.checked_sub(1).map_or(0, |further| self.window + further * self.hop)
    }
}

impl From<&Description> for Windowing {
    fn from(model: &Description) -> Self {
        Self { window: model.window as u64, hop: model.hop as u64, alpha: model.alpha }
    }
}
