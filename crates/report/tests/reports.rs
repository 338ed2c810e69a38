//! What the pages are given to show. The browser test sees that they show it.

use meltwatch_alarms::{LayerAccount, PartRecord};
use meltwatch_detect::{
    Counts, Description, Diagnostics, Distribution, Event, ExpectedRate, Film, LayerDigest,
    LayerSummary, Verdict,
};
use meltwatch_frames::Position;
use meltwatch_report::{BuildReport, PointCloud, training_html};
use serde_json::{Value, json};

fn data(html: &str) -> Value {
    let (_, rest) = html.split_once(r#"id="data">"#).unwrap();
    serde_json::from_str(rest.split_once("</script>").unwrap().0).unwrap()
}

fn model() -> Description {
    let expected = ExpectedRate {
        rate: 0.01,
        low: 0.006,
        high: 0.015,
        windows: 2000,
        effective_windows: 900.0,
    };
    Description { window: 10, hop: 5, alpha: 0.01, expected, ..Description::default() }
}

fn window(x_mm: f32, y_mm: f32, score: f32) -> Verdict {
    Verdict { position: Some(Position { x_mm, y_mm }), score, ..Verdict::default() }
}

fn digest(windows: impl IntoIterator<Item = Verdict>) -> LayerDigest {
    let mut digest = LayerDigest::default();
    windows.into_iter().for_each(|window| digest.push(&window));
    digest
}

fn summary(layer: u32) -> LayerSummary {
    let counts = Counts { scored: 5000, windows: 1000, signals: 10, ..Counts::default() };
    LayerSummary { layer, counts, ..LayerSummary::default() }
}

fn event(layer: u32, score: f32) -> Event {
    let film = Film { side: 40, frames: vec![7; 16_000], residual: vec![128; 1600] };
    let (peak, reason) = (window(1.5, -2.0, score), "The pool is larger than normal. ".repeat(6));
    Event { layer, last_frame: 19, windows: 3, peak, reason, film, ..Event::default() }
}

#[test]
fn a_name_cannot_leave_its_string() {
    let name = "</script><!--<img src=x onerror=alert(1)>\"\u{2028}";
    let html = BuildReport::new(name, &model()).html();
    assert!(!html.contains("<img"));
    assert_eq!(data(&html)["name"], name);
}

#[test]
fn the_verdict_tells_chance_from_faults_and_owns_up_to_gaps() {
    let mut report = BuildReport::new("b", &model());
    let level = |report: &BuildReport| data(&report.html())["conclusion"]["level"].clone();
    assert_eq!(level(&report), "caution", "nothing scored");
    report.add_layer(summary(1), LayerDigest::default());
    report.add_event(event(1, 1.8));
    let spark = Event { windows: 2, ..event(1, 30.0) };
    report.add_event(spark);
    assert_eq!(level(&report), "caution", "no part is known");
    let (mut part, mut layers) = (PartRecord::default(), LayerAccount::default());
    (part.track.judged, part.track.layers) = (5000.0, Some([1, 1]));
    layers.add(1, true);
    report.add_assessment(&[part], &layers);
    assert_eq!(level(&report), "good");
    let mut shed = summary(2);
    shed.counts.unscored = 500;
    report.add_layer(shed, LayerDigest::default());
    assert_eq!(level(&report), "caution");
    report.add_event(event(2, 30.0));
    assert_eq!(level(&report), "attention");
}

#[test]
fn a_place_needs_strong_signals_close_together_in_three_consecutive_layers() {
    let mut report = BuildReport::new("b", &model());
    for layer in [9, 8, 6, 5, 4, 3, 2, 1] {
        let only = |layers: &[u32], score| if layers.contains(&layer) { score } else { 0.0 };
        let windows = [
            window(2.0, 2.0, only(&[2, 3, 4, 5], 10.0 - layer as f32)),
            window(2.5, 2.0, only(&[3, 4, 5], 4.0)),
            window(-9.0, 0.0, 1.5),
            window(9.0, 0.0, only(&[1, 2, 4, 6, 8, 9], 50.0)),
            window(layer as f32, -9.0, 50.0),
        ];
        report.add_layer(summary(layer), digest(windows));
    }
    let bounds = json!({ "x_mm": [2.0, 2.5], "y_mm": [2.0, 2.0] });
    let place = json!({ "first_layer": 2, "last_layer": 5, "bounds": bounds, "peak_score": 8.0 });
    assert_eq!(data(&report.html())["places"]["worst"], json!([place]));
}

#[test]
fn a_tall_and_troubled_build_stays_under_20_mb_and_keeps_its_worst_event() {
    // 56×56 spots and 256 spans are the most that each of 250 layers has room for.
    let cell = |at: u32| window((at % 56) as f32, (at / 56 % 56) as f32, 0.5);
    let full = digest((0..4096).map(cell));
    let mut report = BuildReport::new("b", &model());
    for layer in 1..=250 {
        report.add_layer(summary(layer), full.clone());
        for turn in 0..40 {
            let score = if (layer, turn) == (77, 5) { 99.0 } else { 1.0 + turn as f32 / 10.0 };
            report.add_event(event(layer, score));
        }
    }
    let html = report.html();
    assert!(html.len() < 20_000_000, "{}", html.len());
    let events = &data(&html)["events"];
    assert_eq!(events["total"], 10_000);
    assert_eq!(events["worst"][0]["layer"], 77);
    assert!(events["worst"][0]["film"].is_object() && events["worst"][1000]["film"].is_null());
}

#[test]
fn a_bad_layer_leaves_a_film_for_the_worst_event_of_another() {
    let mut report = BuildReport::new("b", &model());
    report.add_event(event(1, 10.0));
    (0..500).for_each(|turn| report.add_event(event(2, 20.0 + turn as f32)));
    let worst = &data(&report.html())["events"]["worst"];
    assert!(worst[499]["film"].is_null() && worst[500]["film"].is_object());
}

#[test]
fn training_warns_of_too_little_data_and_its_histogram_ignores_outliers() {
    let values = (0..999).map(|value| value as f32).chain([1e9]).collect();
    let distributions = vec![Distribution { values, upper: 990.0, ..Distribution::default() }];
    let diagnostics = Diagnostics { distributions, ..Diagnostics::default() };
    let mut model = model();
    let page = data(&training_html(&model, &diagnostics));
    assert_eq!(page["conclusion"]["level"], "good");
    let histogram = &page["histograms"][0];
    let bars = histogram["bars"].as_array().unwrap().iter().filter_map(Value::as_f64);
    assert!((bars.sum::<f64>() * histogram["width"].as_f64().unwrap() - 0.999).abs() < 1e-4);
    assert_eq!(histogram["beyond"], 1);

    model.expected.effective_windows = 100.0;
    assert_eq!(data(&training_html(&model, &diagnostics))["conclusion"]["level"], "caution");
}

#[test]
fn the_point_cloud_counts_the_events_that_have_a_place() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("events.ply");
    let mut cloud = PointCloud::create(&path, 0.25).unwrap();
    (1..=12).for_each(|layer| cloud.push(&event(layer, 7.0)).unwrap());
    cloud.push(&Event::default()).unwrap();
    assert_eq!(cloud.finish().unwrap(), 12);

    let bytes = std::fs::read(&path).unwrap();
    let (header, points) = bytes.split_at(bytes.len() - 12 * 27);
    let header = str::from_utf8(header).unwrap();
    assert!(header.contains("\nelement vertex 12\n") && header.ends_with("\nend_header\n"));
    assert_eq!(points[..12], *[1.5, -2.0, 0.25].map(f32::to_le_bytes).as_flattened());

    let refusal = PointCloud::create(&path, 0.0).unwrap_err().to_string();
    assert!(refusal.contains("events.ply") && refusal.contains("thickness"));
}
