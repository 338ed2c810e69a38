//! Learns what is normal from some windows, and measures all windows against it.

use meltwatch_detect::internal::{
    Backdrop, Chart, FeatureMeter, Machine, Measurement, OddsRule, Readouts, Reference, Window,
};
use meltwatch_detect::{CpuEngine, Engine, PoolFeatures};
use meltwatch_frames::Preparation;
use meltwatch_kernel::{Input, Isa, PixelScale, Weights};
use meltwatch_net::Batch;
use meltwatch_spc::{Covariance, Hotelling, Rows, quantile};
use rayon::prelude::*;

use crate::data::sample::Sample;
use crate::data::windows::{Windows, spread};
use crate::method::Method;
use crate::reconstruct::reconstruct;
use crate::{Omitted, TrainError};

/// No pixel's residual is taken to vary less than this, which only a pixel that never
/// changes comes near.
const RESIDUAL_FLOOR: f32 = 0.01;
/// Where a look that was taught leaves more residual than others do, so many times that excess counts as the
/// pixel's variance. The next such window will differ from the few that were marked.
const TAUGHT_VARIANCE: f32 = 6.0;
/// With this exponent a score of 4, which the alarm policy calls severe, takes odds several hundred
/// times those at the limit.
const ODDS: OddsRule = OddsRule { exponent: 0.2, most_carried: 3.0, half_carried_at: 4.0 };
/// Spatter is brighter than this share of the pool's peak, and this many standard deviations
/// above its pixel's mean.
const SPATTER: (f32, f32) = (0.1, 5.0);

/// A trained network with the windows that it is fitted and measured on.
#[derive(Clone, Copy)]
pub(crate) struct Fitter<'a> {
    pub(crate) method: &'a Method,
    pub(crate) charts: &'a [Chart],
    pub(crate) machine: &'a Machine,
    pub(crate) preparation: Preparation,
    pub(crate) backdrop: &'a Backdrop,
    pub(crate) without: &'a [Omitted],
    pub(crate) weights: &'a Weights,
    pub(crate) sample: &'a Sample,
    pub(crate) windows: &'a Windows,
}

/// Every window, measured.
pub(crate) struct Measurements {
    /// For each picture.
    pub(crate) looks: Vec<PoolFeatures>,
    /// For each window.
    pub(crate) windows: Vec<Measurement>,
    /// For each window, one after another.
    bottlenecks: Vec<f32>,
}

impl Measurements {
    pub(crate) fn bottleneck(&self, window: usize) -> &[f32] {
        let len = self.bottlenecks.len() / self.windows.len();
        &self.bottlenecks[window * len..][..len]
    }
}

impl Fitter<'_> {
    /// Fits the reference to the windows numbered `normal`.
    pub(crate) fn reference(&self, normal: &[usize]) -> Result<Reference, TrainError> {
        let (input, starts) = (self.sample.input(), self.windows.starts(normal));
        let pixels = self.weights.architecture().pixels();
        let [all, taught] = [&starts, &self.windows.starts(&self.windows.taught())].map(|starts| {
            let mut moments = Moments::new(pixels);
            reconstruct(self.weights, input, &spread(starts, 600), |frame, reconstruction| {
                moments.add(
                    frame.iter().zip(reconstruction).map(|(value, expected)| value - expected),
                );
            });
            moments
        });
        let (residual, mut bottlenecks) = (all.scale(&taught), Vec::new());
        self.run(&residual, input, &spread(&starts, 8000), |_, readouts| {
            readouts.iter().for_each(|readout| bottlenecks.extend_from_slice(readout.bottleneck));
        })?;
        let frames = self.windows.pictures_in(normal);
        let (meter, no_spatter) = (FeatureMeter::new(&self.preparation), vec![u8::MAX; pixels]);
        let area = |&at: &usize| {
            let frame = self.sample.prepared.frames[at];
            meter.measure(self.sample.pictures(at, 1), &no_spatter, frame.zoom()).area_px
                / frame.expected.exp()
        };
        let areas: Vec<_> = frames.iter().map(area).collect();
        Ok(Reference {
            bottleneck: self.fit_t2(&bottlenecks, frames.len())?,
            residual,
            envelope: self.envelope(&frames),
            area_px: self.method.models_machine.then(|| quantile(&areas, 0.5) as f32),
            spark_frames: self.method.spark_frames,
            odds: OddsRule {
                most_carried: if self.without.contains(&Omitted::Carry) {
                    0.0
                } else {
                    ODDS.most_carried
                },
                ..ODDS
            },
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
    pub(crate) fn measure(&self, reference: &Reference) -> Result<Measurements, TrainError> {
        let (prepared, meter) = (&self.sample.prepared, FeatureMeter::new(&self.preparation));
        let looks = meter.measure_all(&prepared.frames, &prepared.pictures, &reference.envelope);
        let (mut windows, mut bottlenecks) = (Vec::new(), Vec::new());
        let starts: Vec<_> = self.windows.all.iter().map(|window| window.start).collect();
        self.run(&reference.residual, self.sample.input(), &starts, |starts, readouts| {
            windows.par_extend(starts.par_iter().enumerate().map(|(row, &start)| {
                let frames = &prepared.frames[start..][..self.windows.len];
                Window { reference, readout: readouts.get(row), frames }.measure()
            }));
            readouts.iter().for_each(|readout| bottlenecks.extend_from_slice(readout.bottleneck));
        })?;
        Ok(Measurements { looks, windows, bottlenecks })
    }

    /// What `read` makes of the network's answer to each window of a `batch`.
    pub(crate) fn read_batch<T>(
        &self,
        reference: &Reference,
        batch: &Batch,
        read: impl Fn(Window) -> T,
    ) -> Result<Vec<T>, TrainError> {
        let input = Input { pictures: &batch.pictures, contexts: &batch.contexts };
        let (starts, mut all) = ((0..batch.contexts.len()).step_by(self.windows.len), Vec::new());
        self.run(&reference.residual, input, &Vec::from_iter(starts), |_, readouts| {
            all.extend(
                readouts.iter().map(|readout| read(Window { reference, readout, frames: &[] })),
            );
        })?;
        Ok(all)
    }

    /// Runs the network on the windows at `starts`, some at a time.
    fn run(
        &self,
        residual: &PixelScale,
        input: Input,
        starts: &[usize],
        mut visit: impl FnMut(&[usize], &Readouts),
    ) -> Result<(), TrainError> {
        let engine = CpuEngine::from_parts(self.weights, residual.clone(), Isa::best());
        let mut readouts = Readouts::new(self.weights.architecture());
        for starts in starts.chunks(480) {
            engine.run(input, starts, &mut readouts)?;
            readouts.check(starts.len())?;
            visit(starts, &readouts);
        }
        Ok(())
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

    fn scale(&self, taught: &Self) -> PixelScale {
        let scale = |((mean, variance), (own_mean, own_variance)): ((f32, f32), (f32, f32))| {
            let excess = if taught.count > 0.0 {
                own_variance + (own_mean - mean).powi(2) - variance
            } else {
                0.0
            };
            let variance = variance + TAUGHT_VARIANCE * excess.max(0.0);
            (mean, 1.0 / (variance + RESIDUAL_FLOOR * RESIDUAL_FLOOR).sqrt())
        };
        let (mean, weight) = self.each().zip(taught.each()).map(scale).unzip();
        PixelScale { mean, weight }
    }
}
