//! Each effect of a real machine, judged by what the simulator puts out.

use std::collections::BTreeSet;

use meltwatch_frames::Frame;
use meltwatch_sim::{FaultKind, Layer, PlacedFault, ScanCommand, Scenario, Simulation};

/// A block of 3 × 1 mm, whose first layer is hatched along its length, before a small camera.
const BLOCK: &str = "parts = [{ size_mm = [3.0, 1.0] }]";
const SIDE: usize = 48;

fn scenario(text: &str) -> Scenario {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    let mut scenario = Scenario::load(file.path()).unwrap();
    (scenario.camera.width, scenario.camera.height) = (SIDE as u32, SIDE as u32);
    scenario.camera.pool_px = None;
    scenario
}

fn layer(text: &str, number: u32) -> Layer {
    Simulation::new(&scenario(text), 1).unwrap().layer(number)
}

fn block(settings: &str) -> Layer {
    layer(&format!("{BLOCK}\n{settings}"), 1)
}

fn lit(layer: &Layer) -> impl Iterator<Item = Frame> {
    layer.frames().filter(|frame| frame.info.power_w > Some(10.0))
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (count, sum) = values.fold((0.0, 0.0), |(count, sum), value| (count + 1.0, sum + value));
    sum / count
}

fn area_px(frame: &Frame) -> f64 {
    frame.data().iter().filter(|&&level| level > 120).count() as f64
}

fn mean_area_px(layer: &Layer) -> f64 {
    mean(lit(layer).map(|frame| area_px(&frame)))
}

/// The mean of each pixel over the lit frames.
fn mean_image(layer: &Layer) -> Vec<f64> {
    let frames: Vec<_> = lit(layer).collect();
    (0..SIDE * SIDE).map(|at| mean(frames.iter().map(|frame| frame.data()[at].into()))).collect()
}

/// The column and row of the centre of what is brighter than `level`.
fn centre(image: &[f64], level: f64) -> [f64; 2] {
    let bright = || (0..image.len()).filter(|&at| image[at] > level);
    [mean(bright().map(|at| (at % SIDE) as f64)), mean(bright().map(|at| (at / SIDE) as f64))]
}

#[test]
fn each_shape_is_hatched_over_its_area_at_its_place() {
    let disc = std::f64::consts::FRAC_PI_4;
    let shapes = [
        ("block", 1.0),
        ("disc", disc),
        ("ring", 0.84 * disc),
        ("wedge", 0.5625),
        ("bracket", 0.75),
    ];
    for (shape, share) in shapes {
        let text = format!(
            "parts = [{{ shape = '{shape}', size_mm = [8.0, 4.0], at_mm = [50.0, -20.0], turned_deg = 90.0 }}]"
        );
        let infill: Vec<_> =
            layer(&text, 2).commands().filter(|row| row.power_w == 195.0).collect();
        let area_mm2 = infill.len() as f64 * 0.008 * 0.1;
        assert!((area_mm2 / (32.0 * share) - 1.0).abs() < 0.02, "{shape}: {area_mm2}");
        let is_inside = |row: &ScanCommand| {
            (row.position.x_mm - 50.0).abs() < 2.001 && (row.position.y_mm + 20.0).abs() < 4.001
        };
        assert!(infill.iter().all(is_inside), "{shape}");
    }
}

