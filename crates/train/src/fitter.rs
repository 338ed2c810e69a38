//! Learns what is normal from some windows, and measures all windows against it.

use meltwatch_detect::parts::{
    Chart, FrameFeatures, LookMeter, MODES, Measurement, Readouts, Reference, SPARKS, Timing,
    Window, halve,
};
use meltwatch_detect::{CpuEngine, Engine};
use meltwatch_frames::Preparation;
use meltwatch_kernel::{Isa, PixelScale, Weights};
use meltwatch_spc::{Covariance, Hotelling, Rows, quantile};
use rayon::prelude::*;

use crate::TrainError;
use crate::brightness::fit_expected;
use crate::method::Method;
use crate::reconstruct::reconstruct;
use crate::sample::Sample;
use crate::windows::{Windows, spread};

/// No pixel's residual is taken to vary less than this share of the grey scale. Without a floor,
/// a slight change in the background's noise would outweigh the pool.
const RESIDUAL_FLOOR: f32 = 0.01;
/// The same for a window's mean residual, in one frame's standard deviations.
const MAP_FLOOR: f32 = 0.15;
/// A pixel may also differ by this share of its level for as long as it likes. The light changes by
/// twice as much from day to day and over the plate, which one job does not show.
const LIGHT_FLOOR: f32 = 0.035;
/// Spatter is brighter than this share of the pool's peak, and this many standard deviations
/// above its pixel's mean.
const SPATTER: (f32, f32) = (0.1, 5.0);

/// A trained network with the windows that it is fitted and measured on.
#[derive(Clone, Copy)]
pub(crate) struct Fitter<'a> {
    pub(crate) method: &'a Method,
    pub(crate) charts: &'a [&'static Chart],
    pub(crate) timing: Timing,
    pub(crate) preparation: Preparation,
    pub(crate) weights: &'a Weights,
    pub(crate) sample: &'a Sample,
    pub(crate) windows: &'a Windows,
}

/// Every window, measured.
pub(crate) struct Measured {
    /// For each picture.
    pub(crate) features: Vec<FrameFeatures>,
    /// For each window.
    pub(crate) windows: Vec<Measurement>,
    /// For each window, one after another.
    bottlenecks: Vec<f32>,
}

impl Measured {
    pub(crate) fn bottleneck(&self, window: usize) -> &[f32] {
        let len = self.bottlenecks.len() / self.windows.len();
        &self.bottlenecks[window * len..][..len]
    }
}

