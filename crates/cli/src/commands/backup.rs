//! `backup`: a copy of a service's journal.

use std::path::PathBuf;

use super::serve::DEFAULT_DATA;
use crate::output::{print_json, print_line};

#[derive(clap::Args)]
#[command(after_help = "To restore, give the new folder to `serve` or `report` as --data.\n\n\
    Example:\n  meltwatch backup --data meltwatch-data --out backups/monday")]
pub(crate) struct Args {
    /// The folder of the service's journal; the service may be running
    #[arg(long, env = "MELTWATCH_DATA", value_name = "DIR", default_value = DEFAULT_DATA)]
    data: PathBuf,

    /// The folder for the copy, which must not hold a journal yet
    #[arg(long, value_name = "DIR")]
    out: PathBuf,

    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(Args { data, out, json }: Args) -> anyhow::Result<()> {
    let copy = meltwatch_server::back_up(&data, &out)?;
    let (bytes, path) = (copy.metadata()?.len(), copy.display().to_string());
    match json {
        true => print_json(&serde_json::json!({ "backup": path, "bytes": bytes })),
        false => print_line(format_args!("Wrote {path} ({:.1} MB)", bytes as f64 / 1_048_576.0)),
    }
}
