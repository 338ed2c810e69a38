//! The journal on a real disk.

use std::path::Path;

use meltwatch_alarms::{
    AlarmChange, Batch, Change, Entry, EventRecord, Filter, Finding, Journal, JournalError, Kind,
    LayerRecord, Log, Page, PartRecord, Policy, Reader, Register, Severity, Source, Trigger,
    back_up,
};
use meltwatch_detect::{Event, Film, Verdict};

const ROOM: u64 = 4 << 20;

fn source(machine: &str) -> Source {
    Source { machine: machine.into(), camera: "c".into(), build: "b'; DROP TABLE events".into() }
}

fn event(machine: &str, score: f32) -> Entry<EventRecord> {
    let film = Film { side: 40, frames: vec![7; 16_000], residual: vec![128; 1600] };
    let event = Event { peak: Verdict { score, ..Verdict::default() }, film, ..Event::default() };
    Entry::new(1, &source(machine), EventRecord::new(1, "model", event))
}

fn events(events: impl IntoIterator<Item = Entry<EventRecord>>) -> Batch {
    Batch { events: events.into_iter().collect(), ..Batch::default() }
}

fn alarm() -> Batch {
    let mut register = Register::new(&Policy::default(), Vec::new(), 40);
    let trigger = Trigger::new(Kind::Fault, Severity::Warning, "m".into());
    register.report(&source("m1"), Finding::Met(trigger), 5);
    Batch { alarms: register.take_changes(), ..Batch::default() }
}

fn sequences<T>(page: &Page<T>) -> Vec<u64> {
    page.entries.iter().map(|entry| entry.sequence).collect()
}

fn database(directory: &Path) -> rusqlite::Connection {
    rusqlite::Connection::open(directory.join("journal.sqlite")).unwrap()
}

#[test]
fn a_batch_counts_all_that_it_holds() {
    assert!(Batch::default().is_empty());
    let (marks, live_streams) = (vec![("mark".to_owned(), 1)], Some(Vec::new()));
    let batch = Batch { events: vec![event("m1", 2.0); 3], marks, live_streams, ..alarm() };
    assert_eq!((batch.len(), batch.is_empty()), (6, false));
}

#[test]
fn a_reserve_that_was_cut_short_is_made_whole() {
    let directory = tempfile::tempdir().unwrap();
    let (journal, reserve) =
        (Journal::open(directory.path(), ROOM).unwrap(), directory.path().join("reserve"));
    std::fs::write(&reserve, "short").unwrap();
    journal.hold_reserve().unwrap();
    assert!(reserve.metadata().unwrap().len() >= 1 << 20);
    journal.release_reserve();
    assert!(!reserve.exists());
}

#[test]
fn numbers_go_on_after_reopening_and_pages_leave_nothing_out() {
    let directory = tempfile::tempdir().unwrap();
    for round in 1..=3 {
        let mut journal = Journal::open(directory.path(), ROOM).unwrap();
        let heads = journal.append(&events([event("m1", 1.5), event("m2", 9.0)])).unwrap();
        assert_eq!((heads[Log::Events], heads[Log::Alarms]), (2 * round, 0));
    }
    let mut reader = Reader::open(directory.path()).unwrap();
    let filter = Filter { machine: "m1".into(), build: source("").build, min_rank: 0.0 };
    let first = reader.page::<EventRecord>(&filter, 0, 2).unwrap();
    assert_eq!((sequences(&first), first.more), (vec![1, 3], true));
    let second = reader.page::<EventRecord>(&filter, first.after, 2).unwrap();
    assert_eq!((sequences(&second), second.after, second.more), (vec![5], 6, false));

    let strong = Filter { min_rank: 2.0, ..Filter::default() };
    assert_eq!(sequences(&reader.page::<EventRecord>(&strong, 0, 9).unwrap()), [2, 4, 6]);
    assert_eq!(reader.film(5).unwrap(), Some(event("", 0.0).body.event.film));
    let beyond = reader.page::<EventRecord>(&filter, u64::MAX, 2);
    assert!(matches!(beyond, Err(JournalError::BeyondEnd { last: 6, .. })));
}

#[test]
fn retention_bounds_the_file_says_what_it_took_and_spares_what_matters() {
    let directory = tempfile::tempdir().unwrap();
    let mut journal = Journal::open(directory.path(), ROOM).unwrap();
    journal.append(&alarm()).unwrap();
    journal.append(&events([event("m1", 30.0)])).unwrap();
    for _ in 0..100 {
        journal.append(&events((0..30).map(|_| event("m1", 1.1)))).unwrap();
    }
    assert_eq!(journal.last_alarm_id().unwrap(), 41);
    drop(journal);
    assert!(directory.path().join("journal.sqlite").metadata().unwrap().len() < ROOM);

    let mut reader = Reader::open(directory.path()).unwrap();
    let page = reader.page::<EventRecord>(&Filter::default(), 10, 5000).unwrap();
    assert!(page.lost > 0);
    assert_eq!(sequences(&page), (11 + page.lost..=3001).collect::<Vec<_>>());
    assert!(reader.film(1).unwrap().is_some() && reader.film(2).unwrap().is_none());
    assert_eq!(sequences(&reader.active_alarms(&Filter::default()).unwrap()), [1]);
}