#[test]
fn skins_and_contours_have_their_own_power_and_speed() {
    let text = "scan.contour_speed_mm_s = 500.0
        [[parts]]
        speed_mm_s = 900.0
        downskin = { layers = [2, 2], share = 0.3, power_w = 100.0, speed_mm_s = 1200.0 }
        upskin = { layers = [2, 3], share = 0.2, power_w = 195.0, speed_mm_s = 600.0 }";
    let settings = |number| {
        let rows: Vec<_> = layer(text, number).commands().collect();
        let pairs = rows.windows(2).filter(|two| two[0].power_w > 0.0 && two[1].power_w > 0.0);
        let settings = pairs.map(|two| {
            let (from, to) = (two[0].position, two[1].position);
            let speed_m_s = 100.0 * (to.x_mm - from.x_mm).hypot(to.y_mm - from.y_mm);
            assert!(two[0].power_w != 100.0 || from.x_mm < -0.599);
            (two[0].power_w as u32, (10.0 * speed_m_s).round() as u32)
        });
        // A contour cuts its corners.
        BTreeSet::from_iter(settings.filter(|&setting| setting != (160, 4)))
    };
    assert_eq!(settings(1), [(160, 5), (195, 9)].into());
    assert_eq!(settings(2), [(100, 12), (160, 5), (195, 6), (195, 9)].into());
}

#[test]
fn the_pool_changes_in_time_alike_at_any_frame_rate() {
    // The mean change over 0.5 ms, and over one frame.
    let changes = |rate_hz: usize| {
        let text = format!(
            "parts = [{{ size_mm = [80.0, 0.5] }}]\ncamera.rate_hz = {rate_hz}\nscan.contour_power_w = 0"
        );
        let areas: Vec<_> =
            lit(&layer(&text, 1)).take(rate_hz / 4).map(|frame| area_px(&frame)).collect();
        [rate_hz / 2000, 1]
            .map(|lag| mean(areas.iter().zip(&areas[lag..]).map(|(a, b)| (a - b).abs())))
    };
    let ([slow, _], [fast, fast_frame]) = (changes(2000), changes(12_000));
    assert!(
        (fast / slow - 1.0).abs() < 0.15 && fast_frame < 0.6 * fast,
        "{slow} {fast} {fast_frame}"
    );

    let times =
        |text| Vec::from_iter(block(text).frames().map(|frame| frame.info.time_ns.unwrap()));
    assert!(times("camera.rate_hz = 2000").windows(2).all(|two| two[1] - two[0] == 500_000));
    assert!(times("camera.pauses = true").windows(2).any(|two| two[1] - two[0] == 700_000));
}

#[test]
fn the_pool_follows_power_speed_heat_and_height() {
    let area = |text: &str, number| layer(text, number).evenness().unwrap().mean_area;
    let sized = |size: &str| area(&format!("parts = [{{ size_mm = {size} }}]\nmelt.heat = 2"), 1);
    assert!(sized("[0.8, 2.0]") > 1.15 * sized("[12.0, 2.0]"));
    let warming = format!("{BLOCK}\nmelt.warming = 0.2\nscan.rotation_deg = 0");
    assert!((area(&warming, 60) / area(&warming, 0) - 1.1).abs() < 1e-3);

    let usual = mean_area_px(&block(""));
    assert!((0.8..0.9).contains(&(mean_area_px(&block("laser.delivered = 0.85")) / usual)));
    let fast = layer("parts = [{ size_mm = [6.0, 1.0], speed_mm_s = 1600.0 }]", 1);
    assert!(mean_area_px(&fast) < 0.92 * usual);
}

#[test]
fn the_optics_dim_and_move_the_pool_with_its_place() {
    let at = |x: i32, optics: &str| {
        mean_image(&layer(
            &format!(
                "parts = [{{ size_mm = [3, 1], at_mm = [{x}, 0] }}]\ncamera.gain = 0.5\n{optics}"
            ),
            101,
        ))
    };
    let light = |x, optics| mean(at(x, optics).into_iter()) - 5.8;
    let plain = light(100, "");
    let cases = [
        (100, "optics.falloff = 0.2", 0.8),
        (-100, "optics.tilt = [0.1, 0.5]", 0.905),
        (100, "optics = { soiling = 0.3, clean_until_layer = 101 }", 1.0),
    ];
    for (x, optics, expected) in cases {
        assert!((light(x, optics) / plain - expected).abs() < 0.01, "{optics}");
    }
    let peak = |optics| at(100, optics).into_iter().fold(0.0, f64::max) - 5.8;
    assert!(
        (peak("optics = { soiling = 0.3, clean_until_layer = 1 }") / peak("") - 0.7).abs() < 0.02
    );

    let [x, y] = centre(&at(100, ""), 80.0);
    let [moved_x, moved_y] = centre(&at(100, "optics = { shift_px = 4, shift_deg = 90 }"), 80.0);
    assert!((moved_x - x).abs() < 0.3 && (y - moved_y - 4.0).abs() < 0.3);
}

