/// Why the network cannot be trained or run.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message explains its variant")]
pub enum NetError {
    #[error(
        "this meltwatch was built without GPU support: build it with `--features gpu`, or use \
         `--device cpu`"
    )]
    NoGpuSupport,
    #[error(
        "no GPU adapter was found ({0}): install your GPU's Vulkan, Metal or DirectX 12 driver, or \
         use `--device cpu`"
    )]
    NoAdapter(String),
    #[error("the device failed: {0}")]
    Device(String),
    #[error("training diverged: a weight is no longer a finite number; try another `--seed`")]
    Diverged,
    #[error("there are no windows to train on")]
    NoWindows,
}
