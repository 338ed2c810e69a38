use std::path::PathBuf;

/// Why training or evaluation failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message explains its variant")]
pub enum TrainError {
    #[error("{0}")]
    Options(String),
    #[error(transparent)]
    Build(#[from] meltwatch_builds::BuildError),
    #[error("{place}: {cause}")]
    Frame { place: String, cause: meltwatch_frames::FrameError },
    #[error(
        "too little to train on: {found} {what}, where at least {needed} are needed; give more \
         layers or builds"
    )]
    TooLittle { what: &'static str, found: usize, needed: usize },
    #[error(transparent)]
    Net(#[from] meltwatch_net::NetError),
    #[error(transparent)]
    Network(#[from] meltwatch_kernel::NetworkError),
    #[error(transparent)]
    Engine(#[from] meltwatch_detect::EngineError),
    #[error("the charts cannot be fitted: {0}")]
    Charts(meltwatch_spc::SpcError),
    #[error("the trained model is unusable: {0}")]
    Model(meltwatch_detect::ModelError),
    #[error("cannot write the checkpoint {}: {cause}", path.display())]
    Checkpoint { path: PathBuf, cause: std::io::Error },
}

impl From<meltwatch_spc::SpcError> for TrainError {
    fn from(error: meltwatch_spc::SpcError) -> Self {
        Self::Charts(error)
    }
}
