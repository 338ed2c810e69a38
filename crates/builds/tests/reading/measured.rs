//! SensorReadings channels. The scan is a zigzag of eight tracks whose power rises with each row, so that
//! a reading says which row it is from.

use meltwatch_builds::{MeasuredMatch, ReadOptions};
use meltwatch_frames::Frame;

use crate::support::{STRICT, Scratch, npy, read};

const ROWS: usize = 1640;
const NIST: &str = "--- Setup ---\nGain\t1\t2\t3\t4\nPower\t195\n--- Data ---\n\
                    CH0\tCH1\tCH2\tCH4\nX\tY\tLTZ\tP\nmm\tmm\tmm\tW\n";

/// x, y and the power. Tracks begin at every phase of the camera, which fires each tenth row.
fn command(row: usize) -> [f32; 3] {
    let (track, along) = (row / 207, row % 207);
    let x_mm = 0.02 * if track % 2 == 0 { along } else { 207 - along } as f32;
    [x_mm, 0.1 * track as f32, if along < 170 { 100.0 + row as f32 / 16.0 } else { 0.0 }]
}

fn build(daq: &str) -> Scratch {
    let line = |row| {
        let [x, y, power] = command(row);
        format!("{x},{y},{power},{}\n", if row % 10 == 0 { 2 } else { 0 })
    };
    let levels = (0..ROWS).step_by(10).map(|row| if command(row)[2] > 0.0 { 200 } else { 5 });
    Scratch::with(&[
        ("L0001.npy", npy(&levels.collect::<Vec<_>>())),
        ("XYPT_L0001.csv", (0..ROWS).map(line).collect::<String>().into_bytes()),
        ("DAQ_L0001.csv", daq.into()),
    ])
}

/// The rows of a recorder that starts `lead` rows early.
fn recorded(lead: usize, line: impl Fn([f32; 3]) -> String) -> String {
    std::iter::repeat_n([0.0; 3], lead).chain((0..ROWS).map(command)).map(line).collect()
}

fn nist([x, y, power]: [f32; 3]) -> String {
    format!("{x}\t{y}\t0\t{power}\n")
}

fn fit(build: &Scratch) -> MeasuredMatch {
    build.open().layers()[0].frames().unwrap().recordings()[0].measured[0].clone()
}

fn powers(frames: &[Frame]) -> Vec<f32> {
    frames.iter().map(|frame| frame.measured.power_w.unwrap()).collect()
}

#[test]
fn each_frame_gets_its_own_rows_whatever_the_channels_and_the_offset() {
    for lead in [0, 3, 237, 5000] {
        let files = [
            NIST.to_owned() + &recorded(lead, nist),
            "Power (W)\r\n".to_owned() + &recorded(lead, |[.., power]| format!("{power}\r\n")),
            "y;x\n".to_owned()
                + &recorded(lead, |[x, y, _]| format!("{y};{x}\n").replace('.', ",")),
            "photodiode\nV\n".to_owned()
                + &recorded(lead, |[.., p]| format!("{}\n", 0.1 + p / 200.0)),
        ];
        for (file, channels) in
            files.iter().zip(["power position", "power", "position", "photodiode"])
        {
            let build = build(file);
            let fit = fit(&build);
            assert_eq!((fit.refusal, &*fit.channels.join(" ")), (None, channels));
            // Eight tracks have eight of the ten phases, which may leave a row open.
            assert!(
                (100.0 * fit.offset_ms.unwrap() - lead as f64).abs() < 1.1,
                "{lead} {channels}"
            );
            for Frame { info, measured, .. } in read(&build.path(""), &STRICT).unwrap() {
                let near = |a: Option<f32>, b: Option<f32>, by| {
                    a.is_none_or(|a| (a - b.unwrap()).abs() < by)
                };
                assert!(near(measured.power_w, info.power_w, 0.2), "{info:?} {measured:?}");
                let [x, commanded] =
                    [measured.position, info.position].map(|at| at.map(|at| at.x_mm));
                assert!(near(x, commanded, 0.021), "{info:?} {measured:?}");
                assert_eq!(measured.power_w.is_some(), channels.contains("power"));
                assert_eq!(x.is_some(), channels.contains("position"));
            }
        }
    }
}

