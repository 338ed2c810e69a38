//! Surveying cameras and preparing their frames, on pools drawn by formula.

#![expect(deprecated, reason = "`Preparer` is the shortest way through what the detector uses")]

use meltwatch_frames::{
    Direction, Frame, FrameError, FrameFormat, FrameInfo, HeadingTracker, Optics, Overrides,
    PixelFormat, Position, Preparation, Preparer, Style,
};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

#[derive(Clone, Copy)]
struct Camera {
    side: u32,
    bits: u8,
    /// Pixels for each of the standard camera's.
    zoom: f32,
}

const STANDARD: Camera = Camera { side: 120, bits: 8, zoom: 1.0 };

fn direction(degrees: f32) -> Direction {
    Direction { x: degrees.to_radians().cos(), y: degrees.to_radians().sin() }
}

impl Camera {
    /// A saturated round pool at (0.45, 0.55) of the frame, with a faint tail behind `heading`.
    fn frame(self, heading: Direction) -> Frame {
        let level = |at: u32| {
            let [x, y] = [(at % self.side, 0.45), (at / self.side, 0.55)]
                .map(|(at, centre)| (at as f32 + 0.5 - centre * self.side as f32) / self.zoom);
            let (along, across) = (x * heading.x + y * heading.y, y * heading.x - x * heading.y);
            let tail = 0.15 * (-(along + 15.0).powi(2) / 200.0 - across * across / 30.0).exp();
            let light = 0.025 + 3.0 * (-(x * x + y * y) / 35.0).exp() + tail;
            (light.min(1.0) * ((1_u32 << self.bits) - 1) as f32).round() as u16
        };
        let levels = (0..self.side * self.side).map(level);
        let (pixels, data): (_, Vec<u8>) = match self.bits {
            8 => (PixelFormat::Mono8, levels.map(|level| level as u8).collect()),
            _ => (PixelFormat::Mono16, levels.flat_map(u16::to_le_bytes).collect()),
        };
        Frame::new(
            FrameInfo::default(),
            FrameFormat::new(self.side, self.side, pixels).unwrap(),
            data.into(),
        )
        .unwrap()
    }

    fn optics(self) -> Optics {
        Optics::survey(
            &[0.0, 180.0].map(|degrees| self.frame(direction(degrees))),
            &Overrides::default(),
        )
        .unwrap()
    }

    fn preparer(self) -> Preparer {
        Preparer::new(Preparation { optics: self.optics(), style: Style::Normalised, side: 40 })
    }

    /// The picture of a pool that runs at `degrees`, turned by its own tail.
    fn picture(self, degrees: f32) -> Vec<u8> {
        let (mut preparer, mut picture) = (self.preparer(), Vec::new());
        assert!(preparer.load(&self.frame(direction(degrees))).unwrap());
        preparer.render(preparer.away_from_tail(), &mut picture);
        picture
    }
}

fn greatest_difference(a: &[u8], b: &[u8]) -> u8 {
    a.iter().zip(b).map(|(a, b)| a.abs_diff(*b)).max().unwrap()
}

#[test]
fn twelve_bits_in_sixteen_are_found_with_the_pool() {
    let optics = Camera { side: 400, bits: 12, zoom: 3.0 }.optics();
    assert_eq!((optics.bits, optics.dark_level, optics.peak_level), (12, 102.0, 4095.0));
    assert!(
        (optics.pool_x_px - 180.0).abs() < 0.1 && (optics.pool_y_px - 220.0).abs() < 0.1,
        "{optics:?}"
    );
}

#[test]
fn the_picture_is_the_same_at_every_heading() {
    let straight = STANDARD.picture(0.0);
    assert!(straight[20 * 40 + 10] > straight[20 * 40 + 29] + 30, "the tail is on the left");
    for degrees in [67.0, 90.0, 134.0, 201.0, 315.0] {
        assert!(greatest_difference(&straight, &STANDARD.picture(degrees)) <= 8, "{degrees}°");
    }
}

