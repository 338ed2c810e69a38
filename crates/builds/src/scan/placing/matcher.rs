//! Matches the edges of the light to those of the tracks: a beam search, in which each hypothesis
//! learns its own pace. Scores are natural logarithms of likelihoods.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::course::Course;
use super::edges::Edge;
use super::pace::{Pace, Terms};

/// Hypotheses are kept down to this far below the best, and up to this many.
const BEAM: (f64, usize) = (16.0, 2048);
/// Of those that have come to one place.
const MOST_PACES: usize = 4;
/// The anchors in which two must agree to count as one, whatever their paces.
const SAME_WAY: usize = 12;
/// One that is no further below the best than this leaves the match in doubt.
const DOUBT: f64 = 5.0;
/// The score of an edge of the light that is no track's.
const STRAY: f64 = -7.0;
/// Faint gaps that are no track's come at a rate that is learned, from one in so many ticks.
const FAINT_EVERY: f64 = 150.0;
/// That of a track's edge which should have shown and has not. It is less so where the track or its gap
/// is shorter than this many ticks.
const UNSEEN: (f64, f64) = (-2.0, 1.3);
/// Where the pool or frames are lost, all edges are unseen. That scores no less than this, for up to
/// this many.
const DROPOUT: (f64, usize) = (-6.0, 64);
/// That of a gap that the pace does not explain, and of taking up the path at another place.
const PAUSE: f64 = -10.0;
const RESTART: f64 = -11.0;
/// A squared error beyond this many variances is a misfit, and counts no higher.
const OUTLIER: f64 = 9.0;
/// The best hypothesis may be lost when its running count of misfits passes this. The path is then
/// searched, but not again within so many edges, nor more often in a row without success.
const LOST: f64 = 0.6;
const SEARCHES: (usize, u32) = (12, 8);
/// A duration tells something only if it differs by this many ticks from the last one that did.
const NEWS_TICKS: f64 = 3.0;

/// How well the edges fit since the path was last taken up.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Fit {
    /// How much likelier the durations are on this path than on any. Equal tracks in a row tell no
    /// more than one does, since other parts have such rows too.
    evidence: f64,
    /// The latest durations that told something, of a track and of a jump.
    news: [f64; 2],
    matched: f64,
    misfits: f64,
    /// The sum of the squared errors, each in its standard deviations.
    squares: f64,
    /// The pauses and restarts in the whole layer, and the restarts among them.
    pub(super) breaks: usize,
    pub(super) restarts: usize,
}

impl Fit {
    /// If it has gone through all of so many `edges`. That their number is right tells something too.
    pub(super) fn is_sure_of_all(&self, edges: usize) -> bool {
        let is_whole = self.breaks == 0 && self.matched >= 0.9 * (edges as f64 - 1.0);
        is_whole && Self { evidence: self.evidence + (edges as f64).ln(), ..*self }.is_sure()
    }

    pub(super) fn is_sure(&self) -> bool {
        self.evidence >= 8.0 && self.agreement() >= 0.85 && self.squares <= 1.15 * self.matched
    }

    /// The share of the edges that fit.
    pub(super) fn agreement(&self) -> f64 {
        self.matched / (self.matched + self.misfits).max(1.0)
    }
}

/// An edge of the light that is one of the course.
#[derive(Debug)]
pub(super) struct Anchor {
    pub(super) before: Option<Arc<Anchor>>,
    /// Its numbers among the edges of the light and of the course.
    seen: usize,
    pub(super) edge: usize,
    pub(super) tick: f64,
    /// Whether the laser is known to have followed the course since the anchor before.
    pub(super) follows: bool,
    pub(super) fit: Fit,
}

/// A long chain must not be dropped by recursion.
impl Drop for Anchor {
    fn drop(&mut self) {
        let mut next = self.before.take();
        while let Some(mut anchor) = next.and_then(Arc::into_inner) {
            next = anchor.before.take();
        }
    }
}

pub(super) type Chain = Option<Arc<Anchor>>;

fn seen(chain: &Chain) -> Option<usize> {
    chain.as_ref().map(|anchor| anchor.seen)
}

