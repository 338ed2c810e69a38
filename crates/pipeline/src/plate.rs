//! What the cameras of a machine with several lasers have in common.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use meltwatch_alarms::{LayerAccount, PartRecord, PartTable, Policy, Windowing};
use meltwatch_detect::internal::PartMap;

/// What one pipeline has last said of its parts and its layers.
type Seen = (Vec<PartRecord>, LayerAccount);

/// One build's plate, whose parts have the same numbers and one verdict for all its cameras. Clones
/// share it.
#[derive(Debug, Clone, Default)]
pub struct Plate {
    pub(crate) map: Arc<Mutex<PartMap>>,
    cameras: Arc<Mutex<BTreeMap<String, Seen>>>,
}

/// Only its clones are equal to a plate.
impl PartialEq for Plate {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.map, &other.map)
    }
}

impl Plate {
    /// Takes what a `camera` has `seen`. Gives the parts and the layers of all cameras together.
    pub(crate) fn update(
        &self,
        camera: &str,
        seen: Seen,
        policy: &Policy,
        windowing: Windowing,
    ) -> Seen {
        let mut cameras = self.cameras.lock().unwrap_or_else(PoisonError::into_inner);
        cameras.insert(camera.to_owned(), seen);
        if cameras.len() == 1 {
            return cameras[camera].clone();
        }
        let mut table = PartTable::new(policy, windowing);
        for (camera, (parts, _)) in cameras.iter() {
            table.add_rows(parts);
            table.add_laser(camera, parts);
        }
        table.layers = LayerAccount::common(cameras.values().map(|(_, layers)| layers));
        let counts = cameras.values().flat_map(|(parts, _)| parts).map(|part| part.counts.clone());
        (table.rows(&Vec::from_iter(counts)), table.layers)
    }
}
