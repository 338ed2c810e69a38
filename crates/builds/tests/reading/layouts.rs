//! Which files become which layers.

use meltwatch_builds::{Build, ReadOptions};

use crate::support::{STRICT, Scratch, identities, npy, png, read, tiff, zip};

#[test]
fn frames_come_in_natural_order_and_strays_are_passed_over() {
    let build = Scratch::with(&[
        ("frame10.PNG", png(3)),
        ("frame2.png", png(2)),
        ("Frame1.png", png(1)),
        ("frame1 - Copy.png", png(90)),
        ("._frame2.png", vec![0; 20]),
        ("preview.png", png(91)),
        ("frame30.png", png(4)),
        ("Thumbs.db", vec![1]),
        ("camera.txt", "Exposure, 20\nGain, 1\n".into()),
    ]);
    assert_eq!(identities(&build.frames()), [(1, 0, 1), (1, 1, 2), (1, 2, 3), (1, 3, 4)]);
    assert_eq!(build.open().passed_over().len(), 5);
}

#[test]
fn layers_take_their_numbers_from_names_in_any_form() {
    let zipped = zip(&[("MPM/L0007/f1.png", png(7)), ("MPM/L0007/f2.png", png(8))]);
    let build = Scratch::with(&[
        ("Layer001to050/L0010.npy", npy(&[9])),
        ("Layer001to050/MIA_L0002/1.png", png(1)),
        ("Layer001to050/MIA_L0002/2.png", png(2)),
        ("flat/layer3_1.png", png(3)),
        ("flat/layer3_2.png", png(4)),
        ("L0004_001.tif", tiff(&[5, 5])),
        ("L0004_002.tif", tiff(&[6, 6])),
        ("MPM_L0005-L0009.zip", zipped),
        ("Layer Camera/A0001.png", png(90)),
        ("Layer Camera/A0002.png", png(91)),
        ("L0010_map.png", png(92)),
    ]);
    let expected = [
        [(2, 0, 1), (2, 1, 2), (3, 0, 3), (3, 1, 4)].as_slice(),
        &[(4, 0, 5), (4, 1, 5), (4, 2, 6), (4, 3, 6), (7, 0, 7), (7, 1, 8), (10, 0, 9)],
    ];
    assert_eq!(identities(&build.frames()), expected.concat());

    let options = ReadOptions { layers: Some("4-9".parse().unwrap()), strict: true };
    assert_eq!(identities(&read(&build.path(""), &options).unwrap()), expected[1][..6]);
    let options = ReadOptions { layers: Some("11-".parse().unwrap()), strict: false };
    assert!(build.error(&options).ends_with("run from 2 to 10, and none is in the range 11-"));
}

#[test]
fn names_without_a_layer_give_their_number_or_their_place() {
    let cases = [
        (["scan_3.npy", "scan_12.npy"], [3, 12]),
        (["a.npy", "b.npy"], [1, 2]),
        (["20240517_101500.npy", "20240517_101600.npy"], [1, 2]),
    ];
    for ([first, second], [one, other]) in cases {
        let build = Scratch::with(&[(first, npy(&[1])), (second, npy(&[2]))]);
        assert_eq!(identities(&build.frames()), [(one, 0, 1), (other, 0, 2)]);
        assert_eq!(identities(&read(&build.path(second), &STRICT).unwrap()), [(1, 0, 2)]);
    }
}

#[test]
fn a_layer_that_is_there_twice_is_read_once_or_refused() {
    let unpacked = ("L0001.npy", npy(&[1]));
    let build = Scratch::with(&[unpacked.clone(), ("L0001.zip", zip(&[unpacked]))]);
    assert_eq!(identities(&build.frames()), [(1, 0, 1)]);

    let two = Scratch::with(&[("a/L0001.npy", npy(&[1])), ("b/L0001.npy", npy(&[2]))]);
    assert!(two.error(&ReadOptions::default()).contains("both hold layer 1"));
}

#[test]
fn the_sample_is_the_same_in_every_form() {
    let levels: Vec<u8> = (0..100).collect();
    let stacks = Scratch::with(&[("L1.npy", npy(&levels)), ("L2.tif", tiff(&levels))]);
    let folders = Scratch::with(&[]);
    for (layer, level) in (1..=2).flat_map(|layer| levels.iter().map(move |&level| (layer, level)))
    {
        folders.write(&format!("L{layer}/{level}.png"), &png(level));
    }
    let sample = stacks.open().sample(20).unwrap();
    assert_eq!(sample, folders.open().sample(20).unwrap());
    let mut tenths: Vec<_> = identities(&sample).iter().map(|&(l, i, _)| (l, i / 10)).collect();
    tenths.dedup();
    assert_eq!(tenths.len(), 20);
}

#[cfg(unix)]
#[test]
fn links_are_followed_but_not_in_circles() {
    let build = Scratch::with(&[("L1/1.png", png(1)), ("L1/2.png", png(2))]);
    std::os::unix::fs::symlink(build.path("L1"), build.path("L2")).unwrap();
    std::os::unix::fs::symlink(build.path(""), build.path("L1/up")).unwrap();
    assert_eq!(identities(&build.frames()), [(1, 0, 1), (1, 1, 2), (2, 0, 1), (2, 1, 2)]);
}

#[test]
fn an_empty_or_missing_build_says_so() {
    let build = Scratch::with(&[("notes.pdf", vec![1])]);
    let error = build.error(&STRICT);
    assert!(error.starts_with("no frames in") && error.contains("notes.pdf"), "{error}");
    assert!(Build::open(&build.path("typo"), &STRICT).unwrap_err().to_string().contains("typo"));
}
