//! Which scan commands go with which frames.

use meltwatch_builds::CommandMatch;
use meltwatch_frames::Frame;

use crate::support::{STRICT, Scratch, npy, read, xypt, zip};

/// The x and part of each frame that has a position.
fn places(frames: &[Frame]) -> Vec<(usize, Option<u32>)> {
    frames.iter().filter_map(|f| Some((f.info.position?.x_mm as usize, f.info.part))).collect()
}

fn fit(build: &Scratch) -> CommandMatch {
    build.open().layers()[0].frames().unwrap().recordings()[0].commands.clone()
}

/// Tracks of rising length, with a turn of three frames after each.
fn hatch() -> Vec<u8> {
    (20..40).flat_map(|len| [vec![195; len], vec![0; 3]].concat()).collect()
}

#[test]
fn commands_are_found_in_other_folders_zip_files_and_beside_a_single_layer() {
    let build = Scratch::with(&[
        ("MPM/L0001.npy", npy(&[9, 9])),
        ("Commands/XYPT.zip", zip(&[("XYPT_Part01_L0001.csv", xypt(10, &[1, 1]))])),
        ("MPM/L0002.npy", npy(&[9])),
        ("MPM/fused_layer0002.csv", xypt(20, &[1])),
        ("MPM/DAQ_L0002.csv", xypt(90, &[1])),
    ]);
    assert_eq!(places(&build.frames()), [(10, None), (11, None), (20, None)]);
    assert_eq!(places(&read(&build.path("MPM/L0002.npy"), &STRICT).unwrap()), [(20, None)]);
}

#[test]
fn parts_follow_each_other_in_their_layer() {
    let expected = [(10, Some(1)), (11, Some(1)), (20, Some(2))];
    let first = ("RHF_P01_layer0003.csv", xypt(10, &[1, 1]));
    let second = ("RHF_P02_layer0003.csv", xypt(20, &[1]));
    let apart = [("RHF_MPM_P01.npy", npy(&[9, 9])), ("RHF_MPM_P02.npy", npy(&[9]))];
    for frames in [apart.to_vec(), vec![("L0003.npy", npy(&[9, 9, 9]))]] {
        let frames =
            Scratch::with(&[frames, vec![first.clone(), second.clone()]].concat()).frames();
        assert_eq!(places(&frames), expected);
        assert_eq!((frames[2].info.layer, frames[2].info.index), (3, 2));
    }
}

#[test]
fn parts_that_fit_alike_are_not_guessed_between() {
    let build = Scratch::with(&[
        ("L0001.npy", npy(&hatch())),
        ("XYPT_Part01_L0001.csv", xypt(0, &hatch())),
        ("XYPT_Part02_L0001.csv", xypt(5000, &hatch())),
    ]);
    assert!(fit(&build).to_string().contains("2 parts fit alike"));
    assert_eq!(places(&build.frames()), []);
}

#[test]
fn a_table_with_one_row_a_frame_gives_parts_even_without_a_header() {
    for (table, parts) in [("5,0,100,1\n6,0,100,2\n", [1, 2]), ("5,0,100,2\n6,0,100,2\n", [2, 2])] {
        let build = Scratch::with(&[("run.npy", npy(&[9, 9])), ("run.csv", table.into())]);
        assert_eq!(places(&build.frames()), [(5, Some(parts[0])), (6, Some(parts[1]))]);
    }
}

#[test]
fn frames_that_the_camera_lost_are_found_by_the_laser_on_pattern() {
    let mut kept: Vec<_> = (0..hatch().len()).collect();
    // In the turns, where nothing leaves a doubt about the lit frames.
    kept.retain(|trigger| ![21, 45, 46].contains(trigger));
    let levels: Vec<_> = kept.iter().map(|&trigger| hatch()[trigger].max(6)).collect();
    let build = Scratch::with(&[("L1.npy", npy(&levels)), ("XYPT_L1.csv", xypt(0, &hatch()))]);

    assert!(matches!(fit(&build), CommandMatch::Aligned { confidence: 1.0, .. }));
    for ((x, _), trigger) in places(&build.frames()).into_iter().zip(kept) {
        assert!(x == trigger || hatch()[trigger] == 0, "{x} for {trigger}");
    }
}

