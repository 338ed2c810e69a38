//! Going on with the CPU when a GPU fails.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, OnceLock};

use meltwatch_kernel::Input;

use crate::statistics::Readouts;
use crate::{CpuEngine, DeviceKind, Engine, EngineError, Model};

/// An engine that hands a failed GPU's windows, and all later ones, to the CPU kernel. The GPU is
/// tried again only with the next model that is loaded.
pub struct Failover {
    chosen: Arc<dyn Engine>,
    model: Arc<Model>,
    /// Why the GPU was left, and what has taken its place.
    fallback: OnceLock<(String, CpuEngine)>,
}

impl Failover {
    /// Runs `model` on the `chosen` engine for as long as that works.
    pub fn new(chosen: Arc<dyn Engine>, model: Arc<Model>) -> Self {
        Self { chosen, model, fallback: OnceLock::new() }
    }

    /// How the GPU has failed, if it has.
    pub fn failure(&self) -> Option<&str> {
        self.fallback.get().map(|(cause, _)| cause.as_str())
    }

    /// A lost device shows as an error, as a panic inside its library, or as garbage.
    fn try_gpu(
        &self,
        input: Input,
        starts: &[usize],
        readouts: &mut Readouts,
    ) -> Result<(), String> {
        catch_unwind(AssertUnwindSafe(|| self.chosen.run(input, starts, readouts)))
            .map_err(|_| "its library panicked".to_owned())?
            .and_then(|()| readouts.check(starts.len()))
            .map_err(|EngineError(cause)| cause)
    }
}

impl Engine for Failover {
    fn device(&self) -> String {
        self.fallback.get().map_or_else(|| self.chosen.device(), |(_, cpu)| cpu.device())
    }

    fn kind(&self) -> DeviceKind {
        self.fallback.get().map_or_else(|| self.chosen.kind(), |_| DeviceKind::Cpu)
    }

    fn run(
        &self,
        input: Input,
        starts: &[usize],
        readouts: &mut Readouts,
    ) -> Result<(), EngineError> {
        let (_, cpu) = match self.fallback.get() {
            None if self.chosen.kind() == DeviceKind::Cpu => {
                return self.chosen.run(input, starts, readouts);
            }
            None => {
                let Err(cause) = self.try_gpu(input, starts, readouts) else { return Ok(()) };
                self.fallback.get_or_init(|| (cause, CpuEngine::new(&self.model)))
            }
            Some(fallback) => fallback,
        };
        cpu.run(input, starts, readouts)
    }
}
