//! Makes the pool in a frame larger or smaller.

use meltwatch_frames::{Frame, FrameFormat, Optics, PixelFormat};

/// Light below this share of the pool's peak is background, which keeps its own noise.
const BACKGROUND: f32 = 0.03;

/// `frame` with a pool of `area_ratio` times its area, about the same centre. A dark one stays as it is.
pub(super) fn scale_pool(frame: Frame, optics: &Optics, area_ratio: f32) -> Frame {
    let (levels, format) = (frame.levels(), frame.format());
    let (width, height) = (format.width() as usize, format.height() as usize);
    let level_at = |share: f32| optics.dark_level + share * (optics.peak_level - optics.dark_level);
    let place = |at: usize| [(at % width) as f32, (at / width) as f32];

    // Near where it was trained, so that a counter or a stuck pixel does not pull at the centre.
    let reach = 1.5 * optics.pool_area_px.sqrt();
    let is_near = |[x, y]: [f32; 2]| (x - optics.pool_x_px).hypot(y - optics.pool_y_px);
    let core = (0..levels.len()).filter(|&at| f32::from(levels[at]) > level_at(0.5)).map(place);
    let [x, y, count] = core
        .filter(|&at| is_near(at) < reach)
        .fold([0.0; 3], |[x, y, count], at| [x + at[0], y + at[1], count + 1.0]);
    if count == 0.0 || width < 2 || height < 2 {
        return frame;
    }
    let (centre, shrink) = ([x / count, y / count], area_ratio.sqrt().recip());
    let scaled = (0..levels.len()).map(|at| {
        let [x, y] = [(0, width), (1, height)].map(|(axis, side)| {
            (centre[axis] + shrink * (place(at)[axis] - centre[axis]))
                .clamp(0.0, side as f32 - 1.001)
        });
        let row = |row: usize| {
            let [left, right] =
                [0, 1].map(|more| f32::from(levels[row * width + x as usize + more]));
            left + x.fract() * (right - left)
        };
        let level = row(y as usize) + y.fract() * (row(y as usize + 1) - row(y as usize));
        let is_pool =
            level.max(levels[at].into()) > level_at(BACKGROUND) && is_near(place(at)) < 3.0 * reach;
        if is_pool { level.round() as u16 } else { levels[at] }
    });
    let (pixels, bytes): (_, Vec<u8>) = match format.pixels() {
        PixelFormat::Mono8 => (PixelFormat::Mono8, scaled.map(|level| level as u8).collect()),
        _ => (PixelFormat::Mono16, scaled.flat_map(u16::to_le_bytes).collect()),
    };
    let planted = FrameFormat::new(format.width(), format.height(), pixels)
        .and_then(|format| Frame::new(frame.info, format, bytes.into()));
    let mut planted = planted.expect("it has as many pixels as the frame that it comes from");
    planted.measured = frame.measured;
    planted
}

#[test]
fn a_disc_gets_the_area_that_was_asked_for() {
    let inside = |at: usize| ((at % 64) as f32 - 30.0).hypot((at / 64) as f32 - 34.0) < 9.0;
    let pixels = Vec::from_iter((0..64 * 64).map(|at| if inside(at) { 200 } else { 6_u8 }));
    let format = FrameFormat::new(64, 64, PixelFormat::Mono8).unwrap();
    let frame = Frame::new(Default::default(), format, pixels.into()).unwrap();
    let optics = Optics::survey(std::slice::from_ref(&frame), &Default::default()).unwrap();
    let light =
        |frame: &Frame| frame.levels().iter().map(|&level| f32::from(level - 6)).sum::<f32>();
    for ratio in [0.7, 1.1, 1.5] {
        let found = light(&scale_pool(frame.clone(), &optics, ratio)) / light(&frame);
        assert!((found / ratio - 1.0).abs() < 0.02, "{found} for {ratio}");
    }
}
