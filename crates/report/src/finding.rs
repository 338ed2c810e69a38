//! The plain statements that a report opens with.

use serde::Serialize;

/// How much attention a finding needs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Level {
    Good,
    Caution,
    Attention,
}

#[derive(Debug, Serialize)]
pub(crate) struct Finding {
    pub(crate) level: Level,
    text: String,
}

impl Level {
    pub(crate) fn says(self, text: impl Into<String>) -> Finding {
        Finding { level: self, text: text.into() }
    }
}

/// A headline with the findings behind it, the gravest first.
#[derive(Debug, Serialize)]
pub(crate) struct Conclusion {
    level: Level,
    headline: &'static str,
    findings: Vec<Finding>,
}

impl Conclusion {
    pub(crate) fn new(mut findings: Vec<Finding>, headline: fn(Level) -> &'static str) -> Self {
        findings.sort_by_key(|finding| std::cmp::Reverse(finding.level));
        let level = findings.first().map_or(Level::Good, |finding| finding.level);
        Self { level, headline: headline(level), findings }
    }
}

pub(crate) fn percent(share: f64) -> String {
    let decimals = if share < 0.1 { 2 } else { 1 };
    format!("{:.decimals$} %", 100.0 * share)
}

/// "1 layer", "1,200 layers".
pub(crate) fn count(number: u64, noun: &str) -> String {
    let mut digits = number.to_string();
    for comma in (1..digits.len()).rev().skip(2).step_by(3) {
        digits.insert(comma, ',');
    }
    format!("{digits} {noun}{}", if number == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    #[test]
    fn counts_read_as_the_rest_of_the_page_prints_them() {
        let counts = [1, 999, 1000, 1_234_567].map(|number| super::count(number, "event"));
        assert_eq!(counts, ["1 event", "999 events", "1,000 events", "1,234,567 events"]);
    }
}
