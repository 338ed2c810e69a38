//! Why a model cannot be read or written.

/// The format version that is written. Every earlier one stays readable.
pub(crate) const VERSION: u32 = 3;

/// Why a model cannot be read or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message explains its variant")]
pub enum ModelError {
    #[error("it is not a meltwatch model")]
    NotAModel,
    #[error(
        "it has format version {0}, but this meltwatch reads only up to version {newest}: upgrade it",
        newest = VERSION
    )]
    Newer(u32),
    #[error("it is damaged: {0}")]
    Damaged(String),
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error("cannot {action} the model {}: {cause}", path.display())]
    File { action: &'static str, path: std::path::PathBuf, cause: Box<ModelError> },
}

pub(crate) fn damaged(cause: impl ToString) -> ModelError {
    ModelError::Damaged(cause.to_string())
}

/// The `f32`s in `bytes`, unless one is not finite.
pub(crate) fn finite_numbers(bytes: &[u8]) -> Result<Vec<f32>, ModelError> {
    let array: Vec<_> = bytes.as_chunks().0.iter().map(|&word| f32::from_le_bytes(word)).collect();
    match array.iter().all(|value| value.is_finite()) {
        true => Ok(array),
        false => Err(damaged("it holds a number that is not finite")),
    }
}
