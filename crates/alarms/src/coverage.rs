//! How much of a part was judged.

use serde::{Deserialize, Serialize};

/// A stream whose layers have no more order than this is taken to have been judged in none beyond.
const MOST_RUNS: usize = 4096;

/// What became of one part's lit frames, in the layers that were judged at all. Lost frames have no
/// part, so their numbers are estimates.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TrackAccount {
    /// Those that were judged at their place.
    pub judged: f64,
    /// Those that never came, were shed, or lay between two gaps too close for a window.
    pub lost: f64,
    /// Those that had no position.
    pub unplaced: f64,
    /// Those in which the camera repeated an image.
    pub frozen: f64,
    /// Those with a power or a frame rate that the model does not know.
    pub unknown_settings: f64,
    /// Those that a slicer's file gives to other lasers. They are not among the total.
    #[serde(default)]
    pub other_lasers: f64,
    /// The sum, over those that were judged, of the logarithm of the pool's area over the expected one.
    /// The frames of short faults count as the layer's others do.
    #[serde(default)]
    pub log_area: f64,
    /// The part's first and last layer.
    pub layers: Option<[u32; 2]>,
}

impl TrackAccount {
    /// All of them.
    pub fn total(&self) -> f64 {
        self.judged + self.lost + self.unplaced + self.frozen + self.unknown_settings
    }

    /// Adds the account of other frames of the same part.
    pub fn merge(&mut self, other: &Self) {
        self.judged += other.judged;
        self.lost += other.lost;
        self.unplaced += other.unplaced;
        self.frozen += other.frozen;
        self.unknown_settings += other.unknown_settings;
        self.other_lasers += other.other_lasers;
        self.log_area += other.log_area;
        let both = self.layers.into_iter().chain(other.layers);
        self.layers = both.reduce(|own, other| [own[0].min(other[0]), own[1].max(other[1])]);
    }

    /// Why the most frames were not judged.
    pub(crate) fn main_loss(&self) -> &'static str {
        let causes = [
            (self.unplaced, "frames had no position"),
            (self.frozen, "the camera was frozen or its picture was wrong"),
            (self.unknown_settings, "the model does not know the power or the frame rate"),
            (self.lost, "frames were lost"),
        ];
        causes.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)).map_or("", |(_, cause)| cause)
    }
}

/// Layers at even steps.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
struct Run {
    first: u32,
    last: u32,
    step: u32,
}

impl Run {
    /// Its lowest layer from `layer` on.
    fn from(self, layer: u32) -> Option<u32> {
        let steps = layer.saturating_sub(self.first).div_ceil(self.step.max(1));
        self.first
            .checked_add(steps.checked_mul(self.step)?)
            .filter(|&it| (layer..=self.last).contains(&it))
    }

    /// Its highest layer up to `layer`.
    fn up_to(self, layer: u32) -> Option<u32> {
        Some(
            layer.min(self.last) - layer.min(self.last).checked_sub(self.first)? % self.step.max(1),
        )
    }
}

/// The layers that a build is known to have, and those of them that were judged.
///
/// A build may be recorded at an even step, such as every tenth layer. The least step between any two
/// of its layers is taken for that. Each further layer at that step, from the plate up, should be there.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct LayerAccount {
    judged: Vec<Run>,
    latest: Option<u32>,
    highest: u32,
    /// Whether they count from 0.
    #[serde(default)]
    has_zero: bool,
    step: Option<u32>,
    /// The latest layer within which the frames broke off.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    cut_short: Option<u32>,
}

impl LayerAccount {
    /// Notes that the build has this `layer`, and whether any of it `is_judged` at its place. A layer
    /// that lies below a judged one counts as not judged.
    pub fn add(&mut self, layer: u32, is_judged: bool) {
        let step = self
            .latest
            .replace(layer)
            .map(|latest| latest.abs_diff(layer))
            .filter(|&step| step > 0);
        (self.step, self.highest) =
            (self.step.into_iter().chain(step).min(), self.highest.max(layer));
        self.has_zero |= layer == 0;
        let has_room = self.judged.len() < MOST_RUNS;
        match self.judged.last_mut() {
            _ if !is_judged => {}
            Some(run) if layer <= run.last => {}
            Some(run) if run.step == 0 || run.step == layer - run.last => {
                (run.step, run.last) = (layer - run.last, layer)
            }
            _ if has_room => self.judged.push(Run { first: layer, last: layer, step: 0 }),
            _ => {}
        }
    }

