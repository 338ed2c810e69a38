//! What the commands that send frames have in common.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Context;
use meltwatch_api::{Client, ClientError, ReplayOptions, ReplayReport, v1::Verdict};

use super::remote::{self, ConnectionArgs};
use crate::interrupt::OrderlyStop;
use crate::output::cannot_write;

/// A sender that can wait gives up after this long, and its user can run it again.
pub(super) const RETRY_FOR: Duration = Duration::from_secs(60);

#[derive(clap::Args)]
pub(super) struct SendingArgs {
    /// The camera's name [default: the first free one]
    #[arg(long, value_name = "NAME")]
    camera: Option<String>,

    /// How long to keep trying when the service goes away; 0s fails at once [default: 1m, and for
    /// ever when feeding live]
    #[arg(long, value_name = "TIME")]
    retry_for: Option<humantime::Duration>,

    /// The most to keep of the latest frames, to send again when the service is back
    #[arg(long, value_name = "MB", value_parser = clap::value_parser!(u32).range(16..))]
    #[arg(default_value_t = (ReplayOptions::BUFFER_BYTES >> 20) as u32)]
    buffer_mb: u32,

    /// Write the service's result for each window as CSV, with the first columns of windows.csv
    #[arg(long, value_name = "CSV")]
    verdicts: Option<PathBuf>,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    connection: ConnectionArgs,
}

impl SendingArgs {
    /// `retry_for` is the default of that flag.
    pub(super) fn options(&self, machine: &str, build: &str, retry_for: Duration) -> ReplayOptions {
        let mut options = ReplayOptions::new(machine, build);
        options.camera = self.camera.clone().unwrap_or_default();
        options.retry_for = self.retry_for.map_or(retry_for, Into::into);
        options.buffer_bytes = Some((self.buffer_mb as usize).saturating_mul(1 << 20));
        options
    }

    /// Connects, runs `send` until it ends or a signal stops it, and prints its report. A source
    /// that cannot be read aborts the stream, and `failure` then says why.
    pub(super) fn run(
        &self,
        options: ReplayOptions,
        send: impl AsyncFnOnce(
            Client,
            ReplayOptions,
            &mut dyn FnMut(&Verdict),
        ) -> Result<ReplayReport, ClientError>,
        failure: impl FnOnce() -> Option<anyhow::Error>,
    ) -> anyhow::Result<()> {
        let mut table = self.verdicts.as_deref().map(VerdictTable::create).transpose()?;
        self.connection.run(async |client| {
            let stop = options.stop.clone();
            let _orderly = OrderlyStop::by(move || stop.cancel());
            let mut write =
                |verdict: &Verdict| table.iter_mut().for_each(|table| table.write(verdict));
            let report = send(client, options, &mut write).await;
            let written = table.map(VerdictTable::finish).transpose();
            match (report, failure()) {
                (Err(ClientError::NoFrames), Some(failure)) => Err(failure),
                (report, failure) => {
                    remote::print(&report?, self.json)?;
                    failure.map_or(written.map(drop), Err)
                }
            }
        })
    }
}

struct VerdictTable {
    path: PathBuf,
    /// The first failure takes the file's place.
    file: io::Result<BufWriter<File>>,
}

impl VerdictTable {
    fn create(path: &Path) -> anyhow::Result<Self> {
        let mut file = BufWriter::new(File::create(path).with_context(|| cannot_write(path))?);
        writeln!(file, "layer,first_frame,last_frame,t2,s2,signal")?;
        Ok(Self { path: path.to_owned(), file: Ok(file) })
    }

    fn write(&mut self, verdict: &Verdict) {
        let Verdict { layer, first_frame, last_frame, statistics, signal, .. } = *verdict;
        let (statistics, signal) = (statistics.unwrap_or_default(), u8::from(signal));
        let (t2, s2) = (statistics.t2, statistics.s2);
        if let Ok(file) = &mut self.file
            && let Err(error) =
                writeln!(file, "{layer},{first_frame},{last_frame},{t2},{s2},{signal}")
        {
            self.file = Err(error);
        }
    }

    fn finish(self) -> anyhow::Result<()> {
        self.file.and_then(|mut file| file.flush()).with_context(|| cannot_write(&self.path))
    }
}
