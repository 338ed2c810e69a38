//! Pieces come in order, and what is not read is named.

use meltwatch_builds::{Build, ReadOptions};

use crate::support::{STRICT, Scratch, identities, npy, png, read, tiff, xypt, zip};

fn levels(build: &Scratch) -> Vec<u8> {
    let frames = identities(&read(&build.path(""), &STRICT).unwrap());
    assert!(
        frames.iter().zip(0..).all(|(frame, index)| (frame.0, frame.1) == (1, index)),
        "{frames:?}"
    );
    frames.iter().map(|frame| frame.2).collect()
}

#[test]
fn a_layer_that_is_split_over_files_is_one_recording() {
    let splits = [
        ["L0001.tif", "L0001_1.tif", "L0001_2.tif"],
        ["L0001.tif", "L0001_X2.tif", "L0001_X3.tif"],
        ["L0001.tif", "L0001@0001.tif", "L0001@0002.tif"],
        ["L1_9_cam1.tif", "L1_10_cam1.tif", "L1_11_cam1.tif"],
        ["L1_1of3.tif", "L1_2of3.tif", "L1_3of3.tif"],
        ["L1_part1.tif", "L1_part2.tif", "L1_part3.tif"],
        ["L1/0/a.tif", "L1/1/a.tif", "L1/2/a.tif"],
        ["Section 1/L1.tif", "Section 2/L1.tif", "Section 3/L1.tif"],
        ["run_Pos0.ome.tif", "run_Pos0_1.ome.tif", "run_Pos0_2.ome.tif"],
        ["run.tif", "run-file002.tif", "run-file003.tif"],
        ["run_chunk0.tif", "run_chunk1.tif", "run_chunk2.tif"],
    ];
    for names in splits {
        let build = Scratch::with(&[("XYPT_L1.csv", xypt(0, &[1; 6]))]);
        names.iter().zip([1, 3, 5]).for_each(|(name, n)| build.write(name, &tiff(&[n, n + 1])));
        assert_eq!(levels(&build), [1, 2, 3, 4, 5, 6], "{names:?}");
        assert_eq!(build.frames()[5].info.position.map(|at| at.x_mm), Some(5.0), "{names:?}");
    }
}

#[test]
fn sections_are_joined_even_if_the_last_has_one_frame() {
    let folders: [fn(u8) -> String; 3] = [
        |n| format!("Layer001_Section_{n:02}_S0001/Layer001_Section_{n:02}_S0001"),
        |n| format!("L0001/{n}/"),
        |n| format!("L0001/sec{n}_"),
    ];
    for folder in folders {
        let build = Scratch::with(&[]);
        for level in 0..31 {
            build.write(&format!("{}{:06}.png", folder(level / 3 + 1), level % 3 + 1), &png(level));
        }
        assert_eq!(levels(&build), (0..31).collect::<Vec<_>>(), "{}", folder(1));
    }
}

#[test]
fn commands_may_be_split_as_the_frames_are() {
    let build = Scratch::with(&[
        ("L1_1.npy", npy(&[1, 2])),
        ("L1_2.npy", npy(&[3])),
        ("XYPT_L1_1.csv", xypt(10, &[1, 1])),
        ("XYPT_L1_2.csv", xypt(20, &[1])),
    ]);
    let xs: Vec<_> = build.frames().iter().map(|frame| frame.info.position.unwrap().x_mm).collect();
    assert_eq!(xs, [10.0, 11.0, 20.0]);
}

#[test]
fn a_missing_piece_is_a_gap_and_another_camera_is_no_piece() {
    let build = Scratch::with(&[("L1_1.npy", npy(&[1])), ("L1_3.npy", npy(&[3]))]);
    assert_eq!(identities(&build.frames()), [(1, 0, 1), (1, 2, 3)]);
    assert!(build.error(&STRICT).contains("the piece between it and L1_1 is missing"));

    let two = Scratch::with(&[("L1_cam1.npy", npy(&[1])), ("L1_cam2.npy", npy(&[2]))]);
    assert!(two.error(&STRICT).contains("both hold layer 1"));
}

#[test]
fn the_dates_of_files_settle_what_their_numbers_leave_open() {
    let spellings: [fn(i32) -> String; 2] =
        [|i| format!("Img{:06}", i - 500), |i| format!("t{:06}", (235_980 + i) % 236_000)];
    for name in spellings {
        let build = Scratch::with(&[]);
        for level in 0..40 {
            let name = format!("{}.png", name(level.into()));
            build.write(&name, &png(level));
            let date = std::time::UNIX_EPOCH + std::time::Duration::from_secs(level.into());
            std::fs::File::options()
                .write(true)
                .open(build.path(&name))
                .unwrap()
                .set_modified(date)
                .unwrap();
        }
        assert_eq!(levels(&build), (0..40).collect::<Vec<_>>(), "{}", name(0));
    }
}

