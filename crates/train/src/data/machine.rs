//! Fits the camera's mounting and the process model, in a first pass over the builds.

use meltwatch_builds::Build;
use meltwatch_detect::internal::{
    Commands, Machine, NOMINAL_RATE_HZ, Placement, Process, Scan, Timing,
};
use meltwatch_frames::{
    Camera, CameraTracker, Frame, FrameError, Heading, HeadingTracker, Mounting, PlumeSurvey, Pool,
    Preparation, SensorReadings, TailMeter,
};
use meltwatch_process::{Conditions, ProcessModel};
use meltwatch_spc::{Prior, Regression, Rows, quantile};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::data::reading::read;
use crate::data::sensors;
use crate::{Options, Progress, TrainError};

/// Every case, from the stream that says most to the one that says nothing.
const CASES: [Commands; 4] = [
    Commands::ALL,
    Commands { positions: true, power: false },
    Commands { positions: false, power: true },
    Commands { positions: false, power: false },
];
/// The most lit frames that the process is fitted to.
const MOST_POOLS: usize = 30_000;
/// The first frames, whose dropouts are looked at.
const DROPOUT_FRAMES: usize = 200_000;
/// A laser below this share of its usual power melts nothing, and is taken to idle.
const IDLE_SHARE: f32 = 0.15;
/// Where more than this share of the commanded frames is dark, the laser is pulsed.
const PULSED_SHARE: f32 = 0.03;
/// Lost frames are bridged for this long, and for this many frames at the least.
const BRIDGED: (f32, f32) = (0.3, 2.0);
/// A pool is missing only after this many dark frames at the least: so far may commands be off.
const GRACE_FRAMES: f32 = 3.0;
/// A longer step of the clock is more than two lost frames.
const PAUSE_PERIODS: f32 = 3.5;
/// A move of more than this is one to another part.
const JUMP_MM: f32 = 3.0;

/// One lit frame.
struct Observation {
    pool: Pool,
    heading: Heading,
    measured: SensorReadings,
    /// For each of [`CASES`].
    conditions: [Conditions; CASES.len()],
}

/// The state of the pass.
struct Observer {
    camera: CameraTracker,
    tail: TailMeter,
    plume: PlumeSurvey,
    heading: HeadingTracker,
    scans: [Scan; CASES.len()],
    /// A uniform sample of the `lit` frames.
    observations: Vec<Observation>,
    lit: usize,
    rng: Xoshiro256PlusPlus,
    /// Each frame's commanded power, and whether it is lit.
    commanded: Vec<(f32, bool)>,
}

/// The machine that made `builds`, and how its camera is mounted if they show that.
pub(crate) fn fit(
    builds: &[Build],
    (preparation, camera): (Preparation, Camera),
    options: &Options,
    progress: &mut dyn FnMut(Progress),
) -> Result<(Machine, Option<Mounting>), TrainError> {
    let rate_hz = options.frame_rate_hz.or(Some(NOMINAL_RATE_HZ));
    let unfitted = Machine {
        timing: Timing { rate_hz, pause_periods: Some(PAUSE_PERIODS), ..Timing::default() },
        ..Machine::default()
    };
    let mut observer = Observer {
        camera: CameraTracker::new(preparation.optics, Some(&camera)),
        tail: TailMeter::new(&preparation),
        plume: PlumeSurvey::default(),
        heading: HeadingTracker::default(),
        scans: CASES.map(|_| Scan::new(&unfitted)),
        observations: Vec::new(),
        lit: 0,
        rng: Xoshiro256PlusPlus::seed_from_u64(options.seed),
        commanded: Vec::new(),
    };
    read(builds, progress, |batch| {
        let see = |frame| observer.see(frame).map_err(|cause| batch.refusal(frame, cause));
        batch.frames.iter().try_for_each(see)
    })?;
    let Observer { observations, scans, commanded, plume, .. } = observer;
    if observations.is_empty() {
        return Err(TrainError::TooLittle { what: "lit frames", found: 0, needed: 1 });
    }

    let most = |has: fn(&Conditions) -> bool| {
        2 * observations.iter().filter(|seen| has(&seen.conditions[0])).count() > observations.len()
    };
    let given = Commands {
        positions: most(|now| now.speed_mm_s.is_some()),
        power: most(|now| now.power_w.is_some()),
    };
    let cases = CASES.into_iter().enumerate().filter(|&(_, commands)| given.cover(commands));
    let processes = cases.map(|(case, commands)| fit_process(&observations, case, commands));
    let processes = processes.collect::<Result<Vec<_>, _>>()?;

    let column = |value: &dyn Fn(&Pool) -> f32| -> Vec<f32> {
        observations.iter().map(|seen| value(&seen.pool)).collect()
    };
    // The tail pulls the centre against the scan. A mean cancels that over opposite tracks.
    let mean =
        |values: Vec<f32>| values.iter().map(|&v| f64::from(v)).sum::<f64>() / values.len() as f64;
    let idle_power_w = IDLE_SHARE * processes[0].model.usual_power_w().unwrap_or(0.0);
    let area_px = quantile(&column(&|pool| pool.area_px), 0.5).max(1.0) as f32;
    let readings = observations.iter().map(|seen| {
        let (now, model) = (seen.conditions[0], &processes[0].model);
        (seen.measured, now, (model.log_area(&now) + model.log_light(now.position)).exp() / area_px)
    });
    let moves =
        observations.iter().filter_map(|seen| Some((seen.heading.on_plate?, seen.heading.seen)));
    let moves = Vec::from_iter(moves);
    let mounting = Mounting::fit(&moves).filter(|_| given.positions);
    let tail_agreement = mounting.map(|mounting| {
        let cosines = moves.iter().map(|&(track, tail)| mounting.in_frame(track).agreement(tail));
        quantile(&Vec::from_iter(cosines), 0.5) as f32
    });
    let machine = Machine {
        sensors: sensors::fit(&readings.collect::<Vec<_>>())?,
        camera: Some(Camera { tail_agreement, ..camera }),
        centre_px: [0, 1].map(|axis| mean(column(&|pool| pool.centre_px[axis])) as f32),
        area_px,
        plume: plume.finish(),
        processes,
        idle_power_w,
        timing: timing(options.frame_rate_hz.or(scans[0].rate_hz()), &commanded, idle_power_w),
        ..Machine::default()
    };
    Ok((machine, mounting))
}

