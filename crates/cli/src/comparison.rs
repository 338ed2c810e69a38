//! A new model against an old one, for `train` and `evaluate`.

use std::sync::Arc;

use meltwatch_alarms::Policy;
use meltwatch_builds::{Build, Label};
use meltwatch_detect::Model;
use meltwatch_pipeline::Trial;
use serde::Serialize;

use crate::device::DeviceArgs;
use crate::output::print_line;

#[derive(Serialize)]
pub(crate) struct Comparison {
    old: Trial,
    new: Trial,
    /// The ways in which the new model is worse.
    pub(crate) worse: Vec<String>,
}

impl Comparison {
    /// Scores the `builds`, each with its known faults, with both models. Warns if the new one is worse.
    pub(crate) fn of(
        models: [&Arc<Model>; 2],
        builds: &[(&Build, &[Label])],
        device: &DeviceArgs,
        policy: &Policy,
    ) -> anyhow::Result<Self> {
        let [old, new] = models.map(|model| -> anyhow::Result<Trial> {
            let (mut trial, engine) = (Trial::default(), device.engine(model)?);
            for &build in builds {
                trial.add(build, (model, Arc::clone(&engine)), policy)?;
            }
            Ok(trial)
        });
        let (old, new) = (old?, new?);
        let worse = new.worse_than(&old);
        worse
            .iter()
            .for_each(|way| tracing::warn!("the new model is worse than the old one: {way}"));
        Ok(Self { old, new, worse })
    }

    pub(crate) fn print(&self) -> anyhow::Result<()> {
        let row = |title: &str, figure: &dyn Fn(&Trial) -> String| {
            print_line(format_args!(
                "{title:<40}{:>18}{:>18}",
                figure(&self.old),
                figure(&self.new)
            ))
        };
        print_line(format_args!(
            "\n{:<40}{:>18}{:>18}",
            "On the same frames", "Old model", "New model"
        ))?;
        row("", &|it| it.model.clone())?;
        row("Alarms", &|it| it.alarms.to_string())?;
        row("Indications", &|it| it.indications.to_string())?;
        row("Signals outside known faults, %", &|it| format!("{:.2}", 100.0 * it.signal_rate))?;
        if self.new.false_marks > 0 {
            row("Marked false, and still flagged", &|it| {
                format!("{} of {}", it.false_marks_flagged, it.false_marks)
            })?;
        }
        if self.new.faults == 0 {
            print_line(
                "No fault is known in these builds, so a loss of faults would not show. Mark some as real.",
            )?;
        } else {
            row("Known faults found", &|it| format!("{} of {}", it.faults_found, it.faults))?;
            row("Known faults that flag their part", &|it| {
                format!("{} of {}", it.faults_flagged, it.faults)
            })?;
        }
        self.worse
            .iter()
            .try_for_each(|way| print_line(format_args!("The new model is WORSE: {way}.")))
    }
}