#[test]
fn a_layer_without_frames_is_named_and_counted() {
    let commands = ("XYPT_L2.csv", xypt(0, &[1; 7]));
    let cases = [
        (vec![commands.clone()], "has its scan commands", 7),
        (vec![commands, ("L2.npy", "spoilt".into())], "L2.npy", 7),
        (vec![("L2/Thumbs.db", vec![1])], "holds no frames", 1),
        (vec![("L2/1.png", vec![1]), ("L2/2.png", vec![1])], "1.png", 2),
        (vec![("L2/only.png", png(1))], "a lone picture", 1),
        (vec![("L2.zip", zip(&[]))], "holds no frames", 1),
        (vec![("L2.zip", "spoilt".into())], "L2.zip", 1),
        (vec![("L2.seq", vec![1])], "export it from the camera's software", 1),
        (vec![("L2.npy.part", vec![1])], "has not finished", 1),
        (vec![("L2.h5", "spoilt".into())], "no whole HDF5 file", 1),
    ];
    for (files, reason, frames) in cases {
        let scratch =
            Scratch::with(&[files, vec![("L1.npy", npy(&[1])), ("L3.npy", npy(&[3]))]].concat());
        let build = scratch.open();
        let mut layer = build.layers()[1].frames().unwrap();
        assert_eq!((layer.by_ref().count(), layer.recorded()), (0, frames), "{reason}");
        let [missing] = &build.missing_layers()[..] else { panic!("{reason}") };
        assert!(missing.layer == 2 && missing.reason.contains(reason), "{missing:?}");
        assert!(scratch.error(&STRICT).contains(reason), "{}", scratch.error(&STRICT));
        let last = ReadOptions { layers: Some("3".parse().unwrap()), strict: true };
        assert!(Build::open(&scratch.path(""), &last).unwrap().missing_layers().is_empty());
    }
}

#[test]
fn notes_and_outer_folders_are_no_layers() {
    let build = Scratch::with(&[("Layer40um/L1.npy", npy(&[1])), ("layer_30um.pdf", vec![1])]);
    assert_eq!(levels(&build), [1]);
}

#[test]
fn frames_that_are_passed_over_are_counted() {
    let cases = [
        (vec![("retake.npy", npy(&[7, 7, 7]))], "retake.npy", 3),
        (vec![("L1/g3.png", png(7))], "g3.png", 1),
    ];
    for (files, name, lost) in &cases {
        let build = Scratch::with(files);
        (0..12).for_each(|level| build.write(&format!("L1/f{level}.png"), &png(level)));
        build.write("L1/f3 - Copy.png", &png(3));
        assert_eq!((build.frames().len(), build.open().passed_over_frames()), (12, *lost));
        assert!(build.error(&STRICT).contains(name));
    }
    let half_unpacked = [("L1.zip", zip(&[("L1.npy", npy(&[1; 9]))])), ("L1.npy", npy(&[1; 4]))];
    assert_eq!(Scratch::with(&half_unpacked).open().passed_over_frames(), 5);
}

#[test]
fn a_marked_frame_keeps_its_place() {
    let build = Scratch::with(&[]);
    for level in 0..12 {
        let mark = if level == 5 { "_trigger" } else { "" };
        build.write(&format!("f{level}{mark}.png"), &png(level));
    }
    assert_eq!(levels(&build), (0..12).collect::<Vec<_>>());
}

#[test]
fn a_power_in_a_name_is_no_part_but_finds_its_commands() {
    let build = Scratch::with(&[
        ("Layer0001_P200_V0250.npy", npy(&[1])),
        ("Layer0001_P300_V0250.npy", npy(&[2])),
        ("XYPT_Layer0001_P200_V0250.csv", xypt(10, &[1])),
        ("XYPT_Layer0001_P300_V0250.csv", xypt(20, &[1])),
    ]);
    let frames = build.frames().into_iter().map(|f| (f.info.part, f.info.position.unwrap().x_mm));
    assert_eq!(frames.collect::<Vec<_>>(), [(None, 10.0), (None, 20.0)]);
}

#[test]
fn a_form_that_is_not_read_gets_a_hint() {
    for (name, hint) in [("run.wmv", "ffmpeg -i"), ("run.mat", "numpy.save"), ("run.7z", "unpack")]
    {
        let build = Scratch::with(&[("about.pdf", vec![1]), (name, vec![1])]);
        assert!(build.error(&STRICT).contains(hint), "{}", build.error(&STRICT));
        assert!(read(&build.path(name), &STRICT).unwrap_err().to_string().contains(hint));
    }
}
