//! The settings that may be recommended: each factor within its runs' range, or held fixed.

use super::experiment::Factor;
use crate::AdviseError;
use crate::error::require;
use crate::search::minimum_in_cube;
use crate::wording::short;

#[derive(Debug, Clone)]
pub(super) struct Region {
    /// For each factor, the coded value at which it is held.
    fixed: Vec<Option<f64>>,
}

impl Region {
    pub(super) fn new(factors: &[Factor], held: &[(String, f64)]) -> Result<Self, AdviseError> {
        let mut fixed = vec![None; factors.len()];
        for (name, value) in held {
            let at = factors.iter().position(|factor| factor.variable.name == *name);
            let at = at.ok_or(AdviseError::Request(format!(
                "{name} is no factor, so it cannot be fixed"
            )))?;
            require(fixed[at].is_none(), format!("{name} is fixed twice"))?;
            let Factor { low, high, .. } = factors[at];
            if !(low..=high).contains(value) {
                let [value, low, high] = [*value, low, high].map(short);
                return Err(AdviseError::Data(format!(
                    "{name} is to be {value}, but the runs have only {low} to {high}"
                )));
            }
            fixed[at] = Some(factors[at].code(*value));
        }
        Ok(Self { fixed })
    }

    /// The factors that are not fixed.
    pub(super) fn free(&self) -> Vec<usize> {
        (0..self.fixed.len()).filter(|&at| self.fixed[at].is_none()).collect()
    }

    /// The coded setting with these values of the free factors. Those left over are 0.
    pub(super) fn setting(&self, free: &[f64]) -> Vec<f64> {
        let mut free = free.iter().copied();
        self.fixed.iter().map(|fixed| fixed.or_else(|| free.next()).unwrap_or(0.0)).collect()
    }

    /// The coded setting at which `cost` is least.
    pub(super) fn minimum(&self, cost: impl Fn(&[f64]) -> f64) -> Vec<f64> {
        self.setting(&minimum_in_cube(self.free().len(), |free| cost(&self.setting(free))))
    }
}
