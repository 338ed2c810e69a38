//! Numbers that the journal can hold.

/// JSON has neither infinity nor NaN, and one entry that cannot be read would stop every reader.
pub(crate) fn storable(number: f32) -> f32 {
    if number.is_finite() { number } else { f32::MAX }
}
