//! Which engine scores a model.

use std::sync::Arc;
use std::time::{Duration, Instant};

use meltwatch_detect::internal::Readouts;
use meltwatch_detect::{CpuEngine, Engine, EngineError, Model};
use meltwatch_kernel::{Architecture, Context, Input, Isa, PixelScale, Weights};

use crate::engine::BurnEngine;
use crate::{NetError, Processor};

/// Enough to fill a GPU's largest batch, which is where it does best.
const TRIAL_WINDOWS: usize = 128;
/// The shortest of them counts, since whatever else the machine does only adds time.
const TRIALS: usize = 3;

impl Processor {
    /// An engine that runs `model` here, warmed up.
    pub fn engine(&self, model: &Model) -> Result<Arc<dyn Engine>, NetError> {
        self.engine_from_parts(&model.contents().weights, &model.contents().reference.residual)
    }

    #[doc(hidden)]
    pub fn engine_from_parts(
        &self,
        weights: &Weights,
        residual: &PixelScale,
    ) -> Result<Arc<dyn Engine>, NetError> {
        let cpu = || Arc::new(CpuEngine::from_parts(weights, residual.clone(), Isa::best()));
        if !self.is_gpu() {
            return Ok(cpu());
        }
        let gpu = BurnEngine::start(weights, residual, self).map(|gpu| Arc::new(gpu) as _);
        match self.may_leave_gpu() {
            true => Ok(faster(gpu, cpu(), |engine| time(engine, weights.architecture()))),
            false => gpu,
        }
    }
}

/// The GPU only if it works and takes less time. One that is built into a processor often does not.
fn faster(
    gpu: Result<Arc<dyn Engine>, NetError>,
    cpu: Arc<dyn Engine>,
    time: impl Fn(&dyn Engine) -> Result<Duration, EngineError>,
) -> Arc<dyn Engine> {
    let timed = gpu.map_err(|error| EngineError(error.to_string())).and_then(|gpu| {
        let ratio = time(&*gpu)?.div_duration_f64(time(&*cpu)?);
        Ok((gpu, ratio))
    });
    match timed {
        Ok((gpu, ratio)) if ratio < 1.0 => return gpu,
        Ok((gpu, ratio)) => {
            tracing::info!("using the CPU: the {} takes {ratio:.1} times as long", gpu.device());
        }
        Err(EngineError(cause)) => tracing::warn!("using the CPU and not the GPU: {cause}"),
    }
    cpu
}

fn time(engine: &dyn Engine, architecture: &Architecture) -> Result<Duration, EngineError> {
    // The kernel shares work between windows that overlap, as those of every preset do by half or more.
    let hop = architecture.window.div_ceil(2);
    let starts: Vec<_> = (0..TRIAL_WINDOWS).map(|window| window * hop).collect();
    let frames = TRIAL_WINDOWS * hop + architecture.window;
    let (pictures, contexts) =
        (vec![100; frames * architecture.pixels()], vec![Context::default(); frames]);
    let input = Input { pictures: &pictures, contexts: &contexts };
    let mut readouts = Readouts::new(architecture);
    (0..TRIALS).try_fold(Duration::MAX, |shortest, _| {
        let began = Instant::now();
        engine.run(input, &starts, &mut readouts).map(|()| shortest.min(began.elapsed()))
    })
}

#[cfg(test)]
mod tests {
    use meltwatch_detect::Preset;

    use super::*;

    /// Its name is the milliseconds that it takes, or else how it fails.
    struct Named(&'static str);

    impl Engine for Named {
        fn device(&self) -> String {
            self.0.to_owned()
        }

        fn run(&self, _: Input, _: &[usize], _: &mut Readouts) -> Result<(), EngineError> {
            Err(EngineError(self.device()))
        }
    }

    #[test]
    fn a_gpu_is_taken_only_if_it_works_and_is_faster() {
        let choose = |gpu: Result<&'static str, NetError>| {
            let time = |engine: &dyn Engine| match engine.device().parse() {
                Ok(ms) => Ok(Duration::from_millis(ms)),
                Err(_) => time(engine, &Preset::Realtime.architecture()),
            };
            faster(gpu.map(|name| Arc::new(Named(name)) as _), Arc::new(Named("10")), time).device()
        };
        assert_eq!(choose(Ok("4")), "4");
        assert_eq!(choose(Ok("25")), "10");
        assert_eq!(choose(Ok("lost")), "10");
        assert_eq!(choose(Err(NetError::Device("no memory".into()))), "10");
    }
}
