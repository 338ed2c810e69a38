//! Files that bring their own times, and arrays in any order.

use meltwatch_builds::{Build, FormatOptions, TimeAxis};
use meltwatch_frames::Frame;

use crate::formats::{array, cih, cihx, cine, hdf5, hdf5_commands, mraw};
use crate::support::{SIDE, STRICT, Scratch, identities, npy, picture, png, read, tiff, xypt, zip};

fn times(frames: &[Frame]) -> Vec<Option<u64>> {
    frames.iter().map(|frame| frame.info.time_ns).collect()
}

fn floats(shape: &[usize], values: impl IntoIterator<Item = f32>) -> Vec<u8> {
    array("<f4", shape, &values.into_iter().flat_map(f32::to_le_bytes).collect::<Vec<_>>())
}

#[test]
fn times_come_from_stamps_then_commands_then_the_rate() {
    let commands = ("XYPT_L1.csv", xypt(0, &[1, 1, 1]));
    let frames = ("L1.npy", npy(&[1, 2, 3]));
    let photron = [("L1.mraw", mraw(&[1, 2, 3])), ("L1.cih", cih(3))];
    let beside = |name, values| vec![("L1.npz", zip(&[frames.clone(), (name, values)]))];
    let cases = [
        (vec![frames.clone(), commands.clone()], Some(30_000)),
        (vec![frames.clone(), ("L1.csv", "0,0,9\n1,0,9\n2,0,9\n".into())], None),
        (vec![("L1.cine", cine(&[1, 2, 3], 8)), commands.clone()], Some(15_625_000)),
        (photron.to_vec(), Some(100_000)),
        ([&photron[..], &[commands]].concat(), Some(30_000)),
        (vec![photron[0].clone(), ("L1.cihx", cihx(3))], Some(100_000)),
        (vec![("L1.h5", hdf5(&[("frames", &[1, 2, 3])]))], Some(125_000)),
        (beside("time_ms.npy", floats(&[3], [7.0, 7.25, 7.5])), Some(250_000)),
        (beside("fps.npy", floats(&[], [2000.0])), Some(500_000)),
        // Milliseconds or frames, but no seconds.
        (beside("time.npy", floats(&[3], [0.0, 1.0, 2.0])), None),
    ];
    for (files, step_ns) in cases {
        let expected: Vec<_> = (0..3).map(|index| Some(index * step_ns?)).collect();
        assert_eq!(times(&Scratch::with(&files).frames()), expected, "{}", files[0].0);
    }
}

#[test]
fn time_runs_on_from_part_to_part() {
    let commands = [("XYPT_P1_L1.csv", xypt(0, &[1, 1])), ("XYPT_P2_L1.csv", xypt(0, &[1, 1]))];
    let apart = vec![("P1_L1.npy", npy(&[1, 2])), ("P2_L1.npy", npy(&[3, 4]))];
    for frames in [apart, vec![("L1.npy", npy(&[1, 2, 3, 4]))]] {
        let frames = Scratch::with(&[frames, commands.to_vec()].concat()).frames();
        assert_eq!(times(&frames), [0, 30_000, 60_000, 90_000].map(Some));
    }
}

#[test]
fn the_groups_of_an_hdf5_file_are_layers_and_objects_are_parts() {
    let build = Scratch::with(&[
        ("C027.hdf5", hdf5(&[("layer0002/frame", &[1, 2]), ("layer0010/frame", &[4])])),
        ("C031.hdf5", hdf5(&[("layer0002/frame", &[3])])),
    ]);
    let frames = build.frames();
    assert_eq!(identities(&frames), [(2, 0, 1), (2, 1, 2), (2, 2, 3), (10, 0, 4)]);
    assert_eq!(frames.iter().flat_map(|f| f.info.part).collect::<Vec<_>>(), [27, 27, 31, 27]);
}

#[test]
fn commands_may_come_from_hdf5() {
    let build = Scratch::with(&[("L7.npy", npy(&[9, 9])), ("XYPT.h5", hdf5_commands(7, 2))]);
    for path in ["", "L7.npy"] {
        let last = read(&build.path(path), &STRICT).unwrap()[1].info;
        assert_eq!((last.position.unwrap().x_mm, last.power_w), (5.0, Some(195.0)));
        assert_eq!(last.time_ns, Some(50_000));
    }
}

