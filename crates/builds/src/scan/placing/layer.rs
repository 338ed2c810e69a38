//! Gives the frames of one layer their commands, as the match becomes sure.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use meltwatch_frames::CommandedTrack;

use super::course::Course;
use super::edges::{EdgeFinder, Sighting};
use super::matcher::{Anchor, Chain, Matcher};
use super::pace::Pace;
use crate::scan::path::Command;

/// A layer matches if this share of its lit frames is placed,
const LEAST_PLACED: f64 = 0.9;
/// and if the match breaks no more than once, and once more in so many edges,
const EDGES_FOR_BREAK: usize = 400;
/// or in so many if it is then taken up at another place.
const EDGES_FOR_RESTART: usize = 1200;

pub(super) struct LayerMatch {
    course: Course,
    finder: EdgeFinder,
    matcher: Matcher,
    /// The tick of each frame that has no command yet, and whether it is lit.
    waiting: VecDeque<(f64, bool)>,
    /// Those of the frames before them that have not been taken.
    pub(super) commands: VecDeque<Command>,
    lit: u64,
    /// The lit frames that were placed, by their parts.
    placed: BTreeMap<Option<u32>, u64>,
}

/// How a whole layer fits.
#[derive(Debug)]
pub(super) struct Outcome {
    pub(super) laser: u32,
    /// The share of the lit frames that were placed.
    pub(super) placed: f64,
    pub(super) agreement: f64,
    /// Why it is not taken to be this layer.
    pub(super) doubt: Option<String>,
    pub(super) commanded: Arc<[CommandedTrack]>,
    pub(super) pace: Pace,
}

impl LayerMatch {
    /// `pace` is that of an earlier layer.
    pub(super) fn new(course: Course, period_ns: Option<f64>, pace: Option<&Pace>) -> Self {
        let pace = pace.map_or_else(|| Pace::unknown(period_ns.map(|ns| 1e6 / ns)), Pace::loosened);
        Self {
            course,
            finder: EdgeFinder::new(period_ns),
            matcher: Matcher::new(pace),
            waiting: VecDeque::new(),
            commands: VecDeque::new(),
            lit: 0,
            placed: BTreeMap::new(),
        }
    }

    /// Takes the next frame, and says whether it has shown an edge.
    pub(super) fn see(&mut self, frame: Sighting) -> bool {
        let ((tick, edges), before) = (self.finder.see(frame), self.matcher.seen);
        edges.for_each(|edge| self.matcher.push(edge, &self.course));
        self.waiting.push_back((tick, frame.is_lit));
        self.lit += u64::from(frame.is_lit);
        self.matcher.seen > before
    }

    /// Places the frames up to the latest anchor that is beyond doubt. Says whether there was one, in a
    /// match that has never broken.
    pub(super) fn place_agreed(&mut self) -> bool {
        let Some(agreed) = self.matcher.agreed().filter(|it| it.fit.is_sure()) else {
            return false;
        };
        let is_unbroken = agreed.fit.breaks == 0;
        self.place_through(Some(agreed), false);
        is_unbroken
    }

    /// Gives commands to the oldest `count` frames, which can wait no longer. If the file
    /// `is_trusted` and all has fitted so far, they go on along the latest track at the known pace.
    pub(super) fn release(&mut self, count: usize, is_trusted: bool) {
        let fits = |it: &&Arc<Anchor>| {
            let is_first = it.before.is_none() && it.edge == 0;
            is_trusted
                && (it.fit.is_sure() || is_first || it.fit.breaks == 0 && it.fit.agreement() == 1.0)
        };
        let latest = self.matcher.latest().filter(fits).cloned();
        if let Some(anchor) = latest.filter(|it| it.edge < self.course.steps.len()) {
            self.place_through(Some(Arc::clone(&anchor)), true);
            let stretch = self.course.stretch(anchor.edge..anchor.edge + 1, self.matcher.pace());
            while self.commands.len() < count
                && let Some((tick, is_lit)) =
                    self.waiting.pop_front_if(|it| it.0 - anchor.tick <= stretch.ticks())
            {
                let command = stretch.command(tick - anchor.tick, is_lit);
                *self.placed.entry(command.part).or_default() += u64::from(is_lit);
                self.commands.push_back(command);
            }
        }
        let rest = count.saturating_sub(self.commands.len()).min(self.waiting.len());
        self.commands.extend(self.waiting.drain(..rest).map(|_| Command::default()));
    }

