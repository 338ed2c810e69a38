//! The flag of every command that runs the network.

use std::sync::Arc;

use meltwatch_detect::{Engine, Model};
use meltwatch_net::Processor;

#[derive(Debug, Clone, clap::Args)]
pub(crate) struct DeviceArgs {
    /// Where to run the neural network
    #[arg(long, env = "MELTWATCH_DEVICE", default_value = "auto")]
    device: Device,
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum Device {
    /// A real GPU where there is one, unless the CPU scores faster
    Auto,
    /// The CPU
    Cpu,
    /// Any GPU adapter, even one that is only software
    Gpu,
}

impl DeviceArgs {
    pub(crate) fn processor(&self) -> anyhow::Result<Processor> {
        Ok(match self.device {
            Device::Auto => Processor::auto(),
            Device::Cpu => Processor::cpu(),
            Device::Gpu => Processor::gpu()?,
        })
    }

    pub(crate) fn engine(&self, model: &Model) -> anyhow::Result<Arc<dyn Engine>> {
        Ok(self.processor()?.engine(model)?)
    }
}