/// The latest anchor that both have.
fn common<'a>(mut one: &'a Chain, mut other: &'a Chain) -> &'a Chain {
    while let (Some(a), Some(b)) = (one, other)
        && !Arc::ptr_eq(a, b)
    {
        if a.seen >= b.seen { one = &a.before } else { other = &b.before }
    }
    if one.is_none() { one } else { other }
}

#[derive(Clone)]
struct Hypothesis {
    score: f64,
    chain: Chain,
    pace: Pace,
    /// The edges since its latest anchor that are not faint.
    strays: f64,
    /// Those that are faint, and whose gap had dark frames, so that no lost frame explains them.
    flickers: f64,
    /// The faint edges in the whole layer that are no track's.
    faint: f64,
    /// Whether frames are known to be lost since it last went smoothly.
    has_lost: bool,
    /// A running count of its misfits.
    trouble: f64,
}

/// What a hypothesis makes of the next edge of the light.
#[derive(Clone, Copy)]
enum Move {
    Stray,
    /// It is this edge of the course, which these terms lead to, past so many that should have shown
    /// and so many that might have.
    Follow(usize, Terms, (u8, u8)),
    Pause(usize),
    Restart(usize),
}

pub(super) struct Matcher {
    /// The best first.
    hypotheses: Vec<Hypothesis>,
    first_pace: Pace,
    /// The edges of the light so far.
    pub(super) seen: usize,
    /// The edge at the latest search, and the searches since a match was last sure.
    searched: (usize, u32),
    /// Every hypothesis has this.
    pub(super) settled: Chain,
}

impl Matcher {
    pub(super) fn new(pace: Pace) -> Self {
        let first = Hypothesis {
            score: 0.0,
            chain: None,
            pace: pace.clone(),
            strays: 0.0,
            flickers: 0.0,
            faint: 0.0,
            has_lost: false,
            trouble: 0.0,
        };
        Self { hypotheses: vec![first], first_pace: pace, seen: 0, searched: (0, 0), settled: None }
    }

    pub(super) fn pace(&self) -> &Pace {
        &self.hypotheses[0].pace
    }

    /// The best hypothesis, if it has matched the latest edge.
    pub(super) fn latest(&self) -> Option<&Arc<Anchor>> {
        self.hypotheses[0].chain.as_ref().filter(|anchor| anchor.seen + 1 == self.seen)
    }

    /// The anchors that are beyond doubt.
    pub(super) fn agreed(&self) -> Chain {
        let best = &self.hypotheses[0];
        let rivals = self.hypotheses.iter().take_while(|it| it.score > best.score - DOUBT);
        rivals.fold(&best.chain, |agreed, rival| common(agreed, &rival.chain)).clone()
    }

    /// Drops the hypotheses that lack `chain`, which the best one has.
    pub(super) fn settle(&mut self, chain: Chain) {
        self.hypotheses.retain(|it| seen(common(&it.chain, &chain)) == seen(&chain));
        self.settled = chain;
    }

    /// The layer has ended, which speaks for the hypotheses that have come to the course's end.
    pub(super) fn finish(&mut self, course: &Course) {
        for it in &mut self.hypotheses {
            let has_ended =
                it.chain.as_ref().is_some_and(|anchor| anchor.edge + 1 == course.edges());
            it.score += if has_ended { DOUBT } else { 0.0 };
        }
        self.hypotheses.sort_by(|a, b| b.score.total_cmp(&a.score));
    }

