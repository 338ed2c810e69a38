//! Following a camera's frame counter through its laps.

use std::str::FromStr;

/// A counter that leaps by more frames than this has been set, or misread: at 20 kHz they take an
/// hour.
const LONGEST_LEAP: u64 = 1 << 26;

/// The values that a counter runs through. GigE Vision's block ID, for one, leaves out 0. It is parsed
/// from text such as `1-65535`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct CounterRange {
    pub(crate) first: u64,
    pub(crate) last: u64,
}

impl CounterRange {
    pub(crate) fn contains(self, count: u64) -> bool {
        (self.first..=self.last).contains(&count)
    }

    /// How many frames later `next` is than `previous`. `None` if the counter has stood still or
    /// gone back, which a leap of more than a `part`th of a lap across its end is taken for.
    pub(crate) fn step(self, previous: u64, next: u64, part: u64) -> Option<u64> {
        let step = match next.checked_sub(previous) {
            Some(step) => step,
            None => {
                let step = (self.last - previous) + (next - self.first) + 1;
                (step - 1 <= (self.last - self.first) / part).then_some(step)?
            }
        };
        (1..=LONGEST_LEAP).contains(&step).then_some(step)
    }
}

impl FromStr for CounterRange {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parse = |(first, last): (&str, &str)| first.parse().ok().zip(last.parse().ok());
        match text.split_once('-').and_then(parse) {
            Some((first, last)) if first < last => Ok(Self { first, last }),
            _ => Err("write the lowest and the highest value, as in 1-65535"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn steps_cross_the_end_of_a_lap() {
        for (range, previous, next, step) in [
            ("0-65535", 65_535, 0, Some(1)),
            ("0-65535", 65_530, 4, Some(10)),
            ("1-65535", 65_535, 1, Some(1)),
            ("0-255", 7, 200, Some(193)),
            ("0-18446744073709551615", u64::MAX, 0, Some(1)),
            ("0-18446744073709551615", 65_535, 0, None),
            ("0-18446744073709551615", 0, u64::MAX, None),
            ("0-65535", 3000, 0, None),
            ("0-65535", 9, 9, None),
        ] {
            let range: CounterRange = range.parse().unwrap();
            assert_eq!(range.step(previous, next, 2), step, "{previous} to {next} in {range:?}");
        }
    }
}
