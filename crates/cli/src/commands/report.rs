//! `report`: the build report of a build that was streamed.

use std::path::PathBuf;

use super::serve::DEFAULT_DATA;
use crate::output::{print_json, print_line, write_file};
use crate::policy::PolicyArgs;

#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  meltwatch report --data meltwatch-data --build job-17 --out job-17.html"
)]
pub(crate) struct Args {
    /// The folder of the service's journal; the service may be running
    #[arg(long, env = "MELTWATCH_DATA", value_name = "DIR", default_value = DEFAULT_DATA)]
    data: PathBuf,

    /// The build's name
    #[arg(long, value_name = "NAME")]
    build: String,

    /// The printer, if several ran a build of that name
    #[arg(long, value_name = "NAME")]
    machine: Option<String>,

    /// Which time the name was used, from 1 [default: the latest]
    #[arg(long, value_name = "N")]
    run: Option<u32>,

    /// The page to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    policy: PolicyArgs,
}

pub(crate) fn run(
    Args { data, build, machine, run, out, json, policy }: Args,
) -> anyhow::Result<()> {
    let report = meltwatch_server::build_report_of_run(
        &data,
        (&build, run),
        machine.as_deref(),
        &policy.load()?,
    )?;
    write_file(&out, report.html())?;
    let path = out.display().to_string();
    match json {
        true => print_json(&serde_json::json!({ "build": build, "report": path })),
        false => print_line(format_args!("Wrote {path}")),
    }
}