    /// Gives each frame its command. They hold only if the outcome has no doubt.
    pub(super) fn finish(&mut self) -> Outcome {
        self.finder.finish().inspect(|&edge| self.matcher.push(edge, &self.course));
        self.matcher.finish(&self.course);
        let agreed = self.matcher.agreed();
        let fit = agreed.as_ref().map(|anchor| anchor.fit).unwrap_or_default();
        let is_at_end =
            agreed.as_ref().is_some_and(|anchor| anchor.edge + 1 == self.course.edges());
        self.place_through(agreed, is_at_end && fit.is_sure_of_all(self.course.edges()));
        self.release(usize::MAX, false);

        let placed = self.placed.values().sum::<u64>() as f64 / self.lit.max(1) as f64;
        let edges = self.course.edges();
        let is_broken = fit.breaks > 1 + edges / EDGES_FOR_BREAK
            || fit.restarts > 1 + edges / EDGES_FOR_RESTART;
        let doubt = match (self.lit, self.matcher.seen) {
            (0, _) => Some("no frame is lit".to_owned()),
            (_, ..=2) => {
                Some("neither dark frames nor time stamps show where the tracks end".to_owned())
            }
            _ if placed < LEAST_PLACED => Some(format!(
                "the frames show other tracks, as with the file of another job or another layer \
                 ({:.0} % of them fit)",
                100.0 * placed
            )),
            _ => is_broken.then(|| {
                format!(
                    "the frames keep time with the tracks only in {} pieces, as with the file of \
                     another job, or with many frames lost in a row",
                    fit.breaks + 1
                )
            }),
        };
        let pace = self.matcher.pace().clone();
        let commanded = self.course.commanded(&pace, &self.placed).into();
        Outcome {
            laser: self.course.laser,
            placed,
            agreement: fit.agreement(),
            doubt,
            commanded,
            pace,
        }
    }

    /// Gives commands to the frames before the last anchor of `chain`. Those of its last piece are
    /// placed if that is sure or `is_trusted`, and those of earlier pieces if each was sure.
    fn place_through(&mut self, chain: Chain, is_trusted: bool) {
        let (mut spans, mut next) = (Vec::new(), chain.as_ref());
        let mut is_sure = is_trusted || next.is_some_and(|anchor| anchor.fit.is_sure());
        while let Some(anchor) = next
            && self.matcher.settled.as_ref().is_none_or(|settled| !Arc::ptr_eq(settled, anchor))
        {
            next = anchor.before.as_ref();
            spans.push((next.filter(|_| is_sure && anchor.follows), anchor));
            if !anchor.follows {
                is_sure = next.is_some_and(|before| before.fit.is_sure());
            }
        }
        for (from, to) in spans.into_iter().rev() {
            let stretch = from.map(|from| {
                (from.tick, self.course.stretch(from.edge..to.edge, self.matcher.pace()))
            });
            while let Some((tick, is_lit)) = self.waiting.pop_front_if(|it| it.0 < to.tick) {
                let command = stretch.as_ref().map(|(start, stretch)| {
                    // An edge is known only to a tick. Stretching by less would just blur the speed.
                    let (elapsed, expected) = (to.tick - start, stretch.ticks());
                    let slack = (elapsed - expected).clamp(-1.0, 1.0);
                    let scale = expected / (elapsed - slack).max(1e-9);
                    stretch.command(scale * (tick - start - 0.5 * slack), is_lit)
                });
                command.inspect(|it| *self.placed.entry(it.part).or_default() += u64::from(is_lit));
                self.commands.push_back(command.unwrap_or_default());
            }
        }
        self.matcher.settle(chain);
    }
}
