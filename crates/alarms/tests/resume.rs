//! The resume points that the journal keeps beside its entries.

use meltwatch_alarms::{Batch, Journal, Reader, ResumeChange, ResumeChanges, ResumePoint};
use meltwatch_detect::{LayerDigest, Verdict};

/// As it is stored. A later release must still read it, or an update would cut a build in two.
const STORED: &str = r#"{"stream":7,"time_ms":1,"machine":"m","camera":"c","build":"b",
    "stream_id":"run-1","width":120,"height":120,"pixel_format":"Mono10p","is_live":true,
    "marks_layer_ends":true,"last":[3,99],"index_offset":0,"frames_shed":0,"verdicts_dropped":0,
    "counts":{"scored":90,"dark":7,"unscored":3,"missing":0,"windows":17,"signals":0},
    "open_layer":{"stream":7,"models":[],"summary":{"layer":3,"events":0,"peak_score":0.5,
    "counts":{"scored":90,"dark":7,"unscored":3,"missing":0,"windows":17,"signals":0}}},
    "is_finished":false}"#;

#[test]
fn a_digest_lasts_for_its_layer_and_finished_streams_do_not_pile_up() {
    let folder = tempfile::tempdir().unwrap();
    let mut journal = Journal::open(folder.path(), 1 << 20).unwrap();
    let mut write = |change| {
        let mut changes = ResumeChanges::default();
        changes.push(change);
        journal.append_with(&Batch::default(), &changes).unwrap();
        Reader::open(folder.path()).unwrap().resume_points().unwrap()
    };
    let point: ResumePoint = serde_json::from_str(STORED).unwrap();
    let moved = |point: &ResumePoint, digest| ResumeChange::Moved(Box::new(point.clone()), digest);
    let changed = |change: &dyn Fn(&mut ResumePoint)| {
        let mut point = point.clone();
        change(&mut point);
        point
    };
    let mut digest = LayerDigest::default();
    digest.push(&Verdict::default());

    write(moved(&point, Some(digest.clone())));
    let later = changed(&|it| it.last = (3, 500));
    assert_eq!(write(moved(&later, None)), [(later, digest)]);
    let next_layer = changed(&|it| it.last = (4, 0));
    assert_eq!(write(moved(&next_layer, None)), [(next_layer, LayerDigest::default())]);

    for stream in 10..90 {
        write(moved(&changed(&|it| (it.stream, it.is_finished) = (stream, true)), None));
    }
    let kept = write(ResumeChange::Void(7));
    assert!(kept.iter().map(|(point, _)| point.stream).eq(26..90));
}
