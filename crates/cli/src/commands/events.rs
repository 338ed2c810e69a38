//! `events`: the quality record of a running service.

use meltwatch_api::v1::{Filter, ListEventsRequest, add_mark_request::Subject};

use super::remote::{self, ConnectionArgs, MarkArgs, SelectionArgs};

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
    /// Say whether an event was a real fault
    #[command(after_help = "Example:\n  meltwatch events mark 1200 real --trouble spatter")]
    Mark {
        /// The event's number, printed as #N
        sequence: u64,

        #[command(flatten)]
        mark: MarkArgs,
    },
}

#[derive(clap::Args)]
struct Selection {
    #[command(flatten)]
    common: SelectionArgs,

    /// Only events whose highest score is at least this; 0 is typical and 1 is at the limit
    #[arg(long, value_name = "SCORE", default_value_t = 0.0)]
    min_score: f32,
}

impl Selection {
    fn filter(&self) -> Filter {
        Filter { min_score: self.min_score, ..self.common.filter() }
    }
}

pub(crate) fn run(Args { verb, json, connection }: Args) -> anyhow::Result<()> {
    connection.run(async |client| match verb {
        Verb::Watch(selection) => {
            remote::watch(
                client.watch_events(selection.filter(), selection.common.after).await?,
                json,
            )
            .await
        }
        Verb::List(selection) => {
            let page = async |after| {
                let request =
                    ListEventsRequest { filter: Some(selection.filter()), after, page_size: 0 };
                let page = client.monitor().list_events(request).await?.into_inner();
                Ok((page.events, page.cursor))
            };
            remote::list(selection.common.after.unwrap_or(0), json, page).await
        }
        Verb::Mark { sequence, mark } => {
            mark.send(Subject::EventSequence(sequence), (&connection, &client), json).await
        }
    })
}
