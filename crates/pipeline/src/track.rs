//! Says whose frames were not judged in a layer.
//!
//! A frame that is lost has no position. One between two frames of a part is that part's. One between
//! two parts is shared among those two and any part that the layer lacks, by how many frames fewer
//! each has than in the layer before.

use std::collections::{BTreeMap, BTreeSet};

use meltwatch_alarms::TrackAccount;
use meltwatch_detect::{Counts, PartCounts};
use meltwatch_frames::CommandedTrack;

/// Further gaps in a layer count against the part that follows them.
const MOST_GAPS: usize = 4096;

/// What became of a frame in a judged window.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Outcome {
    /// With the logarithm of its pool's area over the expected one, and whether the window signalled
    /// for more than drift.
    Judged {
        log_area: f32,
        is_unusual: bool,
    },
    Frozen,
    UnknownSettings,
    /// The grid had no room for it.
    Dropped,
}

/// Frames that have no place.
#[derive(Debug, Clone, Copy, Default)]
struct Gap {
    /// Of which some may have been dark.
    missing: f64,
    unscored: f64,
    unplaced: f64,
}

#[derive(Debug, Default)]
pub(crate) struct TrackTally {
    parts: BTreeMap<u32, TrackAccount>,
    /// How many of each part's judged frames were not unusual, and the sum of their `log_area`.
    usual: BTreeMap<u32, (f64, f64)>,
    /// Those of all layers, so that a part does not have a row in one layer and none in the next.
    known: BTreeSet<u32>,
    /// By the parts before and after them.
    gaps: BTreeMap<[Option<u32>; 2], Gap>,
    /// Since the latest placed frame, and that frame's part.
    open: (Gap, Option<u32>),
    /// The layer's frames in no window that have gone into a gap.
    accounted: Counts,
    /// Each part's frames in the latest layer that had any.
    before: BTreeMap<u32, f64>,
}

impl TrackTally {
    /// The first so many `frames` of the next layer have been accounted for by an earlier tally.
    pub(crate) fn skip(&mut self, frames: u64) {
        // A pipeline that resumes is given the last of them as one that was shed.
        self.accounted =
            Counts { missing: frames.saturating_sub(1), unscored: 1, ..Counts::default() };
    }

    /// Takes the counts of the layer's frames so far that are in no window.
    pub(crate) fn in_no_window(&mut self, counts: Counts) {
        self.open.0.missing += counts.missing.saturating_sub(self.accounted.missing) as f64;
        self.open.0.unscored += counts.unscored.saturating_sub(self.accounted.unscored) as f64;
        self.accounted = counts;
    }

    /// Takes the next frame of a window, with its part if it has a place.
    pub(crate) fn frame(&mut self, part: Option<u32>, outcome: Outcome) {
        let Some(mut part) = part else {
            self.open.0.unplaced += 1.0;
            return;
        };
        if self.open.1 != Some(part) {
            part = PartCounts::row_of(part, self.known.len(), self.known.contains(&part));
            self.known.insert(part);
        }
        self.close_gap(Some(part));
        let account = self.parts.entry(part).or_default();
        *match outcome {
            Outcome::Judged { log_area, is_unusual } => {
                account.log_area += f64::from(log_area);
                if !is_unusual {
                    let (frames, sum) = self.usual.entry(part).or_default();
                    (*frames, *sum) = (*frames + 1.0, *sum + f64::from(log_area));
                }
                &mut account.judged
            }
            Outcome::Frozen => &mut account.frozen,
            Outcome::UnknownSettings => &mut account.unknown_settings,
            Outcome::Dropped => &mut account.lost,
        } += 1.0;
    }

