//! The numbers in the names of files: signed or not, whole or decimal.

use crate::names::{SEPARATORS, is_number, runs};

/// Fractions of any length are compared as whole numbers of this many digits.
const FRACTION_DIGITS: usize = 18;

/// A number as it is written in a name.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Written<'a> {
    /// The text since the number before.
    pub(crate) lead: &'a str,
    whole: &'a str,
    fraction: &'a str,
    exponent: Option<i32>,
}

impl Written<'_> {
    /// Whether a dash comes first, which may be a minus or a separator.
    pub(crate) fn has_dash(&self) -> bool {
        self.lead.ends_with(['-', '−'])
    }

    /// Whether the dash has nothing to separate, as in `frame_-5`.
    fn has_minus(&self, starts_name: bool) -> bool {
        let before = self.lead.strip_suffix(['-', '−']);
        before.is_some_and(|text| text.ends_with(SEPARATORS) || (starts_name && text.is_empty()))
    }
}

/// The numbers in `name`, and the text after the last.
pub(crate) fn split(name: &str) -> (Vec<Written<'_>>, &str) {
    let runs: Vec<_> = runs(name).collect();
    let (mut numbers, mut lead, mut rest) = (Vec::new(), "", &runs[..]);
    while let [run, after @ ..] = rest {
        rest = after;
        if !is_number(run) {
            lead = run;
            continue;
        }
        let mut number =
            Written { lead: std::mem::take(&mut lead), whole: run, ..Written::default() };
        match rest {
            // In `10.15.59.25`, only the last point is a decimal one.
            [mark @ ("." | ","), _, next, _, ..] if mark == next => {}
            ["." | ",", fraction, after @ ..] => (number.fraction, rest) = (fraction, after),
            _ => {}
        }
        if let [mark @ ("e-" | "E-" | "e+" | "E+"), digits, after @ ..] = rest
            && let Ok(exponent @ ..=18) = digits.parse::<i32>()
        {
            number.exponent = Some(if mark.ends_with('-') { -exponent } else { exponent });
            rest = after;
        }
        numbers.push(number);
    }
    (numbers, lead)
}

/// What the names of one series share: `t#s` for `T_-0.25s` and for `t_12s`.
pub(crate) fn pattern(name: &str) -> String {
    let (numbers, tail) = split(name);
    let leads = numbers.iter().flat_map(|number| [plain(number.lead), "#"]);
    leads.chain([tail]).collect::<String>().to_lowercase()
}

/// The text before a number, without the separators and signs at its end.
pub(crate) fn plain(lead: &str) -> &str {
    lead.trim_end_matches(|c| c == '−' || SEPARATORS.contains(&c))
}

/// The values of one place in each name of a series, as their whole parts and their fractions.
/// Sorting by the two sorts by value.
pub(crate) fn values(place: &[Written], starts_name: bool) -> [Vec<i128>; 2] {
    let signed = !place.iter().all(Written::has_dash);
    let fractions = || place.iter().map(|number| number.fraction).filter(|digits| digits.len() > 1);
    let one_width = place.iter().all(|number| number.fraction.len() == place[0].fraction.len());
    // `1.9` and `1.10` are two counters. A program that drops zeros never ends a fraction in one.
    let two_counters = fractions().any(|digits| digits.ends_with('0'))
        && !fractions().any(|digits| digits.starts_with('0'));
    let scaled = !(one_width || two_counters) || place.iter().any(|n| n.exponent.is_some());

    let value = |number: &Written| {
        let parse = |digits: &str| digits.parse::<u64>().map_or(0, i128::from);
        let whole = number.whole.parse::<i128>().map_or(1 << 100, |whole| whole.min(1 << 100));
        let (whole, fraction) = match (number.exponent, scaled) {
            (Some(exponent), _) => {
                let text = format!("{}.{}0e{exponent}", number.whole, number.fraction);
                let value = text.parse().unwrap_or(0_f64).min(1e30);
                (value as i128, (value.fract() * 10_f64.powi(FRACTION_DIGITS as i32)) as i128)
            }
            (None, true) => {
                (whole, parse(&format!("{:0<FRACTION_DIGITS$.FRACTION_DIGITS$}", number.fraction)))
            }
            (None, false) => (whole, parse(number.fraction)),
        };
        let negative = number.has_minus(starts_name) || (signed && number.has_dash());
        if negative { (-whole, -fraction) } else { (whole, fraction) }
    };
    let (wholes, fractions) = place.iter().map(value).unzip();
    [wholes, fractions]
}