    pub(super) fn push(&mut self, edge: Edge, course: &Course) {
        let mut moves = Vec::new();
        for (at, it) in self.hypotheses.iter().enumerate() {
            moves.push((it.score + it.stray_score(edge), at, Move::Stray));
            it.moves(edge, course, |score, how| moves.push((it.score + score, at, how)));
        }
        let best = &self.hypotheses[0];
        let restart = self.restart_from(edge);
        if let Some(from) = &restart {
            let first =
                from.chain.as_ref().map_or(0, |anchor| (anchor.edge + 1).next_multiple_of(2));
            for to in (first..course.edges()).step_by(2).take(BEAM.1 * 3 / 4) {
                moves.push((best.score + RESTART, usize::MAX, Move::Restart(to)));
            }
            self.searched = (self.seen, self.searched.1 + 1);
        } else if best.trouble < 0.1 && best.chain.as_ref().is_some_and(|it| it.fit.is_sure()) {
            self.searched.1 = 0;
        }
        let least = moves.iter().map(|it| it.0).fold(f64::MIN, f64::max) - BEAM.0;
        moves.retain(|it| it.0 >= least);
        moves.sort_by(|a, b| b.0.total_cmp(&a.0));
        let (mut next, mut arrived) = (Vec::<Hypothesis>::new(), BTreeMap::<_, Vec<usize>>::new());
        for (score, at, how) in moves.into_iter().take(BEAM.1) {
            let Some(from) = self.hypotheses.get(at).or(restart.as_ref()) else { continue };
            let it = Hypothesis { score, ..from.after(how, edge, self.seen) };
            // Of those that have come to one place and are alike, only the best can win.
            let rivals = arrived.entry(it.chain.as_ref().map(|at| (at.edge, at.seen))).or_default();
            if rivals.len() < MOST_PACES && !rivals.iter().any(|&at| next[at].is_like(&it)) {
                rivals.push(next.len());
                next.push(it);
            }
        }
        self.hypotheses = next;
        self.seen += 1;
    }

    /// If the best hypothesis is lost: what it was a few anchors ago, before it went wrong.
    fn restart_from(&self, edge: Edge) -> Option<Hypothesis> {
        let (best, (at, searches)) = (&self.hypotheses[0], self.searched);
        let is_due = searches == 0 || self.seen >= at + SEARCHES.0 && searches < SEARCHES.1;
        if !(edge.is_rise && best.trouble > LOST && is_due) {
            return None;
        }
        let mut chain = &best.chain;
        while let Some(anchor) = chain.as_ref().filter(|it| it.seen + 6 > self.seen)
            && seen(chain) > seen(&self.settled)
        {
            chain = &anchor.before;
        }
        let is_sure = chain.as_ref().is_some_and(|anchor| anchor.fit.is_sure());
        let pace = if is_sure { best.pace.loosened() } else { self.first_pace.clone() };
        Some(Hypothesis { chain: chain.clone(), pace, ..*best })
    }
}

impl Hypothesis {
    /// Whether both have the same pace, or have long gone the same way with their own.
    fn is_like(&self, other: &Self) -> bool {
        fn way(it: &Hypothesis) -> impl Iterator<Item = (usize, usize)> {
            let anchors = std::iter::successors(it.chain.as_deref(), |at| at.before.as_deref());
            anchors.take(SAME_WAY).map(|at| (at.edge, at.seen))
        }
        self.pace.is_like(&other.pace) || way(self).eq(way(other))
    }

    fn stray_score(&self, edge: Edge) -> f64 {
        let rate = (1.0 + 0.5 * self.faint) / (FAINT_EVERY + edge.tick);
        if edge.is_faint { (0.5 * rate.ln()).min(-1.5) } else { STRAY }
    }

    /// Gives `offer` the score and the move for each edge of the course that `edge` may be.
    fn moves(&self, edge: Edge, course: &Course, mut offer: impl FnMut(f64, Move)) {
        let is_alike = |to: usize| to.is_multiple_of(2) == edge.is_rise;
        let Some(anchor) = &self.chain else {
            let first = (0..course.edges().min(DROPOUT.1 / 4)).filter(|&to| is_alike(to));
            return first.for_each(|to| {
                offer((UNSEEN.0 * to as f64).max(DROPOUT.0), Move::Restart(to));
            });
        };
        let elapsed = edge.tick - anchor.tick;
        let may_drop_out = self.strays > 0.0 || edge.follows_loss || edge.is_rise && !edge.is_faint;
        let (mut terms, mut unseen, mut missed, mut previous) =
            (Terms::default(), 0.0, (0, 0), 0.0);
        for (to, &step) in (anchor.edge + 1..).zip(&course.steps[anchor.edge..]).take(DROPOUT.1) {
            let own = self.pace.ticks(step);
            if to > anchor.edge + 1 {
                let showing = (own.min(previous) / UNSEEN.1).min(1.0);
                unseen += (0.5 * (1.0 - showing).ln()).clamp(UNSEEN.0, -0.2);
                *(if showing > 0.8 { &mut missed.0 } else { &mut missed.1 }) += 1;
                if may_drop_out {
                    (unseen, missed) = (unseen.max(DROPOUT.0), (missed.0.min(2), missed.1));
                } else if unseen < STRAY {
                    return;
                }
            }
            (terms, previous) = (terms.plus(step), own);
            if !is_alike(to) {
                continue;
            }
            let (error, variance) = (elapsed - self.pace.ticks(terms), self.pace.variance(terms));
            if to == anchor.edge + 1 && edge.is_rise && !edge.is_faint && self.strays == 0.0 {
                offer(PAUSE, Move::Pause(to));
            }
            if error * error < 25.0 * variance {
                offer(unseen + log_density(error, variance), Move::Follow(to, terms, missed));
            } else if error < 0.0 {
                return;
            }
        }
    }

