/// Why a chart cannot be fitted or read.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message explains its variant")]
pub enum SpcError {
    #[error("at least {needed} samples are needed, but there are {found}")]
    TooFew { needed: usize, found: usize },
    #[error("{len} values do not make rows of {width}")]
    Ragged { len: usize, width: usize },
    #[error("a sample is not a finite number")]
    NotFinite,
    #[error("all samples are the same, so they have no spread to chart")]
    Constant,
    #[error("{method} did not converge: {cause}")]
    Diverged { method: &'static str, cause: String },
}

pub(crate) fn require(needed: usize, found: usize) -> Result<(), SpcError> {
    if found < needed { Err(SpcError::TooFew { needed, found }) } else { Ok(()) }
}
