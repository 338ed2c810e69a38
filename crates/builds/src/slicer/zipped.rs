//! The members of a slicer's file that is a zip file.

use std::collections::BTreeMap;
use std::io::Read;
use std::sync::Arc;

use crate::error::Cause;
use crate::names::{is_hidden, natural_order};
use crate::storage::{Archive, OpenArchive, StoredFile};

/// Toolpaths pack to a tenth or so. A member that packs far better was made to fill memory or disk.
const MOST_GROWTH: u64 = 200;
const ALWAYS_ALLOWED_BYTES: u64 = 64 << 20;

pub(super) struct Zipped {
    /// By their paths in lower case.
    members: BTreeMap<String, StoredFile>,
    /// What all members together may unpack to.
    pub(super) most_bytes: u64,
    _open: Arc<OpenArchive>,
}

impl Zipped {
    pub(super) fn open(file: &StoredFile) -> Result<Self, Cause> {
        let archive = Archive::new(file)?;
        let (_open, files) = (archive.open()?, archive.folders(|_| true)?.into_values().flatten());
        let named = files.filter_map(|member| {
            let name = member.path().strip_prefix(file.path()).ok()?.to_string_lossy();
            Some((name.replace('\\', "/").to_lowercase(), member))
        });
        let most_bytes = ALWAYS_ALLOWED_BYTES + MOST_GROWTH * archive.packed_bytes()?;
        Ok(Self { members: named.collect(), most_bytes, _open })
    }

    /// The paths that have this `ending`, in natural order.
    pub(super) fn names(&self, ending: &str) -> Vec<String> {
        let mut names = Vec::from_iter(self.members.keys().cloned());
        names.retain(|name| name.ends_with(ending) && !name.split('/').any(is_hidden));
        names.sort_by(|a, b| natural_order(a, b));
        names
    }

    /// Lends the bytes of the member `name` to `read`. There may be `most_bytes` of them.
    pub(super) fn read_with<T>(
        &self,
        name: &str,
        most_bytes: u64,
        read: impl FnOnce(&mut dyn Read) -> Result<T, Cause>,
    ) -> Result<T, Cause> {
        let member = self.members.get(&name.trim_start_matches('/').to_lowercase());
        let member = member.ok_or_else(|| format!("it lacks {name}"))?;
        Ok(member.read_with(|bytes| {
            let mut bytes = bytes.take(most_bytes);
            let outcome = read(&mut bytes);
            match bytes.limit() {
                0 => {
                    Err(format!("it unpacks to more than {MOST_GROWTH} times the file's size")
                        .into())
                }
                _ => outcome,
            }
        })?)
    }
}
