//! Reading the journal from async code.

use std::path::Path;
use std::sync::Arc;

use meltwatch_alarms::{AlarmChange, Filter, JournalError, Log, Page, Reader, Record};
use tokio::sync::{Mutex, watch};

use crate::journal::recorder::{JournalState, OperatorCommand};
use crate::refusal::{Reason, Refusal};

pub(crate) struct Store {
    /// One for each log, so that no alarm waits behind a history of events.
    readers: [Arc<Mutex<Reader>>; 3],
    /// For looking back at whole builds, which no subscriber should wait for.
    reviewer: Arc<Mutex<Reader>>,
    pub(crate) state: watch::Receiver<JournalState>,
}

impl Store {
    pub(crate) fn open(
        directory: &Path,
        state: watch::Receiver<JournalState>,
    ) -> Result<Self, JournalError> {
        let open = || Reader::open(directory).map(|reader| Arc::new(Mutex::new(reader)));
        Ok(Self { readers: [open()?, open()?, open()?], reviewer: open()?, state })
    }

    /// Runs `query` off the async threads, in turn with the other readers of `log`.
    pub(crate) async fn read<T: Send + 'static>(
        &self,
        log: Log,
        query: impl FnOnce(&mut Reader) -> Result<T, JournalError> + Send + 'static,
    ) -> Result<T, Refusal> {
        let mut reader = Arc::clone(&self.readers[log as usize]).lock_owned().await;
        Ok(tokio::task::spawn_blocking(move || query(&mut reader)).await??)
    }

    /// Runs `query` off the async threads, in turn with others of its kind.
    pub(crate) async fn review<T: Send + 'static>(
        &self,
        query: impl FnOnce(&Reader) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        let reader = Arc::clone(&self.reviewer).lock_owned().await;
        tokio::task::spawn_blocking(move || query(&reader)).await?
    }

    /// The command to acknowledge the alarm `id`, whose change `seen` a person may have looked at.
    pub(crate) async fn acknowledgement(
        &self,
        id: u64,
        seen: Option<u64>,
    ) -> Result<OperatorCommand, Refusal> {
        let Some(seen) = seen else { return Ok(OperatorCommand::Acknowledge) };
        let read =
            self.read(Log::Alarms, move |reader| match reader.entry::<AlarmChange>(seen)? {
                // Retention spares only the latest change of an active alarm.
                None => Ok(reader.alarm(id)?.filter(|latest| latest.sequence == seen)),
                found => Ok(found),
            });
        match read.await?.map(|change| change.body.alarm).filter(|alarm| alarm.id == id) {
            Some(alarm) => Ok(OperatorCommand::AcknowledgeSeen(Box::new(alarm))),
            None => Err(Reason::WrongState
                .because(format!("the journal has no change {seen} of alarm {id}"))),
        }
    }

    pub(crate) async fn page<T: Record>(
        &self,
        filter: Filter,
        after: u64,
        limit: usize,
    ) -> Result<Page<T>, Refusal> {
        self.read(T::LOG, move |reader| reader.page(&filter, after, limit)).await
    }

    pub(crate) async fn active_alarms(&self, filter: Filter) -> Result<Page<AlarmChange>, Refusal> {
        self.read(Log::Alarms, move |reader| reader.active_alarms(&filter)).await
    }

    pub(crate) fn head(&self, log: Log) -> u64 {
        self.state.borrow().heads[log]
    }

    /// Waits for an entry beyond `after`. False once there can be none: the journal is closed.
    pub(crate) async fn has_more(&self, log: Log, after: u64) -> bool {
        self.state.clone().wait_for(|state| state.heads[log] > after).await.is_ok()
    }

    /// Why the journal cannot be written, while it cannot.
    pub(crate) fn failure(&self) -> Option<String> {
        self.state.borrow().failure.clone()
    }
}
