//! What else differs between the runs of an experiment: the day, the plate, the order.
//!
//! A column that is titled as a block gets a constant for each of its levels, fitted together with
//! the terms. Any other column may as well be a result of the runs, so it is only told of.

use std::collections::BTreeSet;

use meltwatch_builds::sheet::key;

use super::experiment::{OtherColumn, Run};
use super::regression::{SIGNIFICANT, SumOfSquares, Terms};
use super::variable::Scale;
use crate::statistics::{extent, mean};
use crate::sweep::Sweep;
use crate::wording::short;

const BLOCK_TITLES: &str = "block blk day date week shift session batch lot plate buildplate build job machine printer operator";
const ORDER_TITLES: &str = "run runorder order sequence";
/// What may follow such a word in a title.
const ENDINGS: [&str; 7] = ["", "s", "id", "no", "nr", "number", "name"];
const MOST_LEVELS: usize = 50;
/// What the effect of a column must reach when nothing says that it is a block.
const COMPELLING: f64 = 0.001;

/// By variable, its value in each run.
type Variables = Vec<Vec<f64>>;

impl OtherColumn {
    fn is_titled(&self, words: &str) -> bool {
        let title = key(self.title.split(['(', '[']).next().unwrap_or_default());
        words.split(' ').filter_map(|it| title.strip_prefix(it)).any(|end| ENDINGS.contains(&end))
    }

    /// An indicator for each level but one, if `rows` have few levels. A block's name that stands
    /// only in its first row holds for the blanks below.
    fn indicators(&self, rows: &[usize]) -> Variables {
        let (mut cells, is_block) = (self.cells.clone(), self.is_titled(BLOCK_TITLES));
        for row in (1..cells.len()).filter(|&row| is_block && self.cells[row].is_empty()) {
            cells[row] = cells[row - 1].clone();
        }
        let levels = BTreeSet::from_iter(rows.iter().map(|&row| &cells[row]));
        let few = levels.len() <= MOST_LEVELS.min(rows.len() / 2);
        let indicator = |level| rows.iter().map(|&row| f64::from(&cells[row] == level)).collect();
        levels.into_iter().skip(1).filter(|_| few).map(indicator).collect()
    }

    /// Its numbers, if they give the order of the runs.
    fn order(&self, rows: &[usize]) -> Option<Variables> {
        let numbers = rows.iter().map(|&row| self.cells[row].parse().ok());
        Some(vec![numbers.collect::<Option<_>>().filter(|_| self.is_titled(ORDER_TITLES))?])
    }
}

/// What some variables add to the terms.
struct Effect {
    /// In each run, less its mean.
    shifts: Vec<f64>,
    degrees: usize,
    /// `None` where no degree of freedom is left to test it.
    p: Option<f64>,
    /// Whether the terms can stand in for a part of it.
    is_confounded: bool,
}

impl Effect {
    fn fit(variables: &Variables, terms: &Terms, runs: &[Run]) -> Self {
        let terms = match terms {
            Terms::Given(terms) => &terms[..],
            Terms::ChosenFrom(terms) => &terms[..terms.partition_point(|term| term.degree() < 3)],
        };
        let (own, last) =
            (terms.len()..terms.len() + variables.len(), terms.len() + variables.len());
        let centre = mean(runs.iter().map(|run| run.value));
        let row = |(at, run): (usize, &Run)| {
            let values = terms.iter().map(|term| term.value(run.at));
            Vec::from_iter(
                values.chain(variables.iter().map(|it| it[at])).chain([run.value - centre]),
            )
        };
        let mut sweep = Sweep::of_rows(last + 1, runs.iter().enumerate().map(row));
        let (total, mut alone) = (sweep.at(last, last), sweep.clone());
        let distinct = [0].into_iter().chain(own.clone()).filter(|&at| alone.enter(at)).count() - 1;

        let fitted = (0..terms.len()).filter(|&term| sweep.enter(term)).count();
        let before = sweep.at(last, last);
        let entered = Vec::from_iter(own.filter(|&variable| sweep.enter(variable)));
        let degrees = entered.len();
        let explained = SumOfSquares { sum: (before - sweep.at(last, last)).max(0.0), degrees };
        let residual = SumOfSquares {
            sum: sweep.at(last, last).max(1e-12 * total),
            degrees: runs.len().saturating_sub(fitted + degrees),
        };
        let shift = |run: usize| {
            entered.iter().map(|&at| sweep.at(at, last) * variables[at - terms.len()][run]).sum()
        };
        let middle = mean((0..runs.len()).map(shift));
        Self {
            shifts: (0..runs.len()).map(|run| shift(run) - middle).collect(),
            degrees,
            p: (degrees > 0 && residual.degrees > 0).then(|| explained.against(residual).1),
            is_confounded: degrees < distinct,
        }
    }

    /// From the least to the greatest shift, about the response's mean on its `scale`.
    fn span(&self, scale: Scale, runs: &[Run]) -> String {
        let (low, high) = extent(self.shifts.iter().copied());
        let centre = mean(runs.iter().map(|run| run.value));
        short(scale.undo(centre + high) - scale.undo(centre + low))
    }
}

/// Takes the effect of the blocks among `others` out of `runs`, which stand in these `rows`, and
/// tells of other columns that matter. Returns the degrees of freedom that this has cost.
pub(super) fn allow_for(
    (others, rows): (&[OtherColumn], &[usize]),
    terms: &Terms,
    scale: Scale,
    runs: &mut [Run],
    mut warn: impl FnMut(String),
) -> usize {
    let scaled = runs.iter().map(|run| Some(Run { value: scale.apply(run.value)?, ..*run }));
    let Some(mut scaled) = scaled.collect::<Option<Vec<_>>>() else { return 0 };
    let varying =
        others.iter().map(|it| (it, it.order(rows).unwrap_or_else(|| it.indicators(rows))));
    let (blocks, others): (Vec<_>, Vec<_>) = (varying.filter(|(_, it)| !it.is_empty()))
        .partition(|(column, _)| column.is_titled(BLOCK_TITLES));

    let mut spent = 0;
    if !blocks.is_empty() {
        let titles =
            Vec::from_iter(blocks.iter().map(|(it, _)| format!("{:?}", it.title))).join(" and ");
        let variables = blocks.into_iter().flat_map(|(_, variables)| variables).collect();
        let effect = Effect::fit(&variables, terms, &scaled);
        if effect.is_confounded || effect.p.is_none() {
            warn(format!("these runs cannot tell the blocks in {titles} from the factors"));
        }
        if effect.p.is_some_and(|p| p < SIGNIFICANT) {
            let span = effect.span(scale, &scaled);
            warn(format!(
                "the blocks in {titles} differ by {span}; that is allowed for, so the surface and \
                 its intervals hold for an average block"
            ));
            for ((run, scaled), shift) in runs.iter_mut().zip(&mut scaled).zip(effect.shifts) {
                scaled.value -= shift;
                run.value = scale.undo(scaled.value);
            }
            spent = effect.degrees;
        }
    }
    for (column, variables) in others {
        let effect = Effect::fit(&variables, terms, &scaled);
        if effect.p.is_some_and(|p| p < COMPELLING) {
            let (title, span) = (&column.title, effect.span(scale, &scaled));
            warn(format!(
                "it changes by {span} with the column {title:?}, which the surface ignores; unless \
                 that is a result, make it a factor, or title a column of its groups \"block\""
            ));
        }
    }
    spent
}
