//! Which events stand out, and what is decided for each part, under the default policy.

use meltwatch_alarms::{
    Batch, Change, Finding, Journal, Kind, PartRecord, PartTable, PartVerdict, Place, Policy,
    Reader, Register, ResumeChange, ResumeChanges, Severity, Source, TrackAccount, Trigger,
    Windowing,
};
use meltwatch_detect::{Cause, Event, PartCounts, Verdict};

const WINDOWING: Windowing = Windowing { window: 10, hop: 5, alpha: 0.01 };

/// A run of windows with these `scores`, over half a millimetre for each.
fn event(part: u32, scores: &[f32]) -> Event {
    let score = scores.iter().copied().fold(0.0, f32::max);
    Event {
        windows: scores.len() as u32,
        peak: Verdict { part: Some(part), score, ..Verdict::default() },
        length_mm: Some(0.5 * scores.len() as f32),
        highest_scores: scores.to_vec(),
        ..Event::default()
    }
}

fn counts(part: u32, windows: u64, signals: u64) -> PartCounts {
    let mut counts = PartCounts::default();
    (counts.part, counts.windows, counts.signals) = (part, windows, signals);
    counts
}

fn table(events: impl IntoIterator<Item = Event>) -> PartTable {
    let mut table = PartTable::new(&Policy::default(), WINDOWING);
    events.into_iter().for_each(|event| table.add_event(&event));
    table
}

fn ranks(rows: &[PartRecord]) -> Vec<(u32, Option<u32>)> {
    rows.iter().map(|row| (row.counts.part, row.inspect_rank)).collect()
}

#[test]
fn an_event_stands_out_if_it_is_long_or_severe_or_certain() {
    let stands_out = |event: Event| Policy::default().stands_out(&event, WINDOWING);
    // Fifteen windows cover 80 frames, and three cover 20.
    assert!(stands_out(event(1, &[1.1; 15])) && !stands_out(event(1, &[3.9; 14])));
    assert!(
        stands_out(event(1, &[4.0, 4.0, 4.0, 1.1])) && !stands_out(event(1, &[90.0, 4.0, 3.9]))
    );
    for (cause, is_certain) in
        [(Cause::MissingPool, true), (Cause::Frozen, true), (Cause::T2, false)]
    {
        let causes = [cause].into_iter().collect();
        assert_eq!(stands_out(Event { causes, ..event(1, &[1.1]) }), is_certain);
    }
    // The first release stored only the peak.
    let stored = |peak| Event { highest_scores: Vec::new(), ..event(1, &[peak, 1.1, 1.1]) };
    assert!(stands_out(stored(6.0)) && !stands_out(stored(5.9)));
}

#[test]
fn parts_are_ranked_by_their_flagged_length_and_keep_their_worst_places() {
    let of_seven = [5.0, 9.0, 6.0, 8.0].map(|score| event(7, &[score; 3]));
    let others = [event(7, &[30.0]), event(2, &[50.0; 4]), event(3, &[2.0])];
    let all = [2, 3, 7].map(|part| counts(part, 1000, 10));
    let rows = table(of_seven.into_iter().chain(others)).rows(&all);
    assert_eq!(ranks(&rows), [(7, Some(1)), (2, Some(2)), (3, None)]);
    let first = &rows[0];
    assert_eq!((first.events, first.faults, first.flagged_mm, first.peak_score), (5, 4, 6.0, 30.0));
    assert!(first.worst_places.iter().map(|place| place.score).eq([9.0, 8.0, 6.0]));

    let resumed = PartTable::resumed(&Policy::default(), WINDOWING, &rows);
    assert_eq!(resumed.rows(&all), rows);
}

#[test]
fn a_part_that_signals_too_often_is_inspected_unless_its_signals_are_few() {
    let all = [counts(1, 1000, 50), counts(2, 1000, 51), counts(3, 100, 39), counts(4, 100, 40)];
    assert_eq!(ranks(&table([]).rows(&all)), [(2, Some(1)), (4, Some(2)), (1, None), (3, None)]);
}

#[test]
fn events_follow_a_part_that_has_joined_another_and_the_table_is_bounded() {
    let mut joined = counts(1, 1000, 0);
    joined.former_numbers.push(5);
    let rows = table([event(5, &[9.0; 3]), event(1, &[2.0])]).rows(&[joined]);
    assert_eq!((ranks(&rows), rows[0].events), (vec![(1, Some(1))], 2));

    let mut table = table((0..70_000).chain([0]).map(|part| event(part, &[2.0])));
    let mut track = TrackAccount::default();
    (track.judged, track.layers) = (1000.0, Some([1, 1]));
    table.layers.add(1, true);
    (0..70_000).for_each(|part| table.add_track(part, track));
    let mut rows = table.rows(&[]);
    let further = rows.pop().unwrap();
    assert!(
        rows.len() == 65_536
            && rows[0].events == 2
            && rows.iter().all(|row| row.verdict == PartVerdict::Clear)
    );
    assert_eq!(
        (further.counts.part, further.events, further.verdict),
        (u32::MAX, 4464, PartVerdict::NotAssessed)
    );
    table.add_event(&event(69_999, &[9.0; 3]));
    assert_eq!(ranks(&table.rows(&[])[..1]), [(u32::MAX, Some(1))]);
}

#[test]
fn each_part_has_its_own_alarm_until_the_trouble_is_the_machines() {
    let source = Source { machine: "m".into(), camera: "c".into(), build: "b".into() };
    let mut register = Register::new(&Policy::default(), Vec::new(), 0);
    let mut raised = |kind, parts: &[u32]| {
        for &part in parts {
            let place = Some(Place::from(&Verdict { part: Some(part), ..Verdict::default() }));
            let trigger = Trigger { place, ..Trigger::new(kind, Severity::Warning, "m".into()) };
            register.report(&source, Finding::Met(trigger), 0);
        }
        let changes = register.take_changes().into_iter().map(|entry| entry.body);
        let raised = changes.filter(|body| body.change == Change::Raised);
        raised.map(|body| body.alarm.part()).collect::<Vec<_>>()
    };
    assert_eq!(raised(Kind::FrozenCamera, &[4, 7]), [None]);
    assert_eq!(raised(Kind::Fault, &[4, 7, 4, 7]), [Some(4), Some(7)]);
    assert_eq!(raised(Kind::Fault, &Vec::from_iter(10..50)), Vec::from_iter((10..24).map(Some)));
}

#[test]
fn the_journal_keeps_each_streams_latest_totals() {
    let folder = tempfile::tempdir().unwrap();
    let mut journal = Journal::open(folder.path(), 1 << 20).unwrap();
    let rows = |part| table([event(part, &[9.0; 3])]).rows(&[counts(part, 100, 3)]);
    for (stream, part) in [(1, 11), (2, 12), (1, 13)] {
        let mut changes = ResumeChanges::default();
        assert!(changes.is_empty());
        changes.push(ResumeChange::Parts(stream, rows(part)));
        assert!(!changes.is_empty());
        journal.append_with(&Batch::default(), &changes).unwrap();
    }
    let reader = Reader::open(folder.path()).unwrap();
    let found = [1, 2, 3].map(|stream| reader.part_totals(stream).unwrap());
    assert_eq!(found, [Some(rows(13)), Some(rows(12)), None]);
}
