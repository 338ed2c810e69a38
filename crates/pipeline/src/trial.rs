//! Tries two models on the same builds, so that a new one cannot lose known faults unnoticed.

use std::sync::Arc;

use meltwatch_alarms::Policy;
use meltwatch_builds::{Build, Label};
use meltwatch_detect::{Engine, Model, Verdict};
use meltwatch_frames::{Judgement, Mark, Position};
use serde::Serialize;

use crate::{Observer, Pipeline, PipelineError, Update};

/// The share of the known faults that a new model may lose on balance, as two trainings differ by chance.
const CHANCE_LOSS: f64 = 0.02;
/// A new model's signals on sound windows may be this many times the old one's, or the stated rate.
const MORE_SIGNALS: f64 = 2.0;
/// The lost faults that a warning names.
const NAMED: usize = 5;

/// What one model makes of some builds, and of the cases in them that people have judged.
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Trial {
    /// The model's id.
    pub model: String,
    /// The alarms that it raises.
    pub alarms: usize,
    /// The places that it gives to inspect.
    pub indications: usize,
    /// The share of its windows outside the known faults that signal.
    pub signal_rate: f64,
    /// The known faults: those that are labelled, or marked as real.
    pub faults: usize,
    /// Those with a signal or an indication.
    pub faults_found: usize,
    /// Those with an indication.
    pub faults_flagged: usize,
    /// The cases that are marked as false.
    pub false_marks: usize,
    /// Those with an indication.
    pub false_marks_flagged: usize,
    #[serde(skip)]
    alpha: f64,
    /// The windows outside the known faults, and their signals.
    #[serde(skip)]
    sound: [u64; 2],
    #[serde(skip)]
    cases: Vec<Case>,
}

#[derive(Debug, Clone, PartialEq)]
struct Case {
    build: String,
    mark: Mark,
    is_reviewed: bool,
    is_found: bool,
    is_flagged: bool,
    /// Those of its windows.
    places: Vec<(u32, Position)>,
}

impl Case {
    fn has(&self, window: &Verdict) -> bool {
        let nearest = self
            .mark
            .frames
            .map_or(0, |[first, _]| first.clamp(window.first_frame, window.last_frame));
        self.mark.covers(window.layer, nearest, window.position)
    }
}

impl Trial {
    /// Scores one more `build`, whose known faults are its marks and these `labels`.
    pub fn add(
        &mut self,
        (build, labels): (&Build, &[Label]),
        (model, engine): (&Arc<Model>, Arc<dyn Engine>),
        policy: &Policy,
    ) -> Result<(), PipelineError> {
        let labelled = labels.iter().map(|it| {
            (Mark::of_frames(Judgement::Real, it.layer, it.first_frame..=it.last_frame), false)
        });
        let is_read = |mark: &Mark| {
            build
                .layers()
                .iter()
                .any(|it| (mark.first_layer..=mark.last_layer).contains(&it.number()))
        };
        let marks = build
            .marks()?
            .into_iter()
            .map(|mark| (mark, true))
            .chain(labelled)
            .filter(|(mark, _)| is_read(mark));
        let case = |(mark, is_reviewed)| Case {
            build: build.name().to_owned(),
            mark,
            is_reviewed,
            is_found: false,
            is_flagged: false,
            places: Vec::new(),
        };
        let (mut cases, mut searched) = (Vec::from_iter(marks.map(case)), Vec::new());

        let take = |update| {
            match update {
                Update::Window(window) => {
                    let mut is_sound = true;
                    for case in cases.iter_mut().filter(|case| case.has(&window)) {
                        case.is_found |= window.signal();
                        case.places.extend(window.position.map(|at| (window.layer, at)));
                        is_sound &= case.mark.judgement == Judgement::False;
                    }
                    self.sound[0] += u64::from(is_sound);
                    self.sound[1] += u64::from(is_sound && window.signal());
                }
                Update::Event(event)
                    if policy.is_indication(&event, model.description().into()) =>
                {
                    let span = Verdict {
                        first_frame: event.first_frame,
                        last_frame: event.last_frame,
                        ..event.peak
                    };
                    cases
                        .iter_mut()
                        .filter(|case| case.has(&span))
                        .for_each(|case| case.is_flagged = true);
                }
                Update::Indication(indication) => searched.push(*indication),
                _ => {}
            }
            Ok(())
        };
        let summary = Pipeline::new(Arc::clone(model), engine, policy).score(
            build,
            Observer::default(),
            take,
        )?;

        for case in &mut cases {
            let places = std::mem::take(&mut case.places);
            case.is_flagged |=
                places.iter().any(|&(layer, at)| searched.iter().any(|it| it.covers(layer, at)));
            case.is_found |= case.is_flagged;
            let [found, flagged] = [case.is_found, case.is_flagged].map(usize::from);
            match case.mark.judgement {
                Judgement::Real => {
                    self.faults += 1;
                    self.faults_found += found;
                    self.faults_flagged += flagged;
                }
                Judgement::False => {
                    self.false_marks += 1;
                    self.false_marks_flagged += flagged;
                }
                _ => {}
            }
        }
        self.cases.append(&mut cases);
        (self.model, self.alpha) = (model.description().id.clone(), model.description().alpha);
        self.alarms += summary.alarms.len();
        self.indications += summary.indications().count();
        self.signal_rate = self.sound[1] as f64 / self.sound[0].max(1) as f64;
        Ok(())
    }

    /// Each way in which this model is worse than an `old` one that was tried on the same builds, as a
    /// sentence. A fault that a reviewer has confirmed must not be lost at all.
    pub fn worse_than(&self, old: &Self) -> Vec<String> {
        let faults = || {
            self.cases.iter().zip(&old.cases).filter(|(it, _)| it.mark.judgement == Judgement::Real)
        };
        let lost = faults().filter(|(new, old)| {
            old.is_flagged && !new.is_flagged || old.is_found && !new.is_found
        });
        let lost = Vec::from_iter(lost.map(|(new, _)| new));
        let has_fallen = |count: fn(&Self) -> usize| {
            count(old) as f64 - count(self) as f64 > CHANCE_LOSS * self.faults as f64
        };
        let mut ways = Vec::new();
        if lost.iter().any(|case| case.is_reviewed)
            || has_fallen(|it| it.faults_found)
            || has_fallen(|it| it.faults_flagged)
        {
            let place = |Case { build, mark, .. }: &&Case| match mark.frames {
                Some([first, last]) => {
                    format!("{build}, layer {}, frames {first} to {last}", mark.first_layer)
                }
                None => format!("{build}, layers {} to {}", mark.first_layer, mark.last_layer),
            };
            let named = Vec::from_iter(lost.iter().take(NAMED).map(place)).join("; ");
            let more = if lost.len() > NAMED { "; and others" } else { "" };
            ways.push(format!(
                "it loses {} of the {} known faults: {named}{more}",
                lost.len(),
                self.faults
            ));
        }
        if self.signal_rate > MORE_SIGNALS * old.signal_rate.max(self.alpha) {
            let [new, old] = [self, old].map(|it| 100.0 * it.signal_rate);
            ways.push(format!(
                "{new:.1} % of the windows outside the known faults signal, against {old:.1} %"
            ));
        }
        ways
    }
}