#[test]
fn one_of_several_stacks_has_to_be_named() {
    let files = [
        ("run.h5", hdf5(&[("camera/dark", &[1]), ("camera/pool", &[2])])),
        ("run.npz", zip(&[("dark.npy", npy(&[1])), ("pool.npy", npy(&[2]))])),
    ];
    for file in files {
        let (build, mut formats) = (Scratch::with(&[file]), FormatOptions::default());
        let error = build.error(&STRICT);
        assert!(error.contains("--dataset") && error.contains("pool [1, 8, 8]"), "{error}");
        formats.dataset = Some("pool".into());
        let opened = Build::open_with(&build.path(""), &STRICT, &formats).unwrap();
        assert_eq!(identities(&opened.sample(1).unwrap()), [(1, 0, 2)]);
    }
}

#[test]
fn an_axis_of_time_that_the_data_do_not_show_has_to_be_named() {
    let levels: Vec<_> = (0..SIDE * SIDE).flat_map(|_| 0..40).collect();
    let build = Scratch::with(&[("L1.npy", array("|u1", &[SIDE, SIDE, 40], &levels))]);
    let opened = |axis| {
        let mut formats = FormatOptions::default();
        formats.time_axis = Some(axis);
        Build::open_with(&build.path(""), &STRICT, &formats).unwrap().sample(40).unwrap()
    };
    let frames = opened(TimeAxis::Last);
    assert!((0..40).all(|level| frames[level].data()[..] == [level as u8; SIDE * SIDE]));
    assert_eq!(opened(TimeAxis::First).len(), SIDE);

    build.write("L1.npy", &array("|u1", &[SIDE, SIDE, 40], &[6; SIDE * SIDE * 40]));
    assert!(build.error(&STRICT).contains("--time-axis"));
}

#[test]
fn the_depth_of_floats_is_judged_over_all_files() {
    let pixels = |level| [level; SIDE * SIDE];
    for (names, shape) in [(["f1", "f2", "f3"], &[SIDE; 2][..]), (["L1", "L2", "L3"], &[1, 8, 8])] {
        let build = Scratch::with(&[]);
        for (name, level) in names.iter().zip([1.0, 90.0, 4000.0]) {
            build.write(&format!("{name}.npy"), &floats(shape, pixels(level)));
        }
        let frames = read(&build.path(""), &STRICT).unwrap();
        assert_eq!(frames.iter().map(|f| f.levels()[0]).collect::<Vec<_>>(), [1, 90, 4000]);
    }
}

#[test]
fn packed_and_cut_off_camera_files_give_their_whole_frames() {
    let cut = |mut bytes: Vec<u8>| {
        bytes.truncate(bytes.len() - 9);
        bytes
    };
    let cases = [
        (vec![("L1.cine", cut(cine(&[64, 200, 9], 12)))], [64, 200]),
        // Those two in the maker's table.
        (vec![("L1.cine", cut(cine(&[64, 208, 9], 10)))], [64, 215]),
        (vec![("L1.mraw", cut(mraw(&[64, 200, 9]))), ("L1.cih", cih(3))], [64, 200]),
    ];
    for (files, expected) in cases {
        let build = Scratch::with(&files);
        let levels: Vec<_> = build.frames().iter().map(Frame::levels).collect();
        assert_eq!(levels, expected.map(|level| [level; SIDE * SIDE]));
        assert!(build.error(&STRICT).contains("cut off"));
    }
}

#[test]
fn an_mraw_file_needs_its_own_header() {
    let build = Scratch::with(&[("run.mraw", mraw(&[1, 2, 3]))]);
    assert!(build.error(&STRICT).contains("no .cih or .cihx file"));
    build.write("run.cih", &cih(2));
    assert!(build.error(&STRICT).contains("288 bytes, but its header describes 192"));
    build.write("run.cih", &cih(3));
    for path in ["run.cih", "run.mraw"] {
        assert_eq!(read(&build.path(path), &STRICT).unwrap().len(), 3);
    }
}

#[test]
fn jpeg_frames_make_their_layer_and_the_build_lossy() {
    let build =
        Scratch::with(&[("L1/1.png", png(1)), ("L1/2.png", png(2)), ("L2.tif", tiff(&[1, 2]))]);
    assert!(!build.open().is_lossy());
    for name in ["L3/1.jpg", "L3/2.jpg"] {
        build.write(name, &picture(9, image::ImageFormat::Jpeg));
    }
    let build = build.open();
    assert!(build.is_lossy());
    assert_eq!(
        build.layers().iter().map(|l| l.is_lossy()).collect::<Vec<_>>(),
        [false, false, true]
    );
}
