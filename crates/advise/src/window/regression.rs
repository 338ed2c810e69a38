//! Least squares over a set of terms that can change, and the choice of those terms.

use super::experiment::{Run, replicates};
use super::term::Term;
use crate::search::cheapest;
use crate::statistics::{f_tail, mean};
use crate::sweep::Sweep;

/// The p-value below which an effect, or a lack of fit, counts as real.
pub(super) const SIGNIFICANT: f64 = 0.05;
/// What a cubic term must reach where no replicates show that one is needed.
const COMPELLING: f64 = 0.001;
/// A smaller share of the total sum of squares is rounding.
const ROUNDING: f64 = 1e-12;

/// A sum of squares and its degrees of freedom.
#[derive(Debug, Clone, Copy)]
pub(super) struct SumOfSquares {
    pub(super) sum: f64,
    pub(super) degrees: usize,
}

impl SumOfSquares {
    pub(super) fn mean(self) -> f64 {
        self.sum / self.degrees as f64
    }

    pub(super) fn without(self, part: Self) -> Self {
        Self { sum: (self.sum - part.sum).max(0.0), degrees: self.degrees - part.degrees }
    }

    /// F and its p-value.
    pub(super) fn against(self, error: Self) -> (f64, f64) {
        let f = self.mean() / error.mean();
        (f, f_tail(f, self.degrees, error.degrees))
    }

    /// The scatter among runs of the same settings.
    pub(super) fn within(groups: &[Vec<Run>]) -> Self {
        let scatter = |runs: &Vec<Run>| {
            let centre = mean(runs.iter().map(|run| run.value));
            runs.iter().map(|run| (run.value - centre).powi(2)).sum::<f64>()
        };
        let degrees = groups.iter().map(|runs| runs.len() - 1).sum();
        Self { sum: groups.iter().map(scatter).sum(), degrees }
    }
}

/// The terms of a model.
pub(super) enum Terms {
    /// Exactly these, the constant first.
    Given(Vec<Term>),
    /// Those of these that the runs call for. They are in order of degree.
    ChosenFrom(Vec<Term>),
}

pub(super) struct Regression<'a> {
    pub(super) terms: &'a [Term],
    /// Of the terms, and last the response less its mean.
    pub(super) sweep: Sweep,
    is_included: Vec<bool>,
    pub(super) mean: f64,
    pub(super) total: SumOfSquares,
    pure_error: SumOfSquares,
}

impl<'a> Regression<'a> {
    /// Says why, if the runs cannot support the model. `spent` degrees of freedom have gone into
    /// taking the effects of blocks out of them.
    pub(super) fn fit(terms: &'a Terms, runs: &[Run], spent: usize) -> Result<Self, String> {
        let (terms, required) = match terms {
            Terms::Given(terms) => (terms, terms.len()),
            Terms::ChosenFrom(terms) => (terms, terms.partition_point(|term| term.degree() < 2)),
        };
        if runs.len() <= required + spent {
            let (needed, count) = (required + spent + 1, runs.len());
            return Err(format!(
                "{required} coefficients need {needed} runs, and there are {count}"
            ));
        }
        if runs.iter().all(|run| run.value == runs[0].value) {
            return Err("it is the same in every run".into());
        }
        let mean = mean(runs.iter().map(|run| run.value));
        let row = |run: &Run| {
            Vec::from_iter(terms.iter().map(|term| term.value(run.at)).chain([run.value - mean]))
        };
        let sweep = Sweep::of_rows(terms.len() + 1, runs.iter().map(row));
        let pure = SumOfSquares::within(&replicates(runs));
        let mut regression = Self {
            terms,
            total: SumOfSquares {
                sum: sweep.at(terms.len(), terms.len()),
                degrees: runs.len() - 1 - spent,
            },
            sweep,
            is_included: vec![false; terms.len()],
            mean,
            pure_error: SumOfSquares { degrees: pure.degrees.saturating_sub(spent), ..pure },
        };
        for (at, term) in terms[..required].iter().enumerate() {
            if regression.sweep.is_aliased(at) {
                let aliases = regression.stand_ins(at).map(|other| match other {
                    0 => "the constant",
                    _ => &terms[other].name,
                });
                return Err(match Vec::from_iter(aliases).join(" and ").as_str() {
                    "" => format!("the term {} is 0 in every run", term.name),
                    aliases => {
                        format!("the runs cannot tell the term {} from {aliases}", term.name)
                    }
                });
            }
            regression.toggle(at);
        }
        if required < terms.len() {
            regression.select();
        }
        Ok(regression)
    }

