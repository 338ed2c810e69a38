//! No bytes make a parser panic, and what it does deliver is in order.

use image::ImageFormat;
use meltwatch_builds::{Build, ReadOptions, read_labels};
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::formats::{array, cih, cihx, cine, hdf5, hdf5_commands, mraw};
use crate::support::{Scratch, npy, picture, png, tiff, xypt, zip};

const ROUNDS: u64 = 600;

/// Cuts, overwrites, inserts or removes bytes in one to three places.
fn mangle(bytes: &[u8], seed: u64) -> Vec<u8> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut bytes = bytes.to_vec();
    for _ in 0..rng.gen_range(1..=3) {
        let at = rng.gen_range(0..bytes.len().max(1));
        let telling = *b"\0\x01\x02\x03\x0c\x10\x7f\xff09,;.\"'()\n\r -e".choose(&mut rng).unwrap();
        match rng.gen_range(0..8) {
            _ if bytes.is_empty() => {}
            0 => bytes.truncate(at),
            1 => drop(bytes.remove(at)),
            2 => drop(bytes.splice(at..at, vec![telling; rng.gen_range(1..24)])),
            3 | 4 => bytes[at] = rng.r#gen(),
            _ => bytes[at] = telling,
        }
    }
    bytes
}

/// Calls `is_whole` on mangled copies of a file, which must be whole at first and not stay so.
fn mangle_file(build: &Scratch, name: &str, bytes: &[u8], is_whole: impl Fn() -> bool) {
    build.write(name, bytes);
    assert!(is_whole(), "{name}");
    let noticed = (0..ROUNDS).filter(|&seed| {
        build.write(name, &mangle(bytes, seed));
        !is_whole()
    });
    assert!(noticed.count() as u64 > ROUNDS / 10, "{name}");
}

/// The frames that have a position.
fn placed_frames(build: &Scratch) -> usize {
    let Ok(build) = Build::open(&build.path(""), &ReadOptions::default()) else { return 0 };
    let _ = build.sample(4);
    let frames = build.layers().iter().flat_map(|layer| layer.frames().unwrap());
    let infos: Vec<_> = frames.map(|frame| frame.unwrap().info).collect();
    assert!(infos.is_sorted_by(|a, b| (a.layer, a.index) < (b.layer, b.index)));
    let positions = || infos.iter().filter_map(|info| info.position);
    assert!(positions().all(|at| at.x_mm.is_finite() && at.y_mm.is_finite()));
    positions().count()
}

fn utf16(text: &[u8]) -> Vec<u8> {
    [0xff, 0xfe].into_iter().chain(text.iter().flat_map(|&byte| [byte, 0])).collect()
}

#[test]
fn stacks() {
    let header = b"{'descr':'>f4','fortran_order':True,'shape':(3,2,5,3),}";
    let start = [b"\x93NUMPY\x01\x00".as_slice(), &[header.len() as u8, 0], header].concat();
    let zipped = zip(&[("L1/1.png", png(1)), ("L1/2.png", png(2)), ("L1/3.png", png(3))]);
    let stacks = [
        ("L1.npy", npy(&[1, 2, 3])),
        ("L1.npy", [start, 0.5_f32.to_be_bytes().repeat(90)].concat()),
        ("L1.tif", tiff(&[1, 2, 3])),
        ("L1.zip", zipped),
        ("L1.tif", one_directory()),
        ("L1.npz", zip(&[("frames.npy", npy(&[1, 2, 3])), ("fps.npy", array("|u1", &[], &[9]))])),
        ("L1.h5", hdf5(&[("layer1/frame", &[1, 2, 3])])),
        ("L1.cine", cine(&[1, 2, 3], 8)),
        ("L1.cine", cine(&[1, 2, 3], 10)),
    ];
    for (name, bytes) in stacks {
        let build = Scratch::with(&[("XYPT_L1.csv", xypt(0, &[1, 0, 1]))]);
        mangle_file(&build, name, &bytes, || placed_frames(&build) == 3);
    }
}