impl Fitter<'_> {
    /// Fits the reference to the windows numbered `normal`.
    pub(crate) fn reference(&self, normal: &[usize]) -> Result<Reference, TrainError> {
        let (pictures, pixels) =
            (&self.sample.prepared.pictures, self.weights.architecture().pixels());
        let starts = self.windows.starts(normal);

        let (mut moments, mut levels) = (Moments::new(pixels), Moments::new(pixels));
        reconstruct(self.weights, pictures, &spread(&starts, 1200), |frame, reconstruction| {
            moments.add(frame.iter().zip(reconstruction).map(|(value, expected)| value - expected));
            levels.add(frame.iter().copied());
        });
        let models_machine = self.method.models_machine;
        let light = |(level, _): (f32, f32)| if models_machine { LIGHT_FLOOR * level } else { 0.0 };
        let residual = moments.scale(levels.each().map(|level| RESIDUAL_FLOOR.hypot(light(level))));
        let map_floors = (levels.each().zip(&residual.weight)).map(|(level, weight)| {
            self.windows.len as f32 * MAP_FLOOR.hypot(light(level) * weight)
        });

        let (mut moments, mut bottlenecks) = (Moments::new(pixels), Vec::new());
        self.run(&residual, &spread(&starts, 8000), |_, readouts| {
            for readout in readouts.iter() {
                moments.add(readout.map.iter().copied());
                bottlenecks.extend_from_slice(readout.bottleneck);
            }
        })?;

        let frames = self.windows.pictures_in(normal);
        let (meter, no_spatter) = (LookMeter::new(&self.preparation), vec![u8::MAX; pixels]);
        let looks = frames.iter().map(|&at| {
            let frame = self.sample.prepared.frames[at];
            (frame, meter.measure(self.sample.pictures(at, 1), &no_spatter, frame.zoom()))
        });
        let (brightness, areas): (Vec<_>, Vec<_>) = looks
            .map(|(frame, look)| ((frame, look.brightness), look.area_px / frame.expected.exp()))
            .unzip();
        let map = moments.scale(map_floors);
        Ok(Reference {
            bottleneck: self.fit_t2(&bottlenecks, frames.len())?,
            residual,
            map,
            modes: self.modes(&frames)?,
            envelope: self.envelope(&frames),
            brightness: fit_expected(&brightness, &self.timing),
            area_px: models_machine.then(|| quantile(&areas, 0.5) as f32),
            spark_frames: if models_machine { SPARKS } else { 0 },
        })
    }

    /// Fits T² to `bottlenecks` in time order, whose windows hold `frames` different frames.
    pub(crate) fn fit_t2(
        &self,
        bottlenecks: &[f32],
        frames: usize,
    ) -> Result<Hotelling, TrainError> {
        let rows = Rows::new(bottlenecks, self.weights.architecture().bottleneck_len())?;
        let components = match self.method.covariance {
            // A component needs several frames behind it to be more than chance.
            Covariance::Sample => self.method.components.min(frames / 8),
            Covariance::SuccessiveDifferences => self.method.components,
        };
        Ok(Hotelling::fit(rows, components, self.method.covariance)?)
    }

    /// Measures every window, through the same code as the detector.
    pub(crate) fn measure(&self, reference: &Reference) -> Result<Measured, TrainError> {
        let (prepared, len, side) =
            (&self.sample.prepared, self.windows.len, self.preparation.side);
        let meter = LookMeter::new(&self.preparation);
        let features = reference.features(&meter, &prepared.frames, &prepared.pictures, side);
        let (mut windows, mut bottlenecks) = (Vec::new(), Vec::new());
        let starts: Vec<_> = self.windows.all.iter().map(|window| window.start).collect();
        self.run(&reference.residual, &starts, |starts, readouts| {
            windows.par_extend(starts.par_iter().enumerate().map(|(row, &start)| {
                let (frames, features) =
                    (&prepared.frames[start..][..len], &features[start..][..len]);
                let readout = readouts.get(row);
                Measurement::of(&Window { reference, readout, frames, features, with_power: false })
            }));
            readouts.iter().for_each(|readout| bottlenecks.extend_from_slice(readout.bottleneck));
        })?;
        Ok(Measured { features, windows, bottlenecks })
    }

    fn run(
        &self,
        residual: &PixelScale,
        starts: &[usize],
        mut visit: impl FnMut(&[usize], &Readouts),
    ) -> Result<(), TrainError> {
        let engine = CpuEngine::from_parts(self.weights, residual.clone(), Isa::best());
        let mut readouts = Readouts::new(self.weights.architecture());
        for starts in starts.chunks(480) {
            engine.run(&self.sample.prepared.pictures, starts, &mut readouts)?;
            readouts.check(starts.len())?;
            visit(starts, &readouts);
        }
        Ok(())
    }

    fn modes(&self, frames: &[usize]) -> Result<Hotelling, TrainError> {
        // The covariance is that of successive differences, so the sample must be in runs.
        let runs: Vec<_> = frames.chunks(80).collect();
        let (side, mut halved) = (self.preparation.side, Vec::new());
        for &at in spread(&runs, 100).into_iter().flatten() {
            halve(self.sample.pictures(at, 1), side, &mut halved);
        }
        Ok(Hotelling::fit(
            Rows::new(&halved, (side / 2).pow(2))?,
            MODES,
            Covariance::SuccessiveDifferences,
        )?)
    }

    fn envelope(&self, frames: &[usize]) -> Vec<u8> {
        let mut moments = Moments::new(self.preparation.side.pow(2));
        for at in spread(frames, 4000) {
            moments.add(self.sample.pictures(at, 1).iter().map(|&level| level.into()));
        }
        let least = self.preparation.level(SPATTER.0);
        moments
            .each()
            .map(|(mean, variance)| least.max((mean + SPATTER.1 * variance.sqrt()) as u8))
            .collect()
    }
}

/// The running mean and variance of each pixel.
struct Moments {
    sums: Vec<[f64; 2]>,
    count: f64,
}

impl Moments {
    fn new(pixels: usize) -> Self {
        Self { sums: vec![[0.0; 2]; pixels], count: 0.0 }
    }

    fn add(&mut self, picture: impl Iterator<Item = f32>) {
        self.count += 1.0;
        for ([sum, squares], value) in self.sums.iter_mut().zip(picture.map(f64::from)) {
            *sum += value;
            *squares += value * value;
        }
    }

    fn each(&self) -> impl Iterator<Item = (f32, f32)> {
        self.sums.iter().map(|[sum, squares]| {
            let mean = sum / self.count;
            (mean as f32, (squares / self.count - mean * mean).max(0.0) as f32)
        })
    }

    fn scale(&self, floors: impl Iterator<Item = f32>) -> PixelScale {
        let (mean, weight) = self
            .each()
            .zip(floors)
            .map(|((mean, variance), floor)| (mean, 1.0 / (variance + floor * floor).sqrt()))
            .unzip();
        PixelScale { mean, weight }
    }
}
