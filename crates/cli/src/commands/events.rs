//! `events`: the quality record of a running service.

use meltwatch_api::v1::{Filter, ListEventsRequest};

use super::remote::{self, ConnectionArgs, SelectionArgs};

#[derive(clap::Args)]
#[command(after_help = "Example:\n  meltwatch events list --build bracket-7 --min-score 5 --json")]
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
    /// Print the events in the journal
    #[command(after_help = "Example:\n  meltwatch events list --after 1200")]
    List(Selection),
    /// Print events as they happen, resuming by itself after an outage
    #[command(after_help = "Example:\n  meltwatch events watch --min-score 5")]
    Watch(Selection),
}

#[derive(clap::Args)]
struct Selection {
    #[command(flatten)]
    common: SelectionArgs,

    /// Only events whose highest score is at least this; 0 is typical and 1 is at the limit
    #[arg(long, value_name = "SCORE", default_value_t = 0.0)]
    min_score: f32,
}

pub(crate) fn run(Args { verb, json, connection }: Args) -> anyhow::Result<()> {
    let (Verb::List(selection) | Verb::Watch(selection)) = &verb;
    let after = selection.common.after;
    let filter = Filter { min_score: selection.min_score, ..selection.common.filter() };
    connection.run(async |client| match verb {
        Verb::Watch(_) => remote::watch(client.watch_events(filter, after).await?, json).await,
        Verb::List(_) => {
            let page = async |after| {
                let request =
                    ListEventsRequest { filter: Some(filter.clone()), after, page_size: 0 };
                let page = client.monitor().list_events(request).await?.into_inner();
                Ok((page.events, page.cursor))
            };
            remote::list(after.unwrap_or(0), json, page).await
        }
    })
}