impl Observer {
    fn see(&mut self, frame: &Frame) -> Result<(), FrameError> {
        let (info, corrected) = (&frame.info, self.camera.correct(frame)?);
        let is_lit = corrected.is_some();
        if self.scans[0].has_paused(info) {
            self.heading = HeadingTracker::default();
        }
        let conditions =
            std::array::from_fn(|case| self.scans[case].advance(info, is_lit, CASES[case]));
        if self.commanded.len() < DROPOUT_FRAMES {
            self.commanded.push((info.power_w.unwrap_or(0.0), is_lit));
        }
        let Some(corrected) = corrected else {
            self.heading = HeadingTracker::default();
            return Ok(());
        };
        let away_from_tail = self.tail.away_from_tail(&corrected);
        self.plume.add(info.layer, away_from_tail);
        let heading = self.heading.advance(away_from_tail, info.position, None, None);
        let observation =
            Observation { pool: corrected.pool, heading, measured: frame.measured, conditions };
        self.lit += 1;
        if self.observations.len() < MOST_POOLS {
            self.observations.push(observation);
        } else if let Some(replaced) = self.observations.get_mut(self.rng.gen_range(0..self.lit)) {
            *replaced = observation;
        }
        Ok(())
    }
}

fn fit_process(
    observations: &[Observation],
    case: usize,
    commands: Commands,
) -> Result<Process, TrainError> {
    let areas: Vec<_> =
        observations.iter().map(|seen| (seen.conditions[case], seen.pool.area_px)).collect();
    let placed = observations
        .iter()
        .filter_map(|seen| Some((Placement::terms(&seen.conditions[case])?, seen.pool.centre_px)));
    let (terms, centres): (Vec<_>, Vec<_>) = placed.unzip();
    // A few pixels, over 100 mm of the plate or from one direction to the opposite.
    let (priors, worth) = ([Prior::normal(0.0, 3.0); 4], (centres.len() as f64 / 10.0).min(1000.0));
    let line = |axis: usize| {
        let targets: Vec<_> = centres.iter().map(|centre| centre[axis]).collect();
        Regression::fit(Rows::new(terms.as_flattened(), priors.len())?, &targets, &priors, worth)
    };
    let lines = if commands.positions { Some([line(0)?, line(1)?]) } else { None };
    let placement = lines.map(|lines| Placement {
        origin_px: lines.each_ref().map(|line| line.intercept),
        slopes: lines.map(|line| std::array::from_fn(|term| line.coefficients[term])),
        jump_mm: JUMP_MM,
    });
    Ok(Process { commands, model: ProcessModel::fit(&areas)?, placement })
}

/// A pulsed laser that beats against the camera is dark in many frames by right, and gets the
/// grace that its usual dropouts take.
fn timing(rate_hz: Option<f32>, commanded: &[(f32, bool)], idle_power_w: f32) -> Timing {
    let usual = Timing { rate_hz, pause_periods: Some(PAUSE_PERIODS), ..Timing::default() };
    let is_on = |&(power_w, _): &(f32, bool)| power_w > idle_power_w;
    let runs = commanded.chunk_by(|a, b| (is_on(a), a.1) == (is_on(b), b.1));
    let runs: Vec<_> = runs.filter(|run| is_on(&run[0])).collect();
    let lengths = |lit: bool| -> Vec<f32> {
        runs.iter().filter(|run| run[0].1 == lit).map(|run| run.len() as f32).collect()
    };
    let [lit, dark] = [true, false].map(lengths);
    let [lit_frames, dark_frames] = [&lit, &dark].map(|runs| runs.iter().sum::<f32>());
    // A lost pool is one dropout among many tracks, whereas pulses break up every track.
    let tracks =
        commanded.chunk_by(|a, b| is_on(a) == is_on(b)).filter(|run| is_on(&run[0])).count();
    let is_pulsed = dark_frames > PULSED_SHARE * lit_frames && 2 * lit.len() > 3 * tracks;
    let (grace_frames, dark_recovery) = match is_pulsed {
        true => (2.0 * quantile(&dark, 0.99) as f32, 2.0 * dark_frames / lit_frames),
        false => (0.0, 0.0),
    };
    Timing {
        bridged_gap_ms: BRIDGED.0.max(usual.ms(BRIDGED.1)),
        dark_grace_ms: usual.dark_grace_ms.max(usual.ms(GRACE_FRAMES + grace_frames)),
        dark_recovery: usual.dark_recovery + dark_recovery,
        ..usual
    }
}
