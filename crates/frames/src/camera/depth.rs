//! Holds the grey levels of a frame to the depth that the model was trained with.

use crate::{FrameError, FrameFormat, Optics, PixelFormat};

/// Twelve bits at the high end of sixteen are multiples of this.
const ALIGNMENT: u16 = 16;

/// Cuts stray levels down to the camera's depth, and says whether there were any. Refuses a frame
/// whose pool, around `centre_px`, shows that it has another depth.
pub(super) fn check(
    optics: &Optics,
    format: FrameFormat,
    centre_px: [f32; 2],
    levels: &mut [u16],
) -> Result<bool, FrameError> {
    if format.pixels() == PixelFormat::Mono8 {
        return Ok(false);
    }
    let (full_scale, highest) = (optics.full_scale() as u16, levels.iter().copied().fold(0, u16::max));
    let near = || optics.search_rows(levels, centre_px).flat_map(|(_, _, row)| row).copied();
    let above = |limit: f32| near().filter(|&level| f32::from(level) > limit).count() as f32;
    let is_pool = |pixels: f32| pixels >= (0.25 * optics.pool_area_px).max(2.0);
    let is_high = || near().all(|level| level.is_multiple_of(ALIGNMENT));

    if highest <= full_scale {
        let was_high = [optics.dark_level, optics.peak_level].map(|level| level % f32::from(ALIGNMENT) == 0.0);
        // Some cameras fill the low bits. Then only the background tells.
        let is_low = || {
            let darkest = optics.dark_level / 4.0;
            was_high == [true; 2] && !is_high() || darkest > 50.0 && 2.0 * above(darkest) < above(-1.0)
        };
        let fits_low = optics.bits > 12 && highest <= u16::MAX / ALIGNMENT;
        if fits_low && is_pool(above(optics.lit_level() / f32::from(ALIGNMENT))) && is_low() {
            return Err(optics.mismatch(format!("{format} with 12 bits at the low end of the 16")));
        }
        return Ok(false);
    }
    if is_pool(above(full_scale.into())) {
        if optics.bits > 8 && is_high() {
            return Err(optics.mismatch(format!("{format} with its bits at the high end of the 16")));
        } else if optics.depth_is_certain() {
            return Err(optics.mismatch(format!("{format} with grey levels up to {highest}")));
        }
    }
    if optics.depth_is_certain() {
        levels.iter_mut().for_each(|level| *level = full_scale.min(*level));
    }
    Ok(optics.depth_is_certain())
}
