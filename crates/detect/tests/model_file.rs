//! Reading model files: old ones, damaged ones and newer ones.

use std::sync::Arc;

use meltwatch_detect::{CpuEngine, Detector, Model, ModelError, Output, Statistics, Verdict};
use meltwatch_frames::{Frame, FrameFormat, FrameInfo, PixelFormat};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

/// A model of format version 1, with a tiny untrained network. It must never be written again.
const VERSION_1: &[u8] = include_bytes!("fixtures/version-1.model");

/// The same for format version 2.
const VERSION_2: &[u8] = include_bytes!("fixtures/version-2.model");

/// The same for format version 3, whose network has a classifier.
const VERSION_3: &[u8] = include_bytes!("fixtures/version-3.model");

/// The verdicts on twelve frames of a pool with a tail, which grows and shrinks.
fn verdicts(model: Model) -> Vec<Verdict> {
    let engine = Arc::new(CpuEngine::new(&model));
    let mut detector = Detector::new(Arc::new(model), engine);
    for index in 0..12 {
        let level = |at: i32| {
            let (x, y) = (at % 32 - 16, at / 32 - 16);
            (6 + 3000 / (6 + index % 5 + x * x / if x < 0 { 3 } else { 1 } + y * y)).min(255) as u8
        };
        let info = FrameInfo { index: index as u64, ..FrameInfo::default() };
        let format = FrameFormat::new(32, 32, PixelFormat::Mono8).unwrap();
        let frame = Frame::new(info, format, (0..32 * 32).map(level).collect()).unwrap();
        if detector.push(&frame).is_err() {
            break;
        }
    }
    let outputs = detector.poll().unwrap_or_default().into_iter();
    outputs
        .filter_map(
            |output| if let Output::Verdict(verdict) = output { Some(verdict) } else { None },
        )
        .collect()
}

#[test]
fn version_1_opens_and_scores_as_it_did() {
    let model = Model::from_bytes(VERSION_1).unwrap();
    let description = model.description();
    assert_eq!((description.format_version, description.window, description.alpha), (1, 4, 0.01));
    let last = *verdicts(model).last().unwrap();
    let found = [
        last.statistics.t2,
        last.statistics.s2,
        last.statistics.lasting,
        last.statistics.motion,
        last.score,
    ];
    for (value, expected) in found.into_iter().zip([57.183, 0.10702, 1.6291, 3.0316, 7.0229]) {
        assert!((value / expected - 1.0).abs() < 1e-3, "{found:?}");
    }
}

#[test]
fn version_2_opens_and_scores_as_it_did() {
    let model = Model::from_bytes(VERSION_2).unwrap();
    assert_eq!(model.description().format_version, 2);
    let last = *verdicts(model).last().unwrap();
    let Statistics { t2, s2, lasting, motion, .. } = last.statistics;
    let found = [t2, s2, lasting, motion, last.expected_area_px, last.score];
    for (value, expected) in
        found.into_iter().zip([41.469, 0.18743, 1.6387, 3.3431, 27.480, 5.0587])
    {
        assert!((value / expected - 1.0).abs() < 1e-3, "{found:?}");
    }
}

#[test]
fn version_3_opens_and_scores_as_it_did() {
    let model = Model::from_bytes(VERSION_3).unwrap();
    assert_eq!(model.description().format_version, 3);
    let last = *verdicts(model).last().unwrap();
    let Statistics { t2, s2, lasting, motion, drift, .. } = last.statistics;
    let found = [t2, s2, lasting, motion, drift, last.expected_area_px, last.score];
    for (value, expected) in
        found.into_iter().zip([72.011, 0.95210, 0.60974, 0.60741, 0.0020455, 27.480, 0.40974])
    {
        assert!((value / expected - 1.0).abs() < 1e-3, "{found:?}");
    }
}

#[test]
fn a_missing_array_is_named() {
    let mut bytes = VERSION_3[..VERSION_3.len() - 4].to_vec();
    let at = bytes.windows(11).position(|name| name == b"cell.1.bias").unwrap();
    bytes[at] = b'w';
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    assert!(Model::from_bytes(&bytes).unwrap_err().to_string().contains("no array `cell.1.bias`"));
}

#[test]
fn a_saved_model_loads_again_and_leaves_no_other_file() {
    let (model, folder) = (Model::from_bytes(VERSION_1).unwrap(), tempfile::tempdir().unwrap());
    let path = folder.path().join("a.model");
    for _ in 0..2 {
        model.save(&path).unwrap();
    }
    assert_eq!(Model::load(&path).unwrap(), model);
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}

#[test]
fn a_newer_or_foreign_file_is_named_as_such() {
    let mut newer = VERSION_1.to_vec();
    newer[8] = 4;
    assert!(matches!(Model::from_bytes(&newer), Err(ModelError::Newer(4))));
    assert!(matches!(Model::from_bytes(b"layer,first_frame"), Err(ModelError::NotAModel)));
    assert!(Model::load("absent.model".as_ref()).unwrap_err().to_string().contains("absent.model"));
}

#[test]
fn every_cut_and_every_changed_byte_is_refused() {
    for at in 0..VERSION_1.len() {
        let mut changed = VERSION_1.to_vec();
        changed[at] ^= 0x10;
        assert!(
            Model::from_bytes(&VERSION_1[..at]).is_err() && Model::from_bytes(&changed).is_err(),
            "byte {at}"
        );
    }
}

#[test]
fn mangled_files_with_a_right_checksum_are_refused_or_score_without_a_panic() {
    [VERSION_1, VERSION_2, VERSION_3].into_iter().for_each(mangle);
}

fn mangle(file: &[u8]) {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let content = &file[..file.len() - 4];
    let digits: Vec<_> = (0..content.len()).filter(|&at| content[at].is_ascii_digit()).collect();
    let mut accepted = 0;
    for _ in 0..3000 {
        let mut bytes = content.to_vec();
        for _ in 0..rng.gen_range(1..4) {
            match rng.gen_bool(0.7) {
                true => {
                    bytes[digits[rng.gen_range(0..digits.len())]] =
                        b"0123456789-e"[rng.gen_range(0..12)]
                }
                false => bytes[rng.gen_range(12..content.len())] = rng.r#gen(),
            }
        }
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        accepted += Model::from_bytes(&bytes).map(verdicts).iter().count();
    }
    assert!((300..2700).contains(&accepted), "{accepted}");
}