fn file_bytes(directory: &Path) -> u64 {
    directory.join("journal.sqlite").metadata().unwrap().len()
}

#[test]
fn shrinking_gives_the_space_back_and_keeps_the_newest_entries_and_active_alarms() {
    let directory = tempfile::tempdir().unwrap();
    let mut journal = Journal::open(directory.path(), 100 * ROOM).unwrap();
    journal.append(&alarm()).unwrap();
    journal.append(&events((0..1000).map(|_| event("m1", 9.0)))).unwrap();
    drop(journal);
    assert!(file_bytes(directory.path()) > 4 * ROOM);

    let mut reader = Reader::open(directory.path()).unwrap();
    let mut journal = Journal::open(directory.path(), ROOM / 4).unwrap();
    journal.shrink().unwrap();
    assert!(file_bytes(directory.path()) < ROOM / 4);
    assert_eq!(journal.size_bytes().unwrap(), file_bytes(directory.path()));
    let page = reader.page::<EventRecord>(&Filter::default(), 0, 5000).unwrap();
    assert!((1..1000).contains(&page.lost) && reader.film(1000).unwrap().is_some());
    assert_eq!(sequences(&page), (1 + page.lost..=1000).collect::<Vec<_>>());
    assert_eq!(sequences(&reader.active_alarms(&Filter::default()).unwrap()), [1]);
}

#[test]
fn a_backup_made_during_writes_holds_whole_commits_and_overwrites_nothing() {
    let (directory, backups) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let mut journal = Journal::open(directory.path(), 100 * ROOM).unwrap();
    let mut commit = move || journal.append(&events((0..7).map(|_| event("m1", 9.0)))).unwrap();
    commit();
    let writer = std::thread::spawn(move || (0..60).map(|_| commit()).last());
    let copies = ["a", "b", "file:c?'"].map(|name| backups.path().join(name));
    copies.iter().for_each(|copy| drop(back_up(directory.path(), copy).unwrap()));
    writer.join().unwrap();

    for copy in &copies {
        assert_eq!(copy.read_dir().unwrap().count(), 1);
        let last = Journal::open(copy, 100 * ROOM).unwrap().append(&alarm()).unwrap()[Log::Events];
        let mut reader = Reader::open(copy).unwrap();
        let page = reader.page::<EventRecord>(&Filter::default(), 0, 5000).unwrap();
        assert_eq!((last % 7, sequences(&page)), (0, (1..=last).collect()));
        assert!(reader.film(last).unwrap().is_some());
    }
    let refusal = |from: &Path, to: &Path| back_up(from, to).unwrap_err().to_string();
    assert!(refusal(directory.path(), &copies[0]).contains("has a journal already"));
    assert!(refusal(directory.path(), directory.path()).contains("has a journal already"));
    assert!(refusal(backups.path(), &copies[0]).contains("there is no such file"));
}

#[test]
fn numbers_that_json_lacks_do_not_spoil_an_entry() {
    let directory = tempfile::tempdir().unwrap();
    let mut journal = Journal::open(directory.path(), ROOM).unwrap();
    journal.append(&events([event("m", f32::NAN), event("m", f32::INFINITY)])).unwrap();
    let page =
        Reader::open(directory.path()).unwrap().page::<EventRecord>(&Filter::default(), 0, 9);
    assert_eq!(sequences(&page.unwrap()), [1, 2]);
}

#[test]
fn a_journal_that_is_taken_newer_or_foreign_is_refused() {
    let directory = tempfile::tempdir().unwrap();
    let refusal = || Journal::open(directory.path(), ROOM).unwrap_err().to_string();
    let journal = Journal::open(directory.path(), ROOM).unwrap();
    assert!(refusal().contains("another service"));
    drop(journal);
    database(directory.path()).pragma_update(None, "user_version", 99).unwrap();
    assert!(refusal().contains("its format is 99"));
    std::fs::write(directory.path().join("journal.sqlite"), [b'x'; 4096]).unwrap();
    assert!(refusal().contains("journal.sqlite: file is not a database"));
}

#[test]
fn each_format_is_read_as_it_is_and_migrated_by_a_writer() {
    let fixtures = [include_str!("journal-1.sql"), include_str!("journal-2.sql")];
    for (fixture, format) in fixtures.into_iter().zip(1..) {
        let directory = tempfile::tempdir().unwrap();
        let db = database(directory.path());
        let stored =
            || db.pragma_query_value(None, "user_version", |row| row.get::<_, u32>(0)).unwrap();
        db.execute_batch(fixture).unwrap();
        assert_whole(directory.path(), 4);
        let marks =
            Reader::open(directory.path()).unwrap().reviews((&Filter::default(), 0), 0, 9).unwrap();
        assert_eq!(marks.entries.len() as u32, format - 1);
        assert_eq!(format, stored());
        let heads = Journal::open(directory.path(), ROOM).unwrap().append(&alarm()).unwrap();
        assert_whole(directory.path(), heads[Log::Alarms]);
        assert_eq!(fixtures.len() as u32, stored(), "today's format needs a fixture");
    }
}