    /// After the `edge` of the light that has the number `seen`.
    fn after(&self, how: Move, edge: Edge, seen: usize) -> Self {
        let (mut next, before) = (self.clone(), self.chain.as_deref());
        next.has_lost = edge.follows_loss || self.has_lost && self.trouble > 0.1;
        let mut fit = before.map(|anchor| anchor.fit).unwrap_or_default();
        let (to, misfits) = match (how, before) {
            (Move::Follow(to, terms, missed), Some(before)) => {
                let elapsed = edge.tick - before.tick;
                let (error, variance) =
                    (elapsed - self.pace.ticks(terms), self.pace.variance(terms));
                let news = &mut fit.news[usize::from(edge.is_rise)];
                if to == before.edge + 1 && (elapsed - *news).abs() >= NEWS_TICKS {
                    // Without a path, a duration may be anything over a range of e⁵.
                    fit.evidence += log_density(error, variance) + (5.0 * elapsed.max(1.0)).ln();
                    *news = elapsed;
                }
                let square = (error * error / variance).min(OUTLIER);
                let outlier = f64::from(u8::from(square == OUTLIER));
                let misfits = f64::from(missed.0)
                    + 0.3 * f64::from(missed.1)
                    + outlier
                    + self.strays
                    + 0.5 * self.flickers;
                let cost = 4.0 * (f64::from(missed.0) + outlier + self.strays) + self.flickers;
                (fit.matched, fit.misfits) = (fit.matched + 1.0, fit.misfits + misfits);
                (fit.evidence, fit.squares) = (fit.evidence - cost, fit.squares + square);
                next.pace.learn(terms, elapsed);
                (to, f64::from(missed.0.min(1)).max(outlier))
            }
            (Move::Pause(to), _) => {
                fit.breaks += 1;
                (to, 1.0)
            }
            (Move::Restart(to) | Move::Follow(to, ..), _) => {
                // Unless a counter tells of a loss, the more is left out, the less likely it is one.
                let breaks = before
                    .filter(|_| !next.has_lost)
                    .map_or(0, |it| 1 + usize::from(to > it.edge + DROPOUT.1));
                fit = Fit {
                    breaks: fit.breaks + breaks,
                    restarts: fit.restarts + breaks,
                    ..Fit::default()
                };
                next.trouble = 0.0;
                (to, 0.0)
            }
            (Move::Stray, _) => {
                let clear = f64::from(u8::from(!edge.is_faint));
                (next.strays, next.trouble) = (self.strays + clear, 0.7 * self.trouble + clear);
                next.faint += 1.0 - clear;
                next.flickers += f64::from(u8::from(edge.is_faint && edge.was_dark));
                return next;
            }
        };
        let (before, follows) = (next.chain.take(), !matches!(how, Move::Restart(_)));
        next.chain =
            Some(Arc::new(Anchor { before, seen, edge: to, tick: edge.tick, follows, fit }));
        (next.strays, next.flickers) = (0.0, 0.0);
        next.trouble = 0.7 * next.trouble + misfits;
        next
    }
}

fn log_density(error: f64, variance: f64) -> f64 {
    -0.5 * (error * error / variance + (std::f64::consts::TAU * variance).ln())
}