    /// Each part's account of the `layer`, which had these `counts`. There are none if no frame had a
    /// place: such a layer counts as a whole.
    pub(crate) fn end_layer(&mut self, layer: u32, counts: Counts) -> BTreeMap<u32, TrackAccount> {
        self.in_no_window(counts);
        self.close_gap(None);
        let (mut parts, gaps) = (std::mem::take(&mut self.parts), std::mem::take(&mut self.gaps));
        self.accounted = Counts::default();
        // A short fault must not hide a laser that fades, or be taken for one.
        for (part, (frames, sum)) in std::mem::take(&mut self.usual) {
            if let Some(account) = parts.get_mut(&part).filter(|it| 2.0 * frames > it.judged) {
                account.log_area = sum / frames * account.judged;
            }
        }
        if parts.is_empty() {
            return parts;
        }
        let lit = 1.0 - counts.dark as f64 / counts.frames().max(1) as f64;
        let absent =
            BTreeSet::from_iter(self.before.keys().copied().filter(|it| !parts.contains_key(it)));
        // Those within one part first, so that they are not taken for a part's lack.
        let (within, between): (Vec<_>, Vec<_>) =
            gaps.into_iter().partition(|([from, to], _)| from == to);
        for ([from, to], gap) in within.into_iter().chain(between) {
            let others = absent.iter().copied().take_while(|_| from != to);
            let lack = |part: u32| {
                let had = parts.get(&part).map_or(0.0, TrackAccount::total);
                (part, 1.0 + self.before.get(&part).map_or(0.0, |before| before - had).max(0.0))
            };
            let lacks = BTreeMap::from_iter(from.into_iter().chain(to).chain(others).map(lack));
            let all: f64 = lacks.values().sum();
            for (part, lack) in lacks {
                let account = parts.entry(part).or_default();
                account.lost += lack / all * (lit * gap.missing + gap.unscored);
                account.unplaced += lack / all * gap.unplaced;
            }
        }
        self.before = parts.iter().map(|(&part, account)| (part, account.total())).collect();
        // A part that has ended is not looked for again.
        self.before.retain(|part, frames| !absent.contains(part) || *frames >= 1.0 + 0.5 * lit);
        parts.values_mut().for_each(|account| account.layers = Some([layer; 2]));
        parts
    }

    fn close_gap(&mut self, next: Option<u32>) {
        let (gap, before) = std::mem::replace(&mut self.open, (Gap::default(), next));
        if gap.missing + gap.unscored + gap.unplaced > 0.0 {
            let key =
                if self.gaps.len() < MOST_GAPS { [before, next] } else { [next.or(before); 2] };
            let known = self.gaps.entry(key).or_default();
            known.missing += gap.missing;
            known.unscored += gap.unscored;
            known.unplaced += gap.unplaced;
        }
    }
}

/// Adds to the `accounts` of a `layer` what a slicer's file has `commanded` beyond the frames that came.
pub(crate) fn add_commanded(
    accounts: &mut BTreeMap<u32, TrackAccount>,
    layer: u32,
    commanded: &[CommandedTrack],
) {
    let all: f64 = accounts.values().map(TrackAccount::total).sum();
    let add = |account: &mut TrackAccount, unseen: f64, other_lasers: f64| {
        account.lost = account.lost.max(unseen - account.unplaced);
        account.other_lasers += other_lasers;
        account.layers = Some([layer; 2]);
    };
    let mut unnamed = [0.0; 2];
    for &CommandedTrack { part, unseen_frames, other_lasers_frames, .. } in commanded {
        match part {
            None => unnamed = [unnamed[0] + unseen_frames, unnamed[1] + other_lasers_frames],
            Some(part) => {
                let part = PartCounts::row_of(part, accounts.len(), accounts.contains_key(&part));
                add(accounts.entry(part).or_default(), unseen_frames, other_lasers_frames);
            }
        }
    }
    // Of vectors that name no part, lost frames are spread evenly. Another laser's may all lie in any one.
    for account in accounts.values_mut() {
        add(account, unnamed[0] * account.total() / all.max(1.0), unnamed[1]);
    }
}

#[test]
fn a_gap_counts_against_the_parts_that_it_hid() {
    let mut tally = TrackTally::default();
    // Each layer is runs of a part's frames, where part 0 stands for lost ones.
    let mut layer = |runs: &[(u32, u64)]| {
        let mut counts = Counts::default();
        for &(part, frames) in runs {
            *(if part == 0 { &mut counts.missing } else { &mut counts.scored }) += frames;
            tally.in_no_window(counts);
            (0..frames).filter(|_| part > 0).for_each(|_| {
                tally.frame(Some(part), Outcome::Judged { log_area: 0.0, is_unusual: false })
            });
        }
        Vec::from_iter(
            tally.end_layer(1, counts).values().map(|it| (it.lost / 10.0).round() as u32 * 10),
        )
    };
    assert_eq!(layer(&[(1, 900), (2, 400), (0, 100), (2, 400), (3, 900)]), [0, 100, 0]);
    assert_eq!(layer(&[(1, 900), (0, 1100), (3, 700)]), [0, 900, 200]);
    assert_eq!(layer(&[(0, 300), (1, 600), (2, 900), (3, 900)]), [300, 0, 0]);
}

#[test]
fn unusual_pools_count_for_a_parts_size_only_if_they_are_most_of_it() {
    let mut tally = TrackTally::default();
    let mut size = |unusual: u32| {
        for is_unusual in (0..100).map(|frame| frame < unusual) {
            let log_area = if is_unusual { 1.0 } else { -0.25 };
            tally.frame(Some(1), Outcome::Judged { log_area, is_unusual });
        }
        tally.end_layer(1, Counts::default())[&1].log_area / 100.0
    };
    assert_eq!([0, 10, 80, 100].map(&mut size), [-0.25, -0.25, 0.75, 1.0]);
}
