//! What outlets cannot deliver, for health to show.

use std::collections::BTreeMap;

use tokio::sync::watch;

/// Why each outlet is being refused, by a name such as `mqtt alarms`. A receiver that is merely
/// away is not listed: a refusal needs a person, and an outage may not.
#[derive(Default)]
pub(crate) struct Undelivered(watch::Sender<BTreeMap<String, String>>);

impl Undelivered {
    /// Logs only a change, so it can be called at each attempt.
    pub(crate) fn set(&self, outlet: &str, cause: &str) {
        let is_news = self.0.send_if_modified(|causes| {
            causes.insert(outlet.to_owned(), cause.to_owned()).as_deref() != Some(cause)
        });
        if is_news {
            tracing::error!(outlet, "undelivered, and kept in the journal: {cause}");
        }
    }

    pub(crate) fn clear(&self, outlet: &str) {
        if self.0.send_if_modified(|causes| causes.remove(outlet).is_some()) {
            tracing::info!(outlet, "delivering again");
        }
    }

    pub(crate) fn causes(&self) -> BTreeMap<String, String> {
        self.0.borrow().clone()
    }

    pub(crate) fn watch(&self) -> watch::Receiver<BTreeMap<String, String>> {
        self.0.subscribe()
    }
}
