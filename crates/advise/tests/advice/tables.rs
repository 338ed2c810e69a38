//! Tables as people save them.

use std::fmt::Write;

use meltwatch_advise::cooling::Cooling;
use meltwatch_advise::speed::{HeadPath, Point};
use meltwatch_advise::window::{Experiment, ProcessWindow, Question, Variable};
use meltwatch_advise::{AdviseError, Dwell};

use crate::support::{AMBIENT_C, Surface, assert_near, assert_says, file, limits, seeded};

fn dwell(text: &str) -> Result<Dwell, AdviseError> {
    Dwell::advise(&Cooling::read(file(text).path(), AMBIENT_C)?, &limits())
}

fn cooling_rows() -> String {
    let mut rows = String::new();
    for at in (Surface { rate: 0.01, settled_c: 90.0 }).steady("corner", 0.5, &mut seeded(1)) {
        writeln!(rows, "{},{},{},{:.1}", at.layer, at.position, at.time_s, at.temperature_c)
            .unwrap();
    }
    rows
}

#[test]
fn every_way_of_saving_readings_gives_the_same_dwell() {
    let rows = cooling_rows();
    let numbered: String =
        rows.lines().enumerate().map(|(at, row)| format!("{at},{row}\n")).collect();
    let texts = [
        rows.clone(),
        format!(
            "\u{feff}Wall;7\r\n\r\nLayer;Position;Time (s);Temperature [°C]\r\n{}",
            rows.replace(',', ";").replace('.', ",")
        ),
        format!(
            "layer\tposition\ttime\ttemp\n\t\ts\t°C\n{}",
            rows.replace(',', "\t").replacen("corner", "Corner", 9)
        ),
        format!(",layer,position,time_s,temperature_c\n{numbered}"),
    ];
    let expected = dwell(&format!("layer,position,time_s,temperature_c\n{rows}")).unwrap();
    for text in texts {
        assert_eq!(dwell(&text).unwrap(), expected, "{text}");
    }
}

#[test]
fn readings_that_could_be_misread_are_refused() {
    let cases = [
        ("layer,position,time_ms,temperature_c\n", "no column time_s"),
        ("layer,position,time_s,temperature_f\n", "no column temperature_c"),
        ("layer,position,time,temperature\n,,min,°C\n", "no column time_s"),
        (",,s,°F\nlayer,position,time,temperature\n", "no column temperature_c"),
        ("layer,position,time_s,temperature_c\n1,corner,,\n", "line 2: time_s is missing"),
        (
            "layer,position,time_s,temperature_c\n1,corner,-5,200\n",
            "line 2: the time must count up",
        ),
        ("layer,position,time_s,temperature_c\n1,corner,5,-999\n", "line 2: the temperature must"),
        ("layer,position,time_s,temperature_c\n1,corner,5,200,5\n", "line 2: it has 5 fields"),
    ];
    for (start, cause) in cases {
        assert_says(dwell(&format!("{start}{}", cooling_rows())).err(), cause);
    }
}

#[test]
fn a_path_may_give_distances_lengths_or_coordinates() {
    let points =
        vec![Point::new(0.0, Some("a")), Point::new(50.0, Some("7")), Point::new(62.5, None)];
    let read = |text: &str| HeadPath::read(file(text).path());
    for text in [
        "position,distance_mm\na,0\n7,50\n,62.5\n",
        "Length (mm);Position\n50;A\n12,5;7,0\n",
        "position,x_mm,y_mm\na,10,10\n7,40,50\n,40,37.5\n",
    ] {
        assert_eq!(read(text), HeadPath::new(points.clone()), "{text}");
    }
    assert_says(
        read("position,distance_mm\na,0\nb,50\nc,50\n").err(),
        "from point 2 of the path to point 3",
    );
    assert_says(read("position,distance_in\na,0\nb,50\n").err(), "no column distance_mm");
    assert_says(read("position,distance_mm\na,0\n").err(), "2 to 1000 points");
}

