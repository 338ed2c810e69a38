//! `alarms`: following and acting on the alarms of a running service.

use std::time::Duration;

use anyhow::Context;
use meltwatch_api::v1::{self, AlarmChange, Filter, add_mark_request::Subject};
use meltwatch_api::{Client, ClientError};

use super::remote::{self, ConnectionArgs, MarkArgs, SelectionArgs, SignatureArgs};

#[derive(clap::Args)]
#[command(after_help = "Example:\n  meltwatch alarms watch --to http://127.0.0.1:50051")]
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
    /// Print the active alarms, or with --after the history of changes
    #[command(after_help = "Example:\n  meltwatch alarms list --after 0 --json")]
    List(Selection),
    /// Print the active alarms and then each change, resuming by itself after an outage
    #[command(after_help = "Example:\n  meltwatch alarms watch --severity critical")]
    Watch(Selection),
    /// Record that a person has seen an alarm
    #[command(
        after_help = "Example:\n  meltwatch alarms ack 7 --by kim --comment 'window cleaned'"
    )]
    Ack {
        #[command(flatten)]
        action: Action,

        /// The number of the change that was seen; refused if a newer or worse fault has come since
        #[arg(long, value_name = "CHANGE")]
        seen: Option<u64>,
    },
    /// Say whether the event or indication behind an alarm was a real fault
    #[command(after_help = "Example:\n  meltwatch alarms mark 7 false --comment 'a new powder'")]
    Mark {
        /// The alarm's id
        id: u64,

        #[command(flatten)]
        mark: MarkArgs,
    },
    /// Shelve an alarm: put it aside for a time, as when its cause is known
    #[command(after_help = "Example:\n  meltwatch alarms shelve 7 --for 30m --by kim")]
    Shelve {
        #[command(flatten)]
        action: Action,

        /// For how long, such as 90s or 2h; 0s brings it back
        #[arg(long = "for", value_name = "TIME", default_value = "1h")]
        #[arg(value_parser = humantime::parse_duration)]
        duration: Duration,
    },
}

#[derive(clap::Args)]
struct Selection {
    #[command(flatten)]
    common: SelectionArgs,

    /// Only alarms at least this severe
    #[arg(long, value_enum, default_value = "warning")]
    severity: Severity,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Severity {
    Warning,
    Critical,
}

impl Selection {
    fn filter(&self) -> Filter {
        let severity = match self.severity {
            Severity::Warning => v1::Severity::Warning,
            Severity::Critical => v1::Severity::Critical,
        };
        Filter { min_severity: severity.into(), ..self.common.filter() }
    }
}

#[derive(clap::Args)]
struct Action {
    /// The alarm's id
    id: u64,

    #[command(flatten)]
    signature: SignatureArgs,
}

pub(crate) fn run(Args { verb, json, connection }: Args) -> anyhow::Result<()> {
    let print = |change: Option<AlarmChange>| {
        remote::print(&change.context("the service's answer is empty")?, json)
    };
    connection.run(async |client| match verb {
        Verb::List(selection) => list(&client, &selection, json).await,
        Verb::Watch(selection) => {
            let changes = client.watch_alarms(selection.filter(), selection.common.after).await?;
            remote::watch(changes, json).await
        }
        Verb::Mark { id, mark } => {
            mark.send(Subject::AlarmId(id), (&connection, &client), json).await
        }
        Verb::Ack { action: Action { id, signature }, seen } => {
            let (by, comment) = signature.by_and_comment(&connection);
            let request = v1::AcknowledgeAlarmRequest { id, by, comment };
            print(client.acknowledge(request, seen).await?.change)
        }
        Verb::Shelve { action: Action { id, signature }, duration } => {
            let duration_s = duration.as_secs_f64().ceil() as u32;
            let (by, comment) = signature.by_and_comment(&connection);
            let request = v1::ShelveAlarmRequest { id, by, comment, duration_s };
            let answer = client.operator().shelve_alarm(request).await;
            print(answer.map_err(ClientError::from)?.into_inner().change)
        }
    })
}

async fn list(client: &Client, selection: &Selection, json: bool) -> anyhow::Result<()> {
    let page = async |after| {
        let (mut monitor, filter) = (client.monitor(), Some(selection.filter()));
        if selection.common.after.is_none() {
            let request = v1::ListActiveAlarmsRequest { filter };
            let active = monitor.list_active_alarms(request).await?.into_inner();
            return Ok((active.changes, active.cursor));
        }
        let request = v1::ListAlarmsRequest { filter, after, page_size: 0 };
        let history = monitor.list_alarms(request).await?.into_inner();
        Ok((history.changes, history.cursor))
    };
    remote::list(selection.common.after.unwrap_or(0), json, page).await
}