#[test]
fn the_picture_is_the_same_from_a_larger_deeper_camera() {
    let large = Camera { side: 500, bits: 12, zoom: 4.0 };
    assert!(greatest_difference(&STANDARD.picture(67.0), &large.picture(67.0)) <= 12);
}

#[test]
fn frames_of_another_camera_are_refused_with_both_descriptions() {
    let refusal = |camera: Camera| {
        STANDARD.preparer().load(&camera.frame(Direction::RIGHT)).unwrap_err().to_string()
    };
    assert_eq!(
        refusal(Camera { side: 64, ..STANDARD }),
        "the frame is 64×64 Mono8, but the model is for 120×120 frames of 8 bits"
    );
    assert!(refusal(Camera { bits: 12, ..STANDARD }).contains("grey levels up to 4095"));
}

#[test]
fn noise_with_a_hot_pixel_is_all_dark() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut data: Vec<u8> = (0..120 * 120).map(|_| rng.gen_range(3..10)).collect();
    data[66 * 120 + 54] = 255;
    let dark =
        Frame::new(FrameInfo::default(), STANDARD.frame(Direction::RIGHT).format(), data.into())
            .unwrap();
    assert!(!STANDARD.optics().is_lit(&dark));
    assert_eq!(
        Optics::survey(&[dark], &Overrides::default()),
        Err(FrameError::AllDark { frames: 1 })
    );
}

#[test]
fn any_valid_optics_stay_within_the_frame() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(2);
    for _ in 0..500 {
        let (width, height) = (rng.gen_range(1..200), rng.gen_range(1..200));
        let mut place =
            |side: u32| [0.0, side as f32, rng.gen_range(0.0..side as f32)][rng.gen_range(0..3)];
        let (pool_x_px, pool_y_px) = (place(width), place(height));
        let pool_area_px = ((width * height) as f32).powf(rng.r#gen());
        let optics =
            Optics { width, height, pool_x_px, pool_y_px, pool_area_px, ..STANDARD.optics() };
        optics.check().unwrap();
        let (style, side) =
            ([Style::Published, Style::Normalised][rng.gen_range(0..2)], rng.gen_range(2..64));
        let format = FrameFormat::new(width, height, PixelFormat::Mono8).unwrap();
        let (mut preparer, mut picture) =
            (Preparer::new(Preparation { optics, style, side }), Vec::new());
        preparer
            .load(
                &Frame::new(FrameInfo::default(), format, vec![255; format.byte_len()].into())
                    .unwrap(),
            )
            .unwrap();
        preparer.render(direction(rng.gen_range(0.0..360.0)), &mut picture);
        assert_eq!(picture.len(), side * side);
    }
}

#[test]
fn only_a_tracks_first_frame_waits_for_the_next_position() {
    let at = |x_mm| Some(Position { x_mm, y_mm: 1.0 });
    let mut tracker = HeadingTracker::default();
    assert!(tracker.needs_next(at(0.0)) && !tracker.needs_next(None));
    assert_eq!(
        tracker.advance(Direction::RIGHT, at(0.0), at(-0.5), None).on_plate,
        Some(Direction { x: -0.5, y: 0.0 })
    );
    assert!(!tracker.needs_next(at(-0.5)));
    assert!(tracker.needs_next(Some(Position { x_mm: -1.5, y_mm: 1.6 })), "a jump onwards");
}

#[test]
fn a_dim_pool_is_not_outshone_by_one_spark_and_keeps_its_depth() {
    let bright = STANDARD.frame(Direction::RIGHT);
    let dim: Vec<u8> = bright.data().iter().map(|level| level / 4).collect();
    let mut sparked = dim.clone();
    [0, 1, 120, 121].into_iter().for_each(|at| sparked[at] = 255);
    let frame =
        |data: &Vec<u8>| Frame::new(bright.info, bright.format(), data.clone().into()).unwrap();
    let frames: Vec<_> = [&dim; 20].into_iter().chain([&sparked]).map(frame).collect();
    let optics = Optics::survey(&frames, &Overrides::default()).unwrap();
    assert_eq!(optics.peak_level, 63.0);
    assert!(optics.check_format(FrameFormat::new(120, 120, PixelFormat::Mono12).unwrap()).is_err());
}