#[test]
fn a_camera_that_rests_between_tracks_is_aligned_by_its_dark_first_frames() {
    let (mut levels, mut commands) = (Vec::new(), Vec::new());
    for len in 20..40 {
        commands.extend(b"0,0,0,0\n".repeat(20));
        commands.extend(xypt(levels.len(), &vec![195; len]));
        levels.extend([vec![6], vec![200; len - 1]].concat());
    }
    levels.remove(30);
    let build = Scratch::with(&[("L1.npy", npy(&levels)), ("XYPT_L1.csv", commands)]);
    let places = places(&build.frames());
    assert!((0..21).all(|frame| places[frame].0 == frame));
    assert!((40..levels.len()).all(|frame| places[frame].0 == frame + 1));
}

#[test]
fn commands_that_do_not_fit_leave_the_frames_without_positions() {
    let reversed: Vec<_> = hatch().into_iter().rev().skip(5).collect();
    let cases = [
        (xypt(0, &hatch()[..300]), "they have 300 triggers"),
        (xypt(0, &reversed), "the laser is on at other times"),
        (xypt(0, &[195; 648]), "no laser-on pattern"),
        ("1,2,3,2\n1,x,3,2\n1,y,3,2\n".into(), "XYPT_L1.csv: line 2: y \"x\" is no number"),
    ];
    for (commands, reason) in cases {
        let build = Scratch::with(&[("L1.npy", npy(&hatch())), ("XYPT_L1.csv", commands)]);
        assert!(fit(&build).to_string().contains(reason), "{}", fit(&build));
        let frames = build.frames();
        assert_eq!((frames.len(), places(&frames)), (hatch().len(), vec![]));
    }
}

#[test]
fn equal_counts_are_held_against_the_laser() {
    let lit: Vec<_> = hatch().iter().map(|&power| power.max(6)).collect();
    let changed = |change: fn(&mut Vec<u8>)| {
        let mut levels = lit.clone();
        change(&mut levels);
        Scratch::with(&[("L1.npy", npy(&levels)), ("XYPT_L1.csv", xypt(0, &hatch()))])
    };
    type Change = fn(&mut Vec<u8>);
    let cases: [(Change, _, _); 6] = [
        (|_| {}, "matched exactly", Some(300)),
        // Without a pool, the commands are what shows that there should be one.
        (|levels| levels[100..500].fill(6), "matched exactly", Some(300)),
        (|levels| levels.fill(6), "paired in order, but they disagree", Some(300)),
        (|levels| levels[200..400].rotate_left(1), "aligned to 650 triggers", Some(301)),
        (|levels| levels.rotate_left(14), "aligned to 650 triggers", Some(314)),
        (|levels| levels.reverse(), "the laser is on at other times", None),
    ];
    for (change, verdict, x_mm) in cases {
        let build = changed(change);
        assert!(fit(&build).to_string().contains(verdict), "{verdict}: {}", fit(&build));
        assert_eq!(build.frames()[300].info.position.map(|at| at.x_mm as usize), x_mm, "{verdict}");
    }
}

#[test]
fn a_bad_cell_costs_only_its_own_row() {
    let text = String::from_utf8(xypt(0, &[195; 30])).unwrap();
    // The row, what is written in its place, and the frame that loses its position.
    let cases = [
        (21, "7,#N/A,195,2", Some(7)),
        (21, ",0,195,2", Some(7)),
        (21, "7,0,195,x", Some(7)),
        (21, "7,0,5,195,2", Some(7)),
        (21, "7,0,high,2", None),
        (22, "7.3,0,195,?", None),
        (0, "0,0,195,", Some(0)),
        (0, "NaN,0,195,2", Some(0)),
        (87, "29,0,19", Some(29)),
    ];
    for (row, spoilt, lost) in cases {
        let mut rows: Vec<_> = text.lines().collect();
        rows[row] = spoilt;
        let commands = rows.join("\n").into();
        let build = Scratch::with(&[("L1.npy", npy(&[9; 30])), ("XYPT_L1.csv", commands)]);
        let expected = (0..30).filter(|&x| Some(x) != lost).map(|x| (x, None));
        assert_eq!(places(&build.frames()), expected.collect::<Vec<_>>(), "{spoilt}");
        assert!(build.error(&STRICT).contains(&format!("line {}", row + 1)), "{spoilt}");
    }
}
