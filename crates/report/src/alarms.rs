//! The alarms of a build, in bounded memory.

use std::cmp::Reverse;

use meltwatch_alarms::Alarm;

use crate::finding::{Finding, Level, count};

const MAX_ALARMS: usize = 500;

#[derive(Debug, Default, serde::Serialize)]
pub(crate) struct WorstAlarms {
    total: u64,
    /// The critical ones first, then in the order in which they came.
    worst: Vec<Alarm>,
}

impl WorstAlarms {
    pub(crate) fn add(&mut self, alarm: Alarm) {
        self.total += 1;
        self.worst.push(alarm);
        self.worst.sort_by_key(|alarm| Reverse(alarm.severity));
        self.worst.truncate(MAX_ALARMS);
    }

    /// Some alarms, such as those of drift or of a silent camera, come with no event that stands out.
    pub(crate) fn finding(&self) -> Option<Finding> {
        let text = format!("The build raised {}.", count(self.total, "alarm"));
        (self.total > 0).then(|| Level::Caution.says(text))
    }
}
