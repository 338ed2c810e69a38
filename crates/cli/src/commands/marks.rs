//! `marks`: what reviewers have said of the events and indications of a running service.

use anyhow::Context;
use meltwatch_api::v1::{self, add_mark_request::Subject};

use super::remote::{self, ConnectionArgs, MarkArgs, SelectionArgs};

#[derive(clap::Args)]
#[command(after_help = "Example:\n  meltwatch marks list --build bracket-7")]
pub(crate) struct Args {
    #[command(subcommand)]
    verb: Verb,

    /// Print one JSON object a line
    #[arg(long, global = true)]
    json: bool,

    #[command(flatten)]
    connection: ConnectionArgs,
}

#[derive(clap::Subcommand)]
enum Verb {
    /// Print the marks that stand
    #[command(after_help = "Example:\n  meltwatch marks list --build bracket-7 --json")]
    List(SelectionArgs),
    /// Mark an indication; `alarms mark` and `events mark` do so for alarms and events
    #[command(
        after_help = "Example:\n  meltwatch marks add real --build bracket-7 --part 3 --layer 12"
    )]
    Add {
        #[command(flatten)]
        mark: MarkArgs,

        #[command(flatten)]
        place: Place,
    },
}

#[derive(clap::Args)]
struct Place {
    /// The build's name
    #[arg(long, value_name = "NAME")]
    build: String,

    /// The printer, if several ran a build of that name
    #[arg(long, value_name = "NAME")]
    machine: Option<String>,

    /// Which time the name was used, from 1 [default: the latest]
    #[arg(long, value_name = "N")]
    run: Option<u32>,

    /// The indication's part
    #[arg(long, value_name = "N")]
    part: u32,

    /// One of its layers
    #[arg(long, value_name = "N")]
    layer: u32,

    /// Its place in millimetres, if the part has several in that layer
    #[arg(long, value_name = "X,Y", allow_hyphen_values = true, value_parser = position)]
    at: Option<v1::Position>,
}

fn position(text: &str) -> anyhow::Result<v1::Position> {
    let (x, y) = text.split_once(',').context("expected two numbers, as in 3.1,-0.4")?;
    Ok(v1::Position { x_mm: x.trim().parse()?, y_mm: y.trim().parse()? })
}

pub(crate) fn run(Args { verb, json, connection }: Args) -> anyhow::Result<()> {
    connection.run(async |client| match verb {
        Verb::List(selection) => {
            let page = async |after| {
                let v1::Filter { machine, build, .. } = selection.filter();
                let request = v1::ListMarksRequest { machine, build, run: 0, after };
                let page = client.review().list_marks(request).await?.into_inner();
                Ok((page.marks, page.cursor))
            };
            remote::list(selection.after.unwrap_or(0), json, page).await
        }
        Verb::Add { mark, place: Place { build, machine, run, part, layer, at: position } } => {
            let machine = machine.unwrap_or_default();
            let place = v1::IndicationPlace { machine, build, run, part, layer, position };
            mark.send(Subject::Indication(place), (&connection, &client), json).await
        }
    })
}
