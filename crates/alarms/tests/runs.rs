//! Runs of builds in the journal: their numbers, parts, marks and trends.

use meltwatch_alarms::{
    Batch, BuildRun, Entry, Filter, History, Indication, Journal, LayerRecord, ModelSpan,
    PartRecord, PartVerdict, Policy, Reader, ResumeChange, ResumeChanges, Review, Source, Subject,
};
use meltwatch_detect::{Counts, Interval, LayerSummary, PartCounts};
use meltwatch_frames::{Mark, Position};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use tempfile::TempDir;

/// One camera's stream of a sound build whose parts lie in a row.
#[derive(Clone)]
struct Job {
    source: Source,
    layers: std::ops::RangeInclusive<u32>,
    missing: u64,
    parts: u32,
    shift_mm: f32,
    is_numbered_backwards: bool,
    model: &'static str,
    log_area: f64,
    signals: u64,
}

fn job() -> Job {
    let source = Source { machine: "m".into(), camera: "c".into(), build: "b".into() };
    Job {
        source,
        layers: 1..=2,
        missing: 0,
        parts: 2,
        shift_mm: 0.0,
        is_numbered_backwards: false,
        model: "one",
        log_area: 0.0,
        signals: 1,
    }
}

impl Job {
    fn of(mut self, [machine, camera, build]: [&str; 3]) -> Self {
        self.source =
            Source { machine: machine.into(), camera: camera.into(), build: build.into() };
        self
    }

    fn part(&self, slot: u32) -> PartRecord {
        let (mut part, least) = (PartRecord::default(), self.shift_mm + 10.0 * slot as f32);
        part.counts.part = if self.is_numbered_backwards { self.parts - slot } else { slot + 1 };
        part.counts.x_mm = Some(Interval { least, most: least + 4.0 });
        part.counts.y_mm = Some(Interval { least: 0.0, most: 4.0 });
        (part.counts.windows, part.counts.signals) = (200, self.signals + u64::from(slot % 2));
        (part.track.judged, part.track.log_area) = (1000.0, 1000.0 * self.log_area);
        part.track.layers = Some([*self.layers.start(), *self.layers.end()]);
        part
    }
}

struct Shop {
    folder: TempDir,
    journal: Journal,
    streams: u64,
}

impl Shop {
    fn new(room_bytes: u64) -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self { journal: Journal::open(folder.path(), room_bytes).unwrap(), folder, streams: 0 }
    }

    fn print(&mut self, jobs: impl IntoIterator<Item = Job>) {
        let (mut batch, mut totals) = (Batch::default(), ResumeChanges::default());
        for job in jobs {
            self.streams += 1;
            let parts = Vec::from_iter((0..job.parts).map(|slot| job.part(slot)));
            for layer in job.layers {
                let counts = Counts { scored: 600, missing: job.missing, ..Counts::default() };
                let models = vec![ModelSpan { model_id: job.model.into(), from_frame: 9 }];
                let summary = LayerSummary { layer, counts, ..LayerSummary::default() };
                let mut record = LayerRecord::new(self.streams, summary, models);
                record.list_parts(&parts);
                record.is_placed = true;
                batch
                    .layers
                    .push((Entry::new(self.streams, &job.source, record), Default::default()));
            }
            totals.push(ResumeChange::Parts(self.streams, parts));
        }
        self.journal.append_with(&batch, &totals).unwrap();
    }

    fn reader(&self) -> Reader {
        Reader::open(self.folder.path()).unwrap()
    }

    fn mark(&mut self, stream: u64, subject: Subject) -> u64 {
        let review = Review::new((stream, 1), subject, Mark::default(), String::new());
        self.journal.add_review(&Entry::new(0, &job().source, review)).unwrap()
    }

    fn marks(&self) -> Vec<u64> {
        let page = self.reader().reviews((&Filter::default(), 0), 0, 99).unwrap();
        page.entries.iter().map(|entry| entry.sequence).collect()
    }
}

fn parts(reader: &Reader, run: &BuildRun) -> Vec<PartRecord> {
    reader.parts_of(run, &Policy::default()).unwrap()
}

