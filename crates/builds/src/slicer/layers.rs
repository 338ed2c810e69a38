//! What the formats have in common.

use super::pen::Pen;
use crate::error::Cause;

/// Two metres in layers of 20 µm.
const MOST_LAYERS: usize = 100_000;

/// An opened file, of which only an index is in memory.
pub(super) trait Layers: Send + Sync {
    fn len(&self) -> usize;

    /// Draws the layer with this index.
    fn read(&self, at: usize, pen: &mut Pen) -> Result<(), Cause>;
}

pub(super) fn check_layer_count(count: usize) -> Result<(), Cause> {
    match count {
        ..=MOST_LAYERS => Ok(()),
        _ => Err(format!("it has more than {MOST_LAYERS} layers").into()),
    }
}
