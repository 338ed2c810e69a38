//! A film as the journal stores it: the side and the length of the residual, then the residual,
//! then the frames.

use meltwatch_detect::Film;

pub(super) fn encode(Film { side, frames, residual }: &Film) -> Vec<u8> {
    let [side, length] = [*side, residual.len()].map(|number| (number as u32).to_le_bytes());
    [&side[..], &length, residual, frames].concat()
}

pub(super) fn decode(bytes: &[u8]) -> Option<Film> {
    let (side, rest) = bytes.split_first_chunk()?;
    let (length, rest) = rest.split_first_chunk()?;
    let (residual, frames) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
    let side = u32::from_le_bytes(*side) as usize;
    Some(Film { side, frames: frames.to_vec(), residual: residual.to_vec() })
}
