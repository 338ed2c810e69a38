//! Alterations of a made-up pool, for what would give them away.

use meltwatch_detect::Preset;
use meltwatch_detect::internal::{Backdrop, Machine, PreparedFrame};
use meltwatch_frames::{Optics, Preparation, Style};
use meltwatch_kernel::Weights;
use rand::SeedableRng;

use super::random::normal;
use super::*;
use crate::data::sample::Sample;
use crate::data::windows::Windows;
use crate::method::Method;
use crate::whitening;

const SIDE: usize = 40;
const PIXELS: usize = SIDE * SIDE;

/// Calls `check` with an alterer for a saturated pool whose size and tail wander.
fn with_alterer(check: impl FnOnce(&Alterer, &mut Random)) {
    let (mut rng, mut sample) = (Random::seed_from_u64(1), Sample::blank(&[600]));
    let optics = Optics {
        width: 120,
        height: 120,
        bits: 8,
        dark_level: 6.0,
        peak_level: 255.0,
        pool_x_px: 60.0,
        pool_y_px: 60.0,
        pool_area_px: 180.0,
    };
    let preparation = Preparation { optics, style: Style::Normalised, side: SIDE };
    let (levels, mut wander) = (preparation.light(), [0.0_f32; 2]);
    sample.prepared.pictures.clear();
    for (at, context) in sample.contexts.iter_mut().enumerate() {
        wander = wander.map(|value| 0.8 * value + 0.6 * normal(&mut rng));
        let step_px = [0.3 * normal(&mut rng), 0.3 * normal(&mut rng)];
        let heading = meltwatch_frames::Direction::RIGHT;
        *context = PreparedFrame {
            age: at as u32,
            heading,
            step_px,
            offset_px: step_px,
            ..Default::default()
        }
        .context();
        sample.prepared.pictures.extend((0..PIXELS).map(|pixel| {
            let [x, y] = [pixel % SIDE, pixel / SIDE].map(|at| at as f32 - 19.5);
            let core = 1.6 * (-(x * x + y * y) / (14.0 + 1.5 * wander[0])).exp();
            let tail = (0.1 + 0.02 * wander[1]) * (-(x + 7.0).powi(2) / 30.0 - y * y / 8.0).exp();
            let light = core + tail + 0.003 * normal(&mut rng);
            levels.partition_point(|&it| it < light).min(255) as u8
        }));
    }
    let (method, all) = (Method::of(Preset::Realtime), Vec::from_iter(0..590));
    let whitening = whitening::fit(&sample, &all[..200], 16, &[]).unwrap();
    let fitter = Fitter {
        method: &method,
        charts: &[],
        machine: &Machine::default(),
        preparation,
        backdrop: &Backdrop::default(),
        without: &[],
        weights: &Weights::random(Preset::Realtime.architecture(), 0).unwrap(),
        sample: &sample,
        windows: &Windows::cut(&sample, 10, &method).unwrap(),
    };
    check(&Alterer::new(&fitter, whitening, vec![sample.input()], &all), &mut rng);
}

#[test]
fn light_and_noise_join_to_the_pictures_that_they_were_split_from() {
    with_alterer(|alterer, rng| {
        let (pictures, contexts) = alterer.windows.window(alterer.windows.with_commands(), 0, rng);
        let clip = alterer.scene.split(&pictures, &contexts, 0.0);
        assert!(alterer.scene.join(&clip) == pictures);
    });
}

#[test]
fn a_warp_moves_a_smooth_picture_as_its_formula_does() {
    with_alterer(|Alterer { scene, .. }, _| {
        let bell = |x: f32, y: f32| (-(x * x + 2.0 * y * y) / 30.0).exp();
        let mut picture = scene.picture(bell);
        scene.warp(
            &mut picture,
            [&scene.picture(|x, _| 0.2 * x + 0.5), &scene.picture(|_, _| -1.3)],
        );
        let expected = scene.picture(|x, y| bell(1.2 * x + 0.5, y - 1.3));
        assert!(picture.iter().zip(expected).all(|(a, b)| (a - b).abs() < 0.005));
    });
}

#[test]
fn every_kind_shows_and_none_changes_the_black_level_the_noise_or_the_centre() {
    with_alterer(|alterer, rng| {
        assert_eq!(alterer.kinds.len(), KINDS.len() - 1, "only one kind needs commands");
        for kind in alterer.kinds.iter().map(|&at| KINDS[at]) {
            let (mut changed, mut corners, mut off_centre) = (0, 0, 0.0);
            for _ in 0..20 {
                let [sound, altered] = alterer.pair(kind, 1.5, rng);
                let apart: Vec<_> =
                    sound.0.iter().zip(&altered.0).map(|(a, b)| a.abs_diff(*b)).collect();
                changed += usize::from(apart.iter().any(|&it| it > 4) || sound.1 != altered.1);
                let corner = |frame: &[u8]| frame[PIXELS - 1] > 1;
                corners += apart.chunks(PIXELS).filter(|frame| corner(frame)).count();
                let light = alterer.scene.split(&altered.0, &altered.1, 0.0).light;
                let centres = light.chunks(PIXELS).map(|it| alterer.scene.centre(it));
                off_centre += centres.map(|[x, y]| (x - 19.5).hypot(y - 19.5)).sum::<f32>() / 200.0;
            }
            // A push is centred on the middle pixel only, which leaves up to half a pixel.
            let most = if kind.1 == OfLight(Change::Shape) { 0.6 } else { 0.4 };
            assert!(changed >= 18 && off_centre < most, "{kind:?}: {changed}, {off_centre}");
            // Beyond the two that hold the pool, this one's modes are noise.
            assert!(corners <= 20 || matches!(kind.1, OfModes(_)), "{kind:?}: {corners}");
        }
    });
}

#[test]
fn a_target_lies_in_its_class_and_where_the_copies_differ() {
    with_alterer(|alterer, _| {
        let (sound, mut altered) = (vec![20; PIXELS], vec![20; PIXELS]);
        altered[3 * SIDE + 35] = 200;
        let target = alterer.target(Class::Motion, &sound, &altered);
        assert!(target[25 + 4] > 0.99 && (target.iter().sum::<f32>() - 1.0).abs() < 1e-5);
    });
}

#[test]
fn a_kind_that_is_missed_gets_stronger_and_one_that_is_found_fainter() {
    let mut strengths = Strengths::default();
    (0..1000).for_each(|_| {
        [(0, 1.0), (1, 0.0)].into_iter().for_each(|(kind, sound)| strengths.adapt(kind, sound))
    });
    let [missed, found, other] =
        [0, 1, 2].map(|kind| strengths.draw(kind, &mut Random::seed_from_u64(1)));
    assert!(missed > 2.0 * other && (0.5 * other..other).contains(&found));
}
