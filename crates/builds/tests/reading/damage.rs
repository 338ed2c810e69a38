//! Damage is a gap, or under `strict` an error that names the file.

use image::ImageFormat;
use meltwatch_builds::ReadOptions;

use crate::support::{SIDE, STRICT, Scratch, identities, npy, picture, png, tiff, xypt};

fn cut(mut bytes: Vec<u8>, lost: usize) -> Vec<u8> {
    bytes.truncate(bytes.len() - lost);
    bytes
}

#[test]
fn a_damaged_or_missing_picture_is_a_gap_and_the_rest_keep_their_positions() {
    let damages = [
        Some(cut(png(0), 30)),
        Some(cut(picture(0, ImageFormat::Bmp), 10)),
        Some(cut(picture(0, ImageFormat::Jpeg), 3)),
        Some(Vec::new()),
        Some(b"P5 2 2 255\nabcd".to_vec()),
        Some(b"P5 4000000 4000000 255\n".to_vec()),
        None,
    ];
    for damage in damages {
        let build = Scratch::with(&[("XYPT.csv", xypt(0, &[1; 12]))]);
        for level in 0..12 {
            if let Some(bytes) = if level == 1 { damage.clone() } else { Some(png(level)) } {
                build.write(&format!("f{level}.png"), &bytes);
            }
        }
        let frames = build.frames();
        assert_eq!(identities(&frames)[..2], [(1, 0, 0), (1, 2, 2)]);
        assert_eq!((frames.len(), frames[1].info.position.unwrap().x_mm), (11, 2.0));
        let named = if damage.is_some() { "f1.png" } else { "between f0 and f2" };
        assert!(build.error(&STRICT).contains(named), "{}", build.error(&STRICT));
    }
}

#[test]
fn a_cut_off_stack_gives_its_whole_frames() {
    let stacks = [("L1.npy", cut(npy(&[1, 2, 3]), 5)), ("L1.tif", cut(tiff(&[1, 2, 3]), 100))];
    for (name, bytes) in stacks {
        let build = Scratch::with(&[(name, bytes)]);
        assert_eq!(identities(&build.frames()), [(1, 0, 1), (1, 1, 2)]);
        let error = build.error(&STRICT);
        assert!(error.contains(name) && error.contains("cut off"), "{error}");
    }
}

#[test]
fn lost_frames_are_counted() {
    let build = Scratch::with(&[("L1.npy", cut(npy(&[1; 9]), 3 * SIDE * SIDE))]);
    let mut frames = build.open().layers()[0].frames().unwrap();
    assert_eq!(frames.by_ref().count(), 6);
    assert_eq!((frames.recordings()[0].frames, frames.recordings()[0].damaged_frames), (9, 3));
}

#[test]
fn an_unreadable_layer_is_left_out_unless_it_is_the_only_one() {
    for name in ["L1.npy", "L1.tif", "L1.zip"] {
        let build = Scratch::with(&[(name, "not what it says".into())]);
        assert!(build.error(&ReadOptions::default()).contains(name));
        build.write("L2.npy", &npy(&[2]));
        assert_eq!(identities(&build.frames()), [(2, 0, 2)]);
        assert!(build.error(&STRICT).contains(name));
    }
}

#[test]
fn an_absurd_header_is_refused() {
    let header = b"{'descr':'|u1','fortran_order':False,'shape':(9,900000,900000)}";
    let bytes = [b"\x93NUMPY\x01\x00".as_slice(), &[header.len() as u8, 0], header].concat();
    let error = Scratch::with(&[("L1.npy", bytes)]).error(&ReadOptions::default());
    assert!(error.contains("L1.npy") && error.contains("900000×900000"), "{error}");
}

#[test]
fn one_long_hole_in_the_numbers_is_a_gap() {
    let build = Scratch::with(&[]);
    (1..=20)
        .chain(41..=60)
        .for_each(|number| build.write(&format!("L1/frame{number}.png"), &png(number)));
    assert_eq!(identities(&build.frames())[19..21], [(1, 19, 20), (1, 40, 41)]);
    assert!(build.error(&STRICT).contains("no file between frame20 and frame41"));
}

#[test]
fn one_bad_piece_of_a_split_recording_is_a_gap() {
    let pieces =
        [("L1_1.npy", npy(&[1, 2])), ("L1_2.npy", "cut".into()), ("L1_3.npy", npy(&[3, 4]))];
    let build = Scratch::with(&pieces);
    assert_eq!(identities(&build.frames()), [(1, 0, 1), (1, 1, 2), (1, 3, 3), (1, 4, 4)]);
    assert!(build.error(&STRICT).contains("L1_2.npy"));
}