#[test]
fn a_laser_that_starts_late_is_shown_and_not_aligned_away() {
    let late = |[x, y, power]: [f32; 3]| nist([x, y, if y < 0.25 { 0.0 } else { power }]);
    let build = build(&(NIST.to_owned() + &recorded(237, late)));
    let powers = powers(&read(&build.path(""), &STRICT).unwrap());
    assert!(powers[..62].iter().all(|&power| power == 0.0));
    assert!((powers[70] - command(700)[2]).abs() < 0.2);
}

#[test]
fn a_table_may_have_one_row_a_frame_and_needs_no_commands() {
    let table = b"time,measured_power_w,PD (V)\n12:00,190,0.5\n12:01,171,0.4\n".to_vec();
    let frames = Scratch::with(&[("L0001.npy", npy(&[9, 9])), ("L0001_daq.csv", table)]).frames();
    assert_eq!((powers(&frames), frames[1].measured.photodiode), (vec![190.0, 171.0], Some(0.4)));
}

#[test]
fn units_are_converted_and_four_untitled_columns_are_those_of_nist() {
    let expected = powers(&build(&(NIST.to_owned() + &recorded(9, nist))).frames());
    let in_kw = recorded(9, |[x, y, p]| format!("{},{},{}\n", x * 1e3, y * 1e3, p / 1e3));
    let untitled = recorded(9, |[x, y, p]| format!("{x},{y},0.4,{p}\n"));
    for file in [format!("µm,µm,kW\nXPos,YPos,LaserPwr\n{in_kw}"), untitled] {
        let build = build(&file);
        build.write("DAQ Metadata.txt", b"A row is taken every 10 microseconds.\n");
        build.write("DAQ_L0001 notes.txt", b"The lens was cleaned.\n");
        let found = powers(&read(&build.path(""), &STRICT).unwrap());
        assert_eq!((found.len(), build.open().passed_over().len()), (expected.len(), 2));
        assert!(found.iter().zip(&expected).all(|(a, b)| (a - b).abs() < 1e-3));
    }
}

#[test]
fn a_trigger_is_not_taken_for_the_measured_power() {
    let build = build(&recorded(200, |[x, y, p]| format!("{x},{y},{p},2\n")));
    assert!(build.frames().iter().all(|frame| frame.measured.power_w.is_none()));
}

#[test]
fn a_stated_sample_rate_is_followed() {
    let rows: String = (0..ROWS).step_by(2).map(command).map(nist).collect();
    let frames = build(&format!("Sample rate: 50 kHz\n{NIST}{rows}")).frames();
    assert!((powers(&frames)[150] - command(1500)[2]).abs() < 0.2);
}

#[test]
fn a_file_that_does_not_fit_is_named_and_the_layer_goes_on() {
    let cases = [
        (NIST.to_owned() + &recorded(9, |[x, y, p]| nist([y, x, p])), "another layer's"),
        ("P\n".to_owned() + &recorded(9, |_| "195\n".into()), "has the laser off at only 0 %"),
        ("P\n".to_owned() + &recorded(9, |_| "0\n".into()), "never on"),
        (NIST.replace("\tW", "\tkW") + &recorded(9, nist), "is in \"kW\""),
        ("a,b\n1,2\n".to_owned(), "names x, y, power or photodiode"),
        (String::new(), "names x, y, power or photodiode"),
    ];
    for (file, cause) in cases {
        let build = build(&file);
        let error = build.error(&STRICT);
        assert!(error.contains("DAQ_L0001.csv") && error.contains(cause), "{error}");
        assert!(fit(&build).refusal.unwrap().contains(cause));
        let frames = read(&build.path(""), &ReadOptions::default()).unwrap();
        assert!(
            frames.iter().all(|f| f.info.position.is_some() && f.measured == Default::default())
        );
    }
}

#[test]
fn a_spoilt_row_or_an_early_end_costs_only_its_frames() {
    let whole = NIST.to_owned() + &recorded(0, nist);
    let spoilt = build(&whole.replace("\t100.625\n", "\t#N/A\n"));
    assert!(spoilt.error(&STRICT).contains("line 18: the power \"#N/A\" is no number"));
    let cut = build(&whole.split_inclusive('\n').take(7 + 1495).collect::<String>());
    assert!(cut.error(&STRICT).contains("14 frames"));
    for (build, without) in [(spoilt, 1..2), (cut, 150..164)] {
        let frames = build.frames().into_iter().filter(|frame| frame.measured.power_w.is_none());
        assert!(frames.map(|frame| frame.info.index).eq(without));
    }
}
