use meltwatch_builds::BuildError;

/// Why no advice can be worked out.
///
/// Limits that no setting can meet are not an error. That is an answer, and the advice gives it as
/// its `problem`.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum AdviseError {
    /// A file cannot be read or written.
    #[error(transparent)]
    File(#[from] BuildError),
    /// The question makes no sense as it was asked.
    #[error("{0}")]
    Request(String),
    /// There is too little data, or the wrong kind.
    #[error("the data cannot support an answer: {0}")]
    Data(String),
}

/// Refuses a request that breaks `rule`.
pub(crate) fn require(holds: bool, rule: impl Into<String>) -> Result<(), AdviseError> {
    if holds { Ok(()) } else { Err(AdviseError::Request(rule.into())) }
}