fn history(reader: &Reader, machine: &str) -> History {
    let run = reader.run(machine, "b", None).unwrap().unwrap();
    History::of(reader, &run, &parts(reader, &run), &Policy::default()).unwrap()
}

fn trends(jobs: impl IntoIterator<Item = Job>) -> Vec<String> {
    let mut shop = Shop::new(1 << 30);
    shop.print(jobs);
    history(&shop.reader(), "m").trends.into_iter().map(|note| note.message).collect()
}

fn sized(percents: &[i32]) -> Vec<Job> {
    percents
        .iter()
        .map(|&percent| Job { log_area: (f64::from(percent) / 100.0).ln(), ..job() })
        .collect()
}

#[test]
fn only_a_camera_that_starts_over_begins_a_run() {
    let mut shop = Shop::new(1 << 30);
    let streams = [("a", 1, 0), ("b", 1, 0), ("a", 1, 400), ("a", 2, 0), ("b", 1, 0), ("a", 1, 0)];
    shop.print(streams.map(|(camera, layer, missing)| Job {
        layers: layer..=layer,
        missing,
        ..job().of(["m", camera, "b"])
    }));
    let reader = shop.reader();
    assert_eq!(
        [1, 2, 3, 4, 5, 6].map(|number| reader.stream(number).unwrap().unwrap().run),
        [1, 1, 1, 1, 2, 2]
    );
}

#[test]
fn a_run_that_came_in_two_streams_is_clear_until_a_camera_joins_that_judges_nothing() {
    let mut shop = Shop::new(1 << 30);
    shop.print([job(), Job { layers: 3..=4, ..job() }]);
    let verdict =
        |reader: Reader| parts(&reader, &reader.run("m", "b", None).unwrap().unwrap())[0].verdict;
    assert_eq!(verdict(shop.reader()), PartVerdict::Clear);
    shop.journal.begin_stream(3, &job().of(["m", "blind", "b"]).source, 3).unwrap();
    assert_eq!(verdict(shop.reader()), PartVerdict::NotAssessed);
}

#[test]
fn the_first_of_many_large_builds_keeps_all_its_parts() {
    let mut shop = Shop::new(1 << 30);
    (0..60).for_each(|_| shop.print([Job { parts: 300, ..job() }]));
    let reader = shop.reader();
    let parts = parts(&reader, &reader.run("m", "b", Some(1)).unwrap().unwrap());
    assert!(parts.len() == 300 && parts.iter().all(|part| part.verdict == PartVerdict::Clear));
}

#[test]
fn retention_owns_up_to_lost_totals_and_keeps_numbers_and_marks_as_long_as_their_run() {
    let mut shop = Shop::new(8 << 20);
    let large = Job { parts: 300, layers: 1..=1, ..job() };
    shop.print([large.clone()]);
    shop.mark(1, Subject::Event(1));
    (0..5).for_each(|_| shop.print([large.clone()]));
    let reader = shop.reader();
    let mut parts = parts(&reader, &reader.run("m", "b", Some(1)).unwrap().unwrap());
    let rest = parts.pop().unwrap();
    assert_eq!(
        (parts.len(), rest.counts.part, rest.verdict),
        (32, PartCounts::FURTHER, PartVerdict::NotAssessed)
    );
    assert!(rest.name.starts_with("268 parts") && shop.marks() == [1]);

    (0..60).for_each(|_| shop.print([large.clone()]));
    let runs = Vec::from_iter(reader.builds().unwrap().iter().map(|build| build.run));
    assert!(runs.len() < 66 && runs[0] == 66, "{runs:?}");
    assert!(reader.run("m", "b", Some(1)).unwrap().is_none() && shop.marks().is_empty());
}

