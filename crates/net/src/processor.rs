//! The choice between the CPU and a GPU.

use std::fmt;

use burn::prelude::Device;

use crate::NetError;

/// Where the network runs.
#[derive(Debug, Clone, Default)]
pub struct Processor {
    gpu: Option<Gpu>,
}

#[derive(Debug, Clone)]
struct Gpu {
    device: Device,
    name: String,
    software: bool,
}

impl Processor {
    /// The CPU.
    pub fn cpu() -> Self {
        Self::default()
    }

    /// The best GPU adapter, even one that is only software.
    pub fn gpu() -> Result<Self, NetError> {
        Ok(Self { gpu: Some(adapter()?) })
    }

    /// A real GPU where there is one, else the CPU, which is far faster than a software adapter.
    pub fn auto() -> Self {
        Self { gpu: adapter().ok().filter(|gpu| !gpu.software) }
    }

    pub(crate) fn is_gpu(&self) -> bool {
        self.gpu.is_some()
    }

    pub(crate) fn device(&self) -> Device {
        self.gpu.as_ref().map_or_else(Device::flex, |gpu| gpu.device.clone())
    }
}

impl fmt::Display for Processor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.gpu {
            None => f.write_str("cpu"),
            Some(Gpu { name, software: false, .. }) => write!(f, "gpu ({name})"),
            Some(Gpu { name, software: true, .. }) => write!(f, "gpu ({name}, software)"),
        }
    }
}

#[cfg(feature = "gpu")]
fn adapter() -> Result<Gpu, NetError> {
    // wgpu can be set up only once in a process.
    static ADAPTER: std::sync::OnceLock<Result<Gpu, NetError>> = std::sync::OnceLock::new();
    let open = || {
        let (device, setup) = (Device::wgpu_options().init_with_setup())
            .map_err(|error| NetError::NoAdapter(error.to_string()))?;
        let info = setup.adapter.get_info();
        // burn does not export the type of `device_type`, so it can only be told by its name.
        let software = format!("{:?}", info.device_type) == "Cpu";
        Ok(Gpu { device, name: info.name, software })
    };
    ADAPTER.get_or_init(open).clone()
}

#[cfg(not(feature = "gpu"))]
fn adapter() -> Result<Gpu, NetError> {
    Err(NetError::NoGpuSupport)
}
