//! Tells apart the runs of a build whose name was used again.

use std::collections::BTreeMap;

/// Follows the layers of one machine and build, in the journal's order.
///
/// A run begins when a camera's new stream starts over: at or below that camera's first layer, and from
/// that layer's first frame. Any other stream goes on with the run, as after a crash.
#[derive(Debug, Default)]
pub struct Runs {
    earlier: u32,
    /// The first layer of each camera in the latest run.
    first_layers: BTreeMap<String, u32>,
    of_streams: BTreeMap<u64, u32>,
}

impl Runs {
    /// The run, from 1, of the next `layer`, in which the `stream` had frames that were `missing` and
    /// others that `came`.
    pub fn of(
        &mut self,
        (camera, stream): (&str, u64),
        layer: u32,
        [missing, came]: [u64; 2],
    ) -> u32 {
        *self.of_streams.entry(stream).or_insert_with(|| {
            // A stream that begins within a layer lacks all frames before its first.
            let is_from_start = missing <= came / 10;
            if self
                .first_layers
                .get(camera)
                .is_some_and(|&first| layer < first || layer == first && is_from_start)
            {
                self.earlier += 1;
                self.first_layers.clear();
            }
            self.first_layers.entry(camera.to_owned()).or_insert(layer);
            self.earlier + 1
        })
    }

    /// How many there have been.
    pub fn count(&self) -> u32 {
        self.earlier + 1
    }
}

#[test]
fn only_a_camera_that_starts_over_begins_a_run() {
    let mut runs = Runs::default();
    let layers = [
        ("a", 1, 1, 0),
        ("b", 2, 1, 0),
        ("a", 3, 1, 400),
        ("a", 4, 2, 0),
        ("b", 5, 1, 0),
        ("a", 6, 1, 0),
        ("b", 2, 2, 0),
    ];
    let found = layers
        .map(|(camera, stream, layer, missing)| runs.of((camera, stream), layer, [missing, 600]));
    assert_eq!(found, [1, 1, 1, 1, 2, 2, 1]);
}
