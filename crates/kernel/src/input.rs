//! What a network reads.

use crate::CONTEXT;

/// What a picture does not show of its frame.
pub type Context = [f32; CONTEXT];

/// Consecutive frames.
#[derive(Debug, Clone, Copy)]
pub struct Input<'a> {
    /// Their 8-bit pictures, one after another.
    pub pictures: &'a [u8],
    /// One for each picture.
    pub contexts: &'a [Context],
}
