//! Measures how fast a network runs by itself.

use std::time::{Duration, Instant};

use meltwatch_detect::internal::Readouts;
use meltwatch_detect::{DeviceKind, EngineError, Model, Preset};
use meltwatch_kernel::{BATCH, Input, Isa, PixelScale, Weights};

use crate::{NetError, Processor};

/// Windows in each call of the engine: several batches for each of many cores.
const WINDOWS: usize = 15 * BATCH;
/// Rounding alone gives less than this difference between two devices.
const TOLERANCE: f32 = 1e-3;

/// The speed of a network, without all that comes before and after it.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct NetworkSpeed {
    /// What it ran on.
    pub device: String,
    /// Its windows in a second.
    pub windows_per_second: f64,
    /// The frames that those cover.
    pub frames_per_second: f64,
    /// The arithmetic that they take.
    pub multiply_adds_per_second: f64,
    /// That as a share of the most that the CPU can do. `None` on a GPU.
    pub share_of_peak: Option<f64>,
    /// The greatest difference between a GPU's results and the CPU's, as a share of one plus the
    /// result. `None` on the CPU.
    pub difference_from_cpu: Option<f32>,
    /// The network, its input and its results, to compare with another engine. The layout changes
    /// with the method.
    pub export: serde_json::Value,
}

impl NetworkSpeed {
    /// Whether the results are the CPU's, but for rounding.
    pub fn agrees_with_cpu(&self) -> bool {
        self.difference_from_cpu.is_none_or(|difference| difference <= TOLERANCE)
    }
}

impl Processor {
    /// Runs the network of `model`, or else an untrained one of `preset`, for a `duration`.
    pub fn measure(
        &self,
        model: Option<&Model>,
        preset: Preset,
        duration: Duration,
    ) -> Result<NetworkSpeed, NetError> {
        let (weights, hop) = match model {
            Some(model) => (model.contents().weights.clone(), model.description().hop),
            None => (
                Weights::random(preset.architecture(), 0).expect("a preset's network is sound"),
                preset.hop(),
            ),
        };
        let (architecture, pixels) = (weights.architecture(), weights.architecture().pixels());
        let scale = PixelScale { mean: vec![0.0; pixels], weight: vec![10.0; pixels] };
        let engine = self.engine_from_parts(&weights, &scale)?;

        // The network's speed does not depend on what the pictures show.
        let starts: Vec<_> = (0..WINDOWS).map(|window| window * hop).collect();
        let contexts = vec![Default::default(); (WINDOWS - 1) * hop + architecture.window];
        let pictures: Vec<_> =
            (0..contexts.len() * pixels).map(|at| (at * at % 251) as u8).collect();
        let input = Input { pictures: &pictures, contexts: &contexts };
        let mut readouts = Readouts::new(architecture);
        let windows_per_second =
            rate(duration, || engine.run(input, &starts, &mut readouts).map(|()| WINDOWS))?;

        let multiply_adds_per_second = windows_per_second * architecture.multiply_adds(hop) as f64;
        let spin =
            || Ok(rayon::broadcast(|_| Isa::best().multiply_add(10_000_000)).into_iter().sum());
        let peak =
            (engine.kind() == DeviceKind::Cpu).then(|| rate(Duration::from_millis(500), spin));
        let mut difference_from_cpu = None;
        if engine.kind() == DeviceKind::Gpu {
            let mut expected = Readouts::new(architecture);
            let cpu = Self::cpu().engine_from_parts(&weights, &scale)?;
            cpu.run(input, &starts, &mut expected).map_err(device_error)?;
            difference_from_cpu = Some(difference(&readouts, &expected));
        }
        Ok(NetworkSpeed {
            difference_from_cpu,
            device: engine.device(),
            windows_per_second,
            frames_per_second: windows_per_second * hop as f64,
            multiply_adds_per_second,
            share_of_peak: peak.transpose()?.map(|peak| multiply_adds_per_second / peak),
            export: serde_json::json!({
                "architecture": architecture,
                "weights": weights.values(),
                "hop": hop,
                "pictures": pictures,
                "bottlenecks": Vec::from_iter(readouts.iter().map(|row| row.bottleneck)),
                "evidence": Vec::from_iter(readouts.iter().map(|row| row.evidence)),
                "squares": Vec::from_iter(readouts.iter().map(|row| row.squares)),
            }),
        })
    }
}

/// A result that is not a number differs without bound.
fn difference(found: &Readouts, expected: &Readouts) -> f32 {
    let values = |readouts: &Readouts| -> Vec<f32> {
        let rows =
            readouts.iter().map(|it| [it.bottleneck, it.evidence, it.squares, it.excess, it.map]);
        rows.flatten().flatten().copied().collect()
    };
    let pairs = values(found).into_iter().zip(values(expected));
    let shares = pairs.map(|(found, expected)| (found - expected).abs() / (1.0 + expected.abs()));
    shares.map(|share| if share.is_nan() { f32::INFINITY } else { share }).fold(0.0, f32::max)
}

fn device_error(EngineError(cause): EngineError) -> NetError {
    NetError::Device(cause)
}

/// Does `work` once to warm up and then for at least `duration`, and gives its units in a second.
fn rate(
    duration: Duration,
    mut work: impl FnMut() -> Result<usize, EngineError>,
) -> Result<f64, NetError> {
    let mut work = || work().map_err(device_error);
    work()?;
    let (started, mut units) = (Instant::now(), 0);
    while started.elapsed() < duration {
        units += work()?;
    }
    Ok(units as f64 / started.elapsed().as_secs_f64())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_wrong_value_among_all_makes_the_difference() {
        let architecture = Preset::Realtime.architecture();
        let with_last = |value| {
            let mut readouts = Readouts::new(&architecture);
            *readouts.reset(2).last_mut().unwrap() = value;
            readouts
        };
        let differences =
            [1.0, 1.5, f32::NAN].map(|it| difference(&with_last(it), &with_last(1.0)));
        assert_eq!(differences, [0.0, 0.25, f32::INFINITY]);
    }
}
