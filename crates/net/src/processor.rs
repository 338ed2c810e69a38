//! The choice between the CPU and a GPU.

use std::fmt;

use burn::prelude::Device;

use crate::NetError;

/// Where the network runs.
#[derive(Debug, Clone, Default)]
pub struct Processor {
    gpu: Option<Gpu>,
    /// Whether the CPU may score in the GPU's place.
    may_leave_gpu: bool,
}

#[derive(Debug, Clone)]
struct Gpu {
    device: Device,
    name: String,
    software: bool,
    /// The largest buffer that a kernel can be given.
    buffer_bytes: u64,
}

impl Processor {
    /// The CPU.
    pub fn cpu() -> Self {
        Self::default()
    }

    /// The best GPU adapter, even one that is only software.
    pub fn gpu() -> Result<Self, NetError> {
        Ok(Self { gpu: Some(adapter()?), may_leave_gpu: false })
    }

    /// A real GPU where there is one, else the CPU, which is far faster than a software adapter.
    /// Its engines are the CPU's, too, for a model that the GPU runs more slowly or not at all.
    pub fn auto() -> Self {
        Self { gpu: adapter().ok().filter(|gpu| !gpu.software), may_leave_gpu: true }
    }

    pub(crate) fn is_gpu(&self) -> bool {
        self.gpu.is_some()
    }

    pub(crate) fn may_leave_gpu(&self) -> bool {
        self.may_leave_gpu
    }

    pub(crate) fn buffer_bytes(&self) -> u64 {
        self.gpu.as_ref().map_or(u64::MAX, |gpu| gpu.buffer_bytes)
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
        let limits = setup.device.limits();
        let buffer_bytes = limits.max_storage_buffer_binding_size.min(limits.max_buffer_size);
        Ok(Gpu { device, name: info.name, software, buffer_bytes })
    };
    ADAPTER.get_or_init(open).clone()
}

#[cfg(not(feature = "gpu"))]
fn adapter() -> Result<Gpu, NetError> {
    Err(NetError::NoGpuSupport)
}
