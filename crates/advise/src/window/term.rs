//! The terms of a polynomial in the factors.

use crate::AdviseError;
use crate::error::require;

const HIGHEST_POWER: u8 = 4;
/// Words that stand for all terms up to a degree, and whether a factor may then occur twice.
const FAMILIES: [(&str, u8, bool); 4] =
    [("linear", 1, false), ("interactions", 2, false), ("quadratic", 2, true), ("cubic", 3, true)];

/// A product of factors, such as `v^2*z`.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Term {
    /// As the user wrote it, if they did.
    pub(super) name: String,
    powers: Vec<u8>,
}

impl Term {
    fn new(powers: Vec<u8>, factors: &[&str]) -> Self {
        let parts = factors.iter().zip(&powers).filter_map(|(name, power)| match power {
            0 => None,
            1 => Some(name.to_string()),
            _ => Some(format!("{name}^{power}")),
        });
        let name = Vec::from_iter(parts).join("*");
        Self { name: if name.is_empty() { "1".into() } else { name }, powers }
    }

    /// The constant, then all terms up to `degree`, the simplest first.
    pub(super) fn all(factors: &[&str], degree: u8) -> Vec<Self> {
        let mut all = vec![Vec::new()];
        for _ in factors {
            let extend = |powers: &Vec<u8>| {
                let left = degree - powers.iter().sum::<u8>();
                Vec::from_iter((0..=left).rev().map(|power| [&powers[..], &[power]].concat()))
            };
            all = all.iter().flat_map(extend).collect();
        }
        let mut all: Vec<_> = all.into_iter().map(|powers| Self::new(powers, factors)).collect();
        all.sort_by_key(|term| (term.degree(), term.powers.iter().filter(|&&p| p > 0).count()));
        all
    }

    /// The constant, then the terms and families of terms that `texts` name.
    pub(super) fn parse_all(texts: &[String], factors: &[&str]) -> Result<Vec<Self>, AdviseError> {
        let mut terms = Self::all(factors, 0);
        for text in texts.iter().map(|text| text.trim()).filter(|&text| text != "1") {
            let named = match FAMILIES.iter().find(|f| f.0 == text && !factors.contains(&text)) {
                Some(&(_, degree, repeats)) => (Self::all(factors, degree).into_iter())
                    .filter(|term| repeats || term.powers.iter().all(|&power| power < 2))
                    .collect(),
                None => vec![Self::parse(text, factors)?],
            };
            for term in named {
                if terms.iter().all(|known| known.powers != term.powers) {
                    terms.push(term);
                }
            }
        }
        require(terms.len() > 1, "give a term besides the constant")?;
        Ok(terms)
    }

    fn parse(text: &str, factors: &[&str]) -> Result<Self, AdviseError> {
        let refuse = |cause: String| AdviseError::Request(format!("in the term {text:?}, {cause}"));
        let mut powers = vec![0; factors.len()];
        for part in text.split('*') {
            let (name, power) = part.split_once('^').unwrap_or((part, "1"));
            let factor =
                factors.iter().position(|&factor| factor == name.trim()).ok_or_else(|| {
                    refuse(format!(
                        "{:?} is none of the factors {}",
                        name.trim(),
                        factors.join(", ")
                    ))
                })?;
            let allowed = 1..=HIGHEST_POWER - powers[factor];
            powers[factor] +=
                (power.trim().parse().ok().filter(|power| allowed.contains(power)))
                    .ok_or_else(|| refuse(format!("a power must be from 1 to {HIGHEST_POWER}")))?;
        }
        Ok(Self { name: text.into(), powers })
    }

    pub(super) fn degree(&self) -> u8 {
        self.powers.iter().sum()
    }

    /// Whether `other` is this term times further factors.
    pub(super) fn divides(&self, other: &Self) -> bool {
        self.powers != other.powers && self.powers.iter().zip(&other.powers).all(|(a, b)| a <= b)
    }

    pub(super) fn value(&self, at: &[f64]) -> f64 {
        at.iter().zip(&self.powers).map(|(x, &power)| x.powi(power.into())).product()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(texts: &str) -> Result<String, AdviseError> {
        let terms =
            Term::parse_all(&Vec::from_iter(texts.split(',').map(String::from)), &["v", "z"])?;
        Ok(Vec::from_iter(terms.into_iter().map(|term| term.name)).join(" "))
    }

    #[test]
    fn terms_keep_their_spelling_and_occur_once() {
        assert_eq!(names("z*v, v*v,1,v^2,v*z").unwrap(), "1 z*v v*v");
        assert_eq!(names("quadratic,v^2*z").unwrap(), "1 v z v^2 z^2 v*z v^2*z");
        assert_eq!(names("interactions").unwrap(), "1 v z v*z");
    }

    #[test]
    fn a_bad_term_is_named() {
        for text in ["v*q", "v^0", "v^4*v", "v^x", "v**2", ""] {
            assert!(names(text).unwrap_err().to_string().contains(&format!("{text:?}")), "{text}");
        }
    }
}