#[test]
fn the_plume_blows_downwind_whichever_way_the_laser_runs() {
    let (still, windy) = (block(""), block("gas = { towards_deg = 90, plume_level = 20 }"));
    let still = mean_image(&still);
    let plume: Vec<_> = mean_image(&windy).iter().zip(&still).map(|(a, b)| a - b).collect();
    let ([pool_x, pool_y], [x, y]) = (centre(&still, 150.0), centre(&plume, 8.0));
    assert!((x - pool_x).abs() < 2.0 && pool_y - y > 8.0, "{x} {y}");
}

#[test]
fn pulses_beat_against_the_camera() {
    let pulsed = block("laser = { pulse_hz = 30_500, pulse_depth = 0.2 }");
    let ratios: Vec<_> = (lit(&pulsed).zip(lit(&block(""))))
        .map(|(pulsed, steady)| (pulsed.info.index % 20, area_px(&pulsed) / area_px(&steady)))
        .collect();
    let at = |phase| mean(ratios.iter().filter(|ratio| ratio.0 == phase).map(|ratio| ratio.1));
    assert!(at(0) > 1.1 && at(10) < 0.9, "{} {}", at(0), at(10));
}

#[test]
fn between_tracks_the_laser_may_idle_or_stay_on() {
    let idling = block("laser.idle_w = 1.5\ncamera.black_level = 20");
    let idle: Vec<_> = idling.frames().filter(|frame| frame.info.power_w == Some(1.5)).collect();
    assert!(idle.len() > 50 && idle.iter().all(|frame| area_px(frame) == 0.0));
    assert!((mean(idle[9].data().iter().map(|&level| level.into())) - 20.0).abs() < 0.6);

    let unbroken = block("scan = { turn_ms = 0, contour_power_w = 0 }");
    let frames = unbroken.frames().skip_while(|frame| area_px(frame) == 0.0);
    assert!(frames.map(|frame| area_px(&frame)).fold(f64::MAX, f64::min) > 50.0);
}

#[test]
fn defects_show_from_their_layer_on_and_change_nothing_else() {
    let text = "camera.bits = 12
        [defects]
        from_layer = 2
        hot_px = [[5, 9]]
        dead_px = [[22, 25]]
        counter = true
        time_stamp = true
        lost_every = 7";
    let [plain, marked] = ["camera.bits = 12", text].map(|text| format!("{BLOCK}\n{text}"));
    assert!(layer(&plain, 1).frames().eq(layer(&marked, 1).frames()));

    let (plain, marked) = (Vec::from_iter(layer(&plain, 2).frames()), layer(&marked, 2));
    assert_eq!(marked.frames().count(), marked.frame_count());
    assert_eq!(marked.frame_count(), plain.len() - plain.len() / 7);
    let mut stamps = BTreeSet::new();
    for frame in marked.frames() {
        let (index, levels) = (frame.info.index as usize, frame.levels());
        let mut expected = plain[index].levels();
        expected[..4].copy_from_slice(&[index as u16, 0, 0, 0]);
        (expected[9 * SIDE + 5], expected[25 * SIDE + 22]) = (4095, 0);
        let (above, stamp) = levels.split_at((SIDE - 6) * SIDE);
        assert!(index % 7 != 6 && expected.starts_with(above));
        assert!(stamps.insert(Vec::from_iter(stamp.iter().map(|&level| level == 4095))));
    }
}

