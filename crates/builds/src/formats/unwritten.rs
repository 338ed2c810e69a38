//! Frames that a file declares but does not hold.

use std::fmt;

/// Why a stretch of an array has no data.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Lack {
    Unwritten,
    /// It is to come from elsewhere, and this keeps it from that.
    Source(String),
}

impl fmt::Display for Lack {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unwritten => f.write_str("they were never written"),
            Self::Source(cause) => f.write_str(cause),
        }
    }
}

/// For how many of the steps from 0, and `most` at most, something `holds`.
///
/// A file may declare millions of frames. So the strides grow with the run, and a break that is
/// shorter than a thousandth of the run before it may be passed.
pub(crate) fn run_length(most: u64, mut holds: impl FnMut(u64) -> bool) -> u64 {
    let (mut length, mut beyond) = (0, most);
    while length < beyond {
        let at = match beyond == most {
            true => (length + length / 1024).min(most - 1),
            false => length.midpoint(beyond),
        };
        if holds(at) { length = at + 1 } else { beyond = at }
    }
    length
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_run_is_measured_exactly_in_few_steps() {
        for length in [0, 1, 1023, 5000, 98_999_730, 99_000_000] {
            let mut steps = 0;
            let holds = |at| {
                steps += 1;
                at < length
            };
            assert_eq!(run_length(99_000_000, holds), length);
            assert!(steps < 15_000, "{steps}");
        }
    }
}