    /// Takes the full quadratic, adds cubic terms while it lacks fit, and then drops what is not
    /// significant. A term stays as long as a multiple of it does.
    fn select(&mut self) {
        while let Some((term, _)) = self.strongest_candidate(2) {
            self.toggle(term);
        }
        while let Some((term, p)) = self.strongest_candidate(3) {
            let is_needed = match self.lack_of_fit() {
                Some((lack, pure)) => lack.against(pure).1 < SIGNIFICANT && p < SIGNIFICANT,
                None => p < COMPELLING,
            };
            if !is_needed {
                break;
            }
            self.toggle(term);
        }
        loop {
            let has_multiple =
                |at: usize| self.included().any(|m| self.terms[at].divides(&self.terms[m]));
            let removable =
                self.included().filter(|&at| self.terms[at].degree() > 1 && !has_multiple(at));
            match cheapest(removable, |&at| self.effect(at).sum) {
                Some((at, _)) if self.effect(at).against(self.residual()).1 > SIGNIFICANT => {
                    self.toggle(at)
                }
                _ => break,
            }
        }
    }

    /// The term of this degree that would explain most, with its p-value.
    fn strongest_candidate(&self, degree: u8) -> Option<(usize, f64)> {
        let residual = Some(self.residual()).filter(|residual| residual.degrees > 1)?;
        let is_ready = |term: &Term| self.excluded().all(|at| !self.terms[at].divides(term));
        let candidates = self.excluded().filter(|&at| {
            self.terms[at].degree() == degree
                && !self.sweep.is_aliased(at)
                && is_ready(&self.terms[at])
        });
        // Of terms that the design makes equal, the first wins, whatever rounding says.
        let (term, _) =
            cheapest(candidates, |&at| f64::from(-(self.effect(at).sum / self.total.sum) as f32))?;
        let effect = self.effect(term);
        Some((term, effect.against(self.above_rounding(residual.without(effect))).1))
    }

    fn toggle(&mut self, term: usize) {
        self.sweep.toggle(term);
        self.is_included[term] ^= true;
    }

    pub(super) fn included(&self) -> impl Iterator<Item = usize> {
        (0..self.terms.len()).filter(|&at| self.is_included[at])
    }

    fn excluded(&self) -> impl Iterator<Item = usize> {
        (0..self.terms.len()).filter(|&at| !self.is_included[at])
    }

    /// What a term explains beyond all the others in the model: its adjusted sum of squares.
    pub(super) fn effect(&self, term: usize) -> SumOfSquares {
        let sum = self.sweep.at(term, self.terms.len()).powi(2) / self.sweep.at(term, term);
        SumOfSquares { sum, degrees: 1 }
    }

    pub(super) fn residual(&self) -> SumOfSquares {
        let sum = self.sweep.at(self.terms.len(), self.terms.len());
        self.above_rounding(SumOfSquares {
            sum,
            degrees: self.total.degrees + 1 - self.included().count(),
        })
    }

    /// The residual split into lack of fit and pure error, where the runs have both.
    pub(super) fn lack_of_fit(&self) -> Option<(SumOfSquares, SumOfSquares)> {
        let (residual, pure) = (self.residual(), self.above_rounding(self.pure_error));
        (0 < pure.degrees && pure.degrees < residual.degrees)
            .then(|| (residual.without(pure), pure))
    }

    pub(super) fn above_rounding(&self, squares: SumOfSquares) -> SumOfSquares {
        SumOfSquares { sum: squares.sum.max(ROUNDING * self.total.sum), ..squares }
    }

    /// The terms in the model that add up to an aliased one.
    fn stand_ins(&self, aliased: usize) -> impl Iterator<Item = usize> {
        self.included().filter(move |&at| self.sweep.at(at, aliased).abs() > 1e-6)
    }

    /// Each term in the model with a term left out, no more complex, that would do as well.
    pub(super) fn aliases(&self) -> Vec<String> {
        let aliased = self.excluded().filter(|&at| self.sweep.is_aliased(at));
        let pairs = aliased.flat_map(|out| self.stand_ins(out).map(move |at| (at, out)));
        let pairs =
            pairs.filter(|&(at, _)| at > 0).map(|(at, out)| (&self.terms[at], &self.terms[out]));
        let pairs = pairs.filter(|(term, other)| other.degree() <= term.degree().max(2));
        pairs.map(|(term, other)| format!("{} from {}", term.name, other.name)).collect()
    }
}