#[test]
fn printing_a_layers_own_commands_gives_its_frames() {
    let simulation = Simulation::new(&scenario("base = 'job-faulty'"), 3).unwrap();
    let planned = simulation.layer(15);
    let mut commands: Vec<_> = planned.commands().collect();
    let printed = simulation.print(15, &commands).unwrap();
    assert!(printed.frames().take(600).eq(planned.frames().take(600)));

    commands[7].power_w = f32::NAN;
    assert!(simulation.print(15, &commands).unwrap_err().to_string().contains("number 8"));
    assert!(simulation.print(15, &[]).is_err());
}

#[test]
fn only_a_weak_laser_shows_in_the_measured_power() {
    let measured = |kind| {
        let mut scenario = scenario(&format!("{BLOCK}\ndaq = {{ offset_ms = 1, power_gain = 1 }}"));
        let mut fault = PlacedFault::run(kind, 1, 200, 50);
        fault.strength = 0.2;
        scenario.placed.push(fault);
        let layer = Simulation::new(&scenario, 1).unwrap().layer(1);
        let label = layer.labels()[0];
        let rows = 10 * label.first_frame as usize..10 * label.last_frame as usize;
        let all: Vec<_> = layer.commands().zip(layer.measurements().skip(100)).collect();
        assert!(all.iter().all(|(told, found)| (told.power_w > 0.0) == (found.power_w > 20.0)));
        let lit = || all[rows.clone()].iter().filter(|(told, _)| told.power_w > 0.0);
        assert!(lit().all(|(told, found)| (told.position.x_mm - found.position.x_mm).abs() < 0.03));
        let power = mean(lit().map(|(told, found)| (found.power_w / told.power_w).into()));
        (power, mean(lit().map(|(_, found)| found.photodiode_v.into())))
    };
    let [weak, small, lost, in_control] =
        [FaultKind::WeakLaser, FaultKind::LowPower, FaultKind::LostPool, FaultKind::Frozen]
            .map(measured);
    assert!((weak.0 - 0.9).abs() < 0.002 && (small.0 - 1.0).abs() < 0.002);
    assert!((0.7..1.4).contains(&in_control.1), "{in_control:?}");
    assert!(lost.1.abs() < 0.01 && small.1 < weak.1 && weak.1 < 0.95 * in_control.1);
}

#[test]
fn two_of_twelve_parts_are_faulty_whether_or_not_the_commands_number_them() {
    for told in [true, false] {
        let text = format!("base = 'twelve-parts'\nscan.part_numbers = {told}");
        let layer = layer(&text, 41);
        assert_eq!(Vec::from_iter(layer.labels().iter().flat_map(|label| label.part)), [4, 7]);
        let parts = BTreeSet::from_iter(layer.commands().flat_map(|command| command.part));
        assert_eq!(parts.len(), if told { 12 } else { 0 });
        assert_eq!(layer.frames().next().unwrap().info.part.is_some(), told);
    }
}

#[test]
fn a_file_changes_only_the_keys_that_it_gives_of_its_base() {
    let mut expected = scenario("base = 'job-next'");
    assert_eq!((expected.melt.heat, expected.camera.black_level), (2.0, 7.0));
    expected.camera.rate_hz = 2000.0;
    assert_eq!(scenario("base = 'job-next'\ncamera.rate_hz = 2000"), expected);
}

#[test]
fn a_broken_rule_is_named() {
    let cases = [
        ("parts = [{ size_mm = [nan, 1] }]", "parts.size_mm"),
        ("parts = [{ size_mm = [300, 300] }]", "100 s"),
        ("layer_step = 4_000_000_000", "layers"),
        ("defects.hot_px = [[48, 0]]", "defects.hot_px"),
        ("laser.pulse_depth = 0.1", "laser.pulse_hz"),
        ("random.parts = [2]", "random.parts"),
        ("melt.cooling_ms = 0", "melt.cooling_ms"),
    ];
    for (text, field) in cases {
        let error = Simulation::new(&scenario(text), 1).unwrap_err().to_string();
        assert!(error.contains(field), "{error}");
    }
}