#[test]
fn a_mark_replaces_that_of_the_same_event_or_of_an_indication_that_has_grown() {
    let indication = |x_mm, last_layer| {
        let mut found = Indication::default();
        (found.ends, found.last_layer) = (Some([Position { x_mm, y_mm: 0.0 }; 2]), last_layer);
        Subject::Indication(found)
    };
    let mut shop = Shop::new(1 << 30);
    shop.print([job(), job()]);
    for subject in [Subject::Event(1), Subject::Event(2), indication(0.0, 1), indication(5.0, 1)] {
        shop.mark(1, subject);
    }
    shop.mark(1, indication(0.1, 2));
    shop.mark(1, Subject::Event(2));
    shop.mark(2, indication(5.0, 1));
    assert_eq!(shop.marks(), [1, 4, 5, 6, 7]);
}

#[test]
fn prints_of_a_job_are_known_by_the_places_of_their_parts() {
    let mut shop = Shop::new(1 << 30);
    shop.print([
        Job { is_numbered_backwards: true, shift_mm: 0.2, ..job().of(["m", "c", "monday"]) },
        Job { shift_mm: 2.0, ..job() },
        Job { parts: 3, ..job() },
        job().of(["other", "c", "b"]),
        job(),
        job().of(["m", "c", "later"]),
    ]);
    let prints = history(&shop.reader(), "m").prints;
    assert_eq!(
        Vec::from_iter(prints.iter().map(|it| (it.build.as_str(), it.run))),
        [("monday", 1), ("b", 3)]
    );
    assert_eq!(prints[0].parts, prints[1].parts);
}

#[test]
fn a_trend_is_steady_still_there_and_under_one_model_and_height() {
    let ageing = sized(&[100, 97, 95, 92, 90]);
    assert!(
        trends(ageing.clone())[0]
            .starts_with("the pools have shrunk by 10 % over the last 5 prints")
    );
    assert!(trends(sized(&[100, 103, 105, 108, 111]))[0].contains("grown"));
    let quiet = |jobs: Vec<Job>| assert_eq!(trends(jobs), [""; 0]);
    quiet(sized(&[100, 100, 100, 100, 80]));
    quiet(sized(&[85, 85, 85, 100, 100]));
    quiet(sized(&[
        100, 99, 98, 97, 96, 95, 94, 93, 92, 91, 90, 89, 88, 87, 86, 85, 84, 83, 82, 95,
    ]));
    let first_is = |first: Job| [&[first], &ageing[1..]].concat();
    quiet(first_is(Job { model: "another", ..job() }));
    quiet(first_is(Job { layers: 1..=1, ..job() }));

    let rising = [1, 2, 3, 5, 8].map(|signals| Job { signals, ..job() });
    assert!(trends(rising)[0].contains("has risen from 0.8 % to 4.2 %"));
    let others = || ["c2", "c3", "c4"].map(|camera| job().of(["m", camera, "b"]));
    let found = trends(ageing.into_iter().flat_map(|own| others().into_iter().chain([own])));
    assert!(found.len() == 1 && found[0].starts_with("the pools of c have shrunk"), "{found:?}");
}

#[test]
fn an_ageing_laser_is_told_from_other_days_by_the_fifth_print() {
    // As the simulator gives: 2 % of power are 2.7 % of area, 3 % of gain are 2.4 %, and chance adds 1 %.
    let (mut shop, mut random) = (Shop::new(1 << 30), Xoshiro256PlusPlus::seed_from_u64(1));
    let mut flagged = |name: &str, loss: f64| {
        let machines = Vec::from_iter((0..400).map(|at| format!("{name} {at}")));
        let prints = machines.iter().flat_map(|machine| (0..5).map(move |print| (machine, print)));
        shop.print(prints.map(|(machine, print)| {
            let day = random.gen_range(-0.024..0.024) + random.gen_range(-0.017..0.017);
            Job { log_area: day - loss * f64::from(print), ..job().of([machine, "c", "b"]) }
        }));
        let reader = shop.reader();
        machines.iter().filter(|machine| !history(&reader, machine).trends.is_empty()).count()
    };
    let (ageing, sound) = (flagged("ageing", 0.027), flagged("sound", 0.0));
    assert!(ageing >= 372 && sound <= 2, "{ageing} and {sound} of 400");
}