/// Three frames as ImageJ writes them beyond 4 GB, turned and with their bits reversed.
fn one_directory() -> Vec<u8> {
    let description = b"ImageJ=1.54\nimages=3\nframes=3\n";
    let fields = [
        (256, 1, 4),
        (257, 1, 4),
        (258, 1, 8),
        (262, 1, 1),
        (266, 1, 2),
        (270, 30, 122),
        (273, 1, 152),
        (274, 1, 6),
        (279, 1, 16),
    ];
    let entry = |(tag, count, value): (u32, u32, u32)| {
        let kind = if count == 1 { 3 } else { 2 };
        [tag | kind << 16, count, value].map(u32::to_le_bytes).concat()
    };
    [b"II*\0\x08\0\0\0\x09\0", &fields.map(entry).concat()[..], &[0; 4], description, &[7; 48]]
        .concat()
}

#[test]
fn photron_files() {
    let files = [("L1.mraw", mraw(&[1, 2, 3])), ("XYPT_L1.csv", xypt(0, &[1, 0, 1]))];
    for (name, bytes) in [("L1.cih", cih(3)), ("L1.cihx", cihx(3))] {
        let build = Scratch::with(&files);
        mangle_file(&build, name, &bytes, || placed_frames(&build) == 3);
        build.write(name, &bytes);
        mangle_file(&build, files[0].0, &files[0].1, || placed_frames(&build) == 3);
    }
}

#[test]
fn commands_in_hdf5() {
    let build = Scratch::with(&[("L1.npy", npy(&[200, 200, 200]))]);
    mangle_file(&build, "XYPT.h5", &hdf5_commands(1, 3), || placed_frames(&build) == 3);
}

#[test]
fn names() {
    let names = ["Img-00250", "t_12.0001e-05", "L0001_P200_V0250_sec1", "f65535"];
    for (seed, name) in (0..ROUNDS / 3).zip(names.iter().cycle()) {
        let build = Scratch::with(&[]);
        for k in 0..3 {
            let name = String::from_utf8_lossy(&mangle(name.as_bytes(), 3 * seed + k))
                .replace(['\0', '/'], "9");
            build.write(&format!("f{name}.png"), &png(1));
        }
        assert_eq!(placed_frames(&build), 0);
    }
}

#[test]
fn pictures() {
    let pgm = [b"P5 4 4 4095\n".as_slice(), &[7; 32]].concat();
    let encoded = [ImageFormat::Bmp, ImageFormat::Png, ImageFormat::Jpeg].map(|f| picture(9, f));
    for bytes in encoded.into_iter().chain([pgm, tiff(&[9])]) {
        let build = Scratch::with(&[("XYPT.csv", xypt(0, &[1]))]);
        mangle_file(&build, "1.png", &bytes, || placed_frames(&build) == 1);
    }
}

#[test]
fn commands() {
    let table = b"Job 7\r\nx;y;power;part\r\n1,5;2;195;1\r\n\"2,5\";2;0;1\r\n3;2;195;2\r\n";
    for bytes in [xypt(0, &[195, 0, 195]), table.to_vec(), utf16(table)] {
        let build = Scratch::with(&[("L1.npy", npy(&[200, 5, 200]))]);
        mangle_file(&build, "XYPT_L1.csv", &bytes, || placed_frames(&build) == 3);
    }
}

#[test]
fn labels() {
    let text = b"layer,first_frame,last_frame,kind\n1,20,35,plume\n2,7,9,\"twin, faint\"\n";
    for bytes in [text.to_vec(), utf16(text)] {
        let build = Scratch::with(&[]);
        let is_whole = || read_labels(&build.path("labels.csv")).is_ok_and(|l| l.len() == 2);
        mangle_file(&build, "labels.csv", &bytes, is_whole);
    }
}