fn window(text: &str, factor: &str, response: &str) -> Result<ProcessWindow, AdviseError> {
    let (factors, responses) = (vec![Variable::new(factor)], vec![Variable::new(response)]);
    ProcessWindow::advise(
        &Experiment::read(file(text).path(), factors, responses, None)?,
        &Question::default(),
    )
}

#[test]
fn a_column_is_found_by_any_part_of_its_title_that_is_its_own() {
    let text = "\",\"\"P_laser [W]\"\",\"\"Track width w [um]\"\",\"\"Track depth [um]\"\"\"\n\
                1,100,50,9\n2,200,70,9\n3,250,n/a,9\n4,300,90,9\n";
    for (factor, response) in
        [("P_laser", "width"), ("p=p laser [w]", "w"), ("laser", "Track width w [um]")]
    {
        let window = window(text, factor, response).unwrap();
        assert_near(window.responses[0].coefficients["1"], 70.0, 1e-9);
        assert_says(window.warnings, "runs left out for having no value: 1");
    }
    assert_says(window(text, "P_laser", "track").err(), "track could be the column");
    assert_says(window(text, "P_laser", "height").err(), "no column height");
    assert_says(window(text, "P_laser", "laser").err(), "asked for twice");
    assert_says(window(text, "P_laser", "depth").err(), "the same in every run");
}

#[test]
fn a_row_that_starts_with_a_hash_never_vanishes_in_silence() {
    let runs = |names: [&str; 5]| {
        let rows =
            names.iter().zip(1..).map(|(name, at)| format!("{name},{at}00,{}\n", 40 + 3 * at));
        window(&format!("# spot,80\n#,v,w\n{}# 5 runs\n", String::from_iter(rows)), "v", "w")
            .unwrap()
    };
    let named = runs(["#1", "#2", "#3", "# 4", "#5"]);
    assert_eq!((named.runs, named.warnings.len()), (5, 0));
    let struck_out = runs(["1", "2", "#3", "4", "5"]);
    assert_eq!(struck_out.runs, 4);
    assert_says(struck_out.warnings, "start with # are left out as comments: 1, from line 5");
    assert_says(runs(["#1", "#2", "#3", "#4", "spare"]).warnings, "read as rows: 4");
}

#[test]
fn readings_at_a_sensors_limit_are_left_out() {
    let clipped = |lowest_c: f64, highest_c: f64| {
        let mut readings = Surface { rate: 0.01, settled_c: 90.0 }.steady("a", 0.5, &mut seeded(1));
        for reading in &mut readings {
            reading.temperature_c = reading.temperature_c.round().clamp(lowest_c, highest_c);
        }
        Dwell::advise(&Cooling::fit(readings, AMBIENT_C).unwrap(), &limits()).unwrap()
    };
    let whole = clipped(0.0, 999.0);
    assert_eq!(whole.warnings, [""; 0]);
    for (lowest_c, highest_c, limit) in [(0.0, 200.0, 200), (0.0, 250.0, 250), (130.0, 220.0, 130)]
    {
        let dwell = clipped(lowest_c, highest_c);
        assert_near(dwell.dwell_s, whole.dwell_s.unwrap(), 2.0);
        assert_says(dwell.warnings, &format!("exactly {limit} °C, which seems to be the sensor's"));
    }
}

#[test]
fn runs_that_could_be_misread_are_refused() {
    let cases = [
        ("v;w\n600;5\n900;4\n1.200;3\n", "v seems to group thousands"),
        ("run,v,w\n1,600,5\n2,900,4\n3,800,3\nMean,767,4\n", "line 5: it sums up other rows"),
        ("v,w\n600,5\n900,#DIV/0!\n", "line 3: w \"#DIV/0!\" is no number"),
        ("v,w\n,5\n900,4\n", "line 2: v is missing"),
        ("v,w\n0,600,5\n1,900,4\n", "an index without a title"),
        ("600,5\n900,4\n", "needs a header"),
        ("v,w\n", "no rows of numbers"),
    ];
    for (text, cause) in cases {
        assert_says(window(text, "v", "w").err(), cause);
    }
}
