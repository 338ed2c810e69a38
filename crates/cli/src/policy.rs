//! The alarm policy, and the alarms that it gives for a recorded build.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::Context;
use meltwatch_alarms::{Alarm, Monitor, Policy, Register, Source};
use meltwatch_builds::read_text;
use meltwatch_detect::{Description, Output};

#[derive(clap::Args)]
pub(crate) struct PolicyArgs {
    /// A TOML file of changes to the rules for when an alarm is raised and cleared
    #[arg(long, env = "MELTWATCH_POLICY", value_name = "FILE")]
    policy: Option<PathBuf>,
}

impl PolicyArgs {
    pub(crate) fn load(&self) -> anyhow::Result<Policy> {
        let Some(path) = &self.policy else { return Ok(Policy::default()) };
        read_text(path)?.parse().with_context(|| path.display().to_string())
    }
}

/// The alarms that a service would raise from the same verdicts, if nobody acknowledged any.
pub(crate) struct OfflineAlarms {
    monitor: Monitor,
    register: Register,
    /// The latest state of each, by its id.
    alarms: BTreeMap<u64, Alarm>,
}

impl OfflineAlarms {
    pub(crate) fn new(policy: &Policy, model: &Description) -> Self {
        let mut register = Register::new(policy, Vec::new(), 0);
        register.begin_stream(&Source::default(), 0);
        Self { monitor: Monitor::new(policy, model.into()), register, alarms: BTreeMap::new() }
    }

    pub(crate) fn push(&mut self, output: &Output) {
        match output {
            Output::Verdict(verdict) => self.monitor.verdict(verdict),
            Output::Layer(summary) => self.monitor.end_layer(summary.layer),
            _ => {}
        }
        // The rules count frames, so the time of day does not matter.
        for finding in self.monitor.take_findings() {
            self.register.report(&Source::default(), finding, 0);
        }
        self.collect();
    }

    /// In the order in which they were raised.
    pub(crate) fn finish(mut self) -> Vec<Alarm> {
        self.register.flush(0);
        self.collect();
        self.alarms.into_values().collect()
    }

    fn collect(&mut self) {
        let changes = self.register.take_changes().into_iter();
        self.alarms.extend(changes.map(|entry| (entry.body.alarm.id, entry.body.alarm)));
    }
}