#[test]
fn a_damaged_entry_does_not_stop_a_migration() {
    let directory = tempfile::tempdir().unwrap();
    let damage = "INSERT INTO layers VALUES (7, 9, 1, 'replay', 'c', 'tiny', 0, '{\"stream\": 1'),
        (8, 9, 1, 'replay', 'c', 'tiny', 0, '{\"stream\": 1}')";
    database(directory.path())
        .execute_batch(&[include_str!("journal-1.sql"), damage].concat())
        .unwrap();
    Journal::open(directory.path(), ROOM).unwrap();
    assert_eq!(Reader::open(directory.path()).unwrap().builds().unwrap()[0].layers, 1);
}

fn assert_whole(directory: &std::path::Path, changes: u64) {
    let (mut reader, all) = (Reader::open(directory).unwrap(), Filter::default());
    assert_eq!(reader.resume_points().unwrap(), []);
    let alarms = reader.page::<AlarmChange>(&all, 0, 99).unwrap().entries;
    assert_eq!(alarms.len() as u64, changes);
    assert!(alarms.iter().any(|entry| entry.body.change == Change::Acknowledged));
    let event = reader.page::<EventRecord>(&all, 0, 1).unwrap().entries.remove(0);
    assert_eq!(reader.model(&event.body.model_id).unwrap().unwrap().window, 10);
    assert!(reader.film(event.sequence).unwrap().is_some());
    let layer = reader.page::<LayerRecord>(&all, 0, 1).unwrap().entries.remove(0);
    assert!(!reader.digest(layer.sequence).unwrap().unwrap().spans().is_empty());

    let builds = reader.builds().unwrap();
    assert_eq!(
        (builds.len(), builds[0].build.as_str(), builds[0].layers, builds[0].run),
        (1, "tiny", 1, 1)
    );
    let run = reader.run("replay", "tiny", None).unwrap().unwrap();
    assert_eq!(
        (reader.alarm_ids(&run).unwrap(), run.streams[0].summary.counts.windows),
        (vec![1], 9)
    );
    let alarm = reader.alarm(1).unwrap().unwrap();
    assert_eq!((alarm.sequence, reader.streams_under(&alarm).unwrap()), (4, run.streams));
    let mut events = Vec::new();
    let keep = |entry| {
        events.push(entry);
        Ok(())
    };
    reader.for_each_in(event.body.stream, 1..=1, keep).unwrap();
    assert_eq!(events, [event]);
}

#[test]
fn an_event_can_be_read_back_whatever_its_numbers() {
    let mut peak = Verdict { expected_area_px: f32::NAN, ..Verdict::default() };
    peak.statistics.measured = f32::INFINITY;
    let event = Event { peak, highest_scores: vec![f32::INFINITY], ..Event::default() };
    let directory = tempfile::tempdir().unwrap();
    let entry = Entry::new(1, &source("m"), EventRecord::new(1, "model", event));
    Journal::open(directory.path(), ROOM).unwrap().append(&events([entry])).unwrap();
    let page =
        Reader::open(directory.path()).unwrap().page::<EventRecord>(&Filter::default(), 0, 9);
    assert_eq!(page.unwrap().entries[0].body.event.highest_scores, [f32::MAX]);
}

#[test]
fn pages_of_large_layers_end_early_and_leave_nothing_out() {
    let mut part = PartRecord::default();
    part.counts.former_numbers = (1_000_000..1_001_000).collect();
    let mut record = LayerRecord::new(1, Default::default(), Vec::new());
    record.list_parts(&vec![part; 4096]);
    let bytes = serde_json::to_string(&record).unwrap().len();
    assert!(bytes < 20_000 && record.parts_omitted == 4064, "{bytes}");

    let directory = tempfile::tempdir().unwrap();
    let layers = vec![(Entry::new(1, &source("m"), record), Default::default()); 200];
    let batch = Batch { layers, ..Batch::default() };
    Journal::open(directory.path(), 1 << 30).unwrap().append(&batch).unwrap();
    let mut reader = Reader::open(directory.path()).unwrap();
    let first = reader.page::<LayerRecord>(&Filter::default(), 0, 500).unwrap();
    let second = reader.page::<LayerRecord>(&Filter::default(), first.after, 500).unwrap();
    assert!(first.more && !second.more && first.entries.len() * bytes < (2 << 20) + bytes);
    assert!([sequences(&first), sequences(&second)].concat().into_iter().eq(1..=200));
}