    /// Notes that the frames broke off within `layer`, the latest, which then counts as not judged.
    pub fn cut_short(&mut self, layer: u32) {
        self.add(layer, false);
        self.cut_short = Some(layer);
        if let Some(run) =
            self.judged.pop_if(|run| run.last == layer).filter(|run| run.first < layer)
        {
            self.judged.push(Run { last: layer - run.step, ..run });
        }
    }

    /// The latest layer that was cut short.
    pub fn last_cut_short(&self) -> Option<u32> {
        self.cut_short
    }

    /// That of a build which several cameras watch: a layer is judged if each of them has judged it.
    pub fn common<'a>(cameras: impl IntoIterator<Item = &'a Self>) -> Self {
        let cameras = Vec::from_iter(cameras);
        let (first, others) = match cameras[..] {
            [] => return Self::default(),
            [only] => return only.clone(),
            [first, ref others @ ..] => (first, others),
        };
        let has = |camera: &&Self, layer| {
            let run = camera.judged.get(camera.judged.partition_point(|run| run.last < layer));
            run.and_then(|run| run.from(layer)) == Some(layer)
        };
        let mut common = Self::default();
        for run in &first.judged {
            let layers = (run.first..=run.last).step_by(run.step.max(1) as usize);
            layers.for_each(|layer| common.add(layer, others.iter().all(|it| has(it, layer))));
        }
        common.step = cameras.iter().filter_map(|camera| camera.step).min();
        common.cut_short = cameras.iter().filter_map(|camera| camera.cut_short).max();
        common.has_zero = cameras.iter().any(|camera| camera.has_zero);
        common.highest = cameras.iter().map(|camera| camera.highest).max().unwrap_or(0);
        common
    }

    /// Of the layers that a part from `first` to `last` may have, those that were judged and those
    /// that were not. It may reach into any that were not judged, just below and above it.
    pub(crate) fn around(&self, [first, last]: [u32; 2]) -> [u32; 2] {
        let (step, runs) = (self.step.unwrap_or(1).max(1), self.judged.iter());
        let below = first
            .checked_sub(1)
            .and_then(|layer| runs.clone().filter_map(|it| it.up_to(layer)).max());
        let above =
            last.checked_add(1).and_then(|layer| runs.clone().find_map(|it| it.from(layer)));
        let lower =
            first.saturating_sub(below.map_or(u32::from(!self.has_zero), |below| below + 1)) / step;
        let upper = above.map_or(self.highest, |above| above - 1).saturating_sub(last) / step;
        let count =
            |run: &Run| Some(run.up_to(last)?.checked_sub(run.from(first)?)? / run.step.max(1) + 1);
        let judged: u32 = runs.filter_map(count).sum();
        let all =
            (last.saturating_sub(first) / step).saturating_add(1 + lower).saturating_add(upper);
        [judged, all.saturating_sub(judged)]
    }
}

#[test]
fn the_layers_that_were_not_judged_count_for_each_part_that_may_reach_into_them() {
    // A negative layer is known, but was not judged.
    let cases: [(&[i32], [u32; 2], [u32; 2]); 9] = [
        (&[1, 2, 3, 4], [1, 4], [4, 0]),
        (&[1, 3, 4], [1, 4], [3, 1]),
        (&[1, 2, 3, -4], [1, 3], [3, 1]),
        (&[1, 2, 3, -4], [1, 2], [2, 0]),
        (&[-1, 2, 3, -4, -5], [2, 3], [2, 3]),
        (&[57, 58], [57, 58], [2, 56]),
        (&[0, 1, 1, 2], [0, 2], [3, 0]),
        (&[15, 44, 73, 102], [15, 102], [4, 0]),
        (&[15, 44, 102], [15, 102], [3, 1]),
    ];
    for (layers, part, expected) in cases {
        let mut account = LayerAccount::default();
        layers.iter().for_each(|layer| account.add(layer.unsigned_abs(), *layer >= 0));
        assert_eq!(account.around(part), expected, "{layers:?}, {part:?}");
    }
    let mut from_zero = LayerAccount::default();
    (0..3).for_each(|layer| from_zero.add(layer, layer > 0));
    assert_eq!(from_zero.around([1, 2]), [2, 1]);
}
