//! What the commands that call a service have in common.

use std::env;
use std::fmt::Display;
use std::path::{Path, PathBuf};

use anyhow::Context;
use clap::builder::PossibleValuesParser;
use meltwatch_api::v1::{AddMarkRequest, Cursor, Filter, add_mark_request::Subject};
use meltwatch_api::{Client, ClientError, ClientOptions, Subscription, Update};
use meltwatch_builds::read_text;
use meltwatch_detect::Diagnosis;
use meltwatch_frames::Judgement;
use serde::Serialize;

use crate::output::{print_json, print_line};

const TOKEN_VARIABLE: &str = "MELTWATCH_TOKEN";

#[derive(clap::Args)]
#[command(next_help_heading = "Connection")]
pub(super) struct ConnectionArgs {
    /// The service's address
    #[arg(long, global = true, env = "MELTWATCH_TO", value_name = "URL")]
    #[arg(default_value = "http://127.0.0.1:50051")]
    to: String,

    /// A file that holds the bearer token; or put the token itself in MELTWATCH_TOKEN
    #[arg(long, global = true, env = "MELTWATCH_TOKEN_FILE", value_name = "FILE")]
    token_file: Option<PathBuf>,

    /// Trust a service whose certificate this authority signed
    #[arg(long, global = true, env = "MELTWATCH_CA", value_name = "PEM")]
    ca: Option<PathBuf>,

    /// This client's certificate, for mutual TLS
    #[arg(long, global = true, env = "MELTWATCH_CERT", value_name = "PEM", requires = "key")]
    cert: Option<PathBuf>,

    /// Its private key
    #[arg(long, global = true, env = "MELTWATCH_KEY", value_name = "PEM", requires = "cert")]
    key: Option<PathBuf>,
}

impl ConnectionArgs {
    pub(super) fn has_token(&self) -> bool {
        self.token_file.is_some() || env::var_os(TOKEN_VARIABLE).is_some()
    }

    /// Connects, and runs `calls` to their end.
    pub(super) fn run(
        &self,
        calls: impl AsyncFnOnce(Client) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let mut options = ClientOptions::new(&self.to);
        options.token = secret(self.token_file.as_deref(), TOKEN_VARIABLE)?;
        if let Some(ca) = &self.ca {
            options.load_ca(ca)?;
        }
        if let (Some(cert), Some(key)) = (&self.cert, &self.key) {
            options.load_identity(cert, key)?;
        }
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        runtime.block_on(async { calls(Client::connect(&options).await?).await })
    }
}

/// A secret is never a flag's value, which every user of the host could see.
pub(super) fn secret(file: Option<&Path>, variable: &str) -> anyhow::Result<Option<String>> {
    let text = match (file, env::var(variable)) {
        (Some(file), _) => read_text(file)?,
        (None, Ok(text)) => text,
        (None, Err(env::VarError::NotPresent)) => return Ok(None),
        (None, Err(env::VarError::NotUnicode(_))) => anyhow::bail!("{variable} is not text"),
    };
    Ok(Some(text.trim_end().to_owned()))
}

#[derive(clap::Args)]
pub(super) struct SelectionArgs {
    /// Begin after the entry with this number, printed as #N; 0 is the start of the journal
    #[arg(long, value_name = "SEQUENCE")]
    pub(super) after: Option<u64>,

    /// Only this printer
    #[arg(long, value_name = "NAME")]
    machine: Option<String>,

    /// Only this build
    #[arg(long, value_name = "NAME")]
    build: Option<String>,
}

impl SelectionArgs {
    pub(super) fn filter(&self) -> Filter {
        let [machine, build] =
            [&self.machine, &self.build].map(|name| name.clone().unwrap_or_default());
        Filter { machine, build, ..Filter::default() }
    }
}

#[derive(clap::Args)]
pub(super) struct SignatureArgs {
    /// Who; by default $USER, $LOGNAME, the name of the token, or else "operator"
    #[arg(long, value_name = "NAME")]
    by: Option<String>,

    /// What was found or done
    #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
    comment: String,
}

impl SignatureArgs {
    /// The name is empty if the service is to put in that of the token.
    pub(super) fn by_and_comment(self, connection: &ConnectionArgs) -> (String, String) {
        let is_name = |name: &String| !name.trim().is_empty();
        let login = || ["USER", "LOGNAME"].into_iter().flat_map(env::var).find(is_name);
        let unnamed = if connection.has_token() { "" } else { "operator" };
        (self.by.or_else(login).filter(is_name).unwrap_or_else(|| unnamed.to_owned()), self.comment)
    }
}

#[derive(clap::Args)]
pub(super) struct MarkArgs {
    /// Whether it was a fault
    #[arg(value_parser = PossibleValuesParser::new(Judgement::ALL.iter().map(|it| it.name())))]
    judgement: String,

    /// The trouble that was found
    #[arg(long, value_parser = PossibleValuesParser::new(Diagnosis::ALL.iter().map(|it| it.name())))]
    trouble: Option<String>,

    #[command(flatten)]
    signature: SignatureArgs,
}

impl MarkArgs {
    /// Marks the `subject`, and prints the mark.
    pub(super) async fn send(
        self,
        subject: Subject,
        (connection, client): (&ConnectionArgs, &Client),
        json: bool,
    ) -> anyhow::Result<()> {
        let (by, comment) = self.signature.by_and_comment(connection);
        let (judgement, trouble) = (self.judgement, self.trouble.unwrap_or_default());
        let request = AddMarkRequest { subject: Some(subject), judgement, trouble, comment, by };
        let answer = client.review().add_mark(request).await.map_err(ClientError::from)?;
        print(&answer.into_inner().mark.context("the service's answer is empty")?, json)
    }
}

pub(super) fn print(entry: &(impl Serialize + Display), json: bool) -> anyhow::Result<()> {
    if json { print_json(entry) } else { print_line(entry) }
}

/// Prints page after page, up to the journal's end.
pub(super) async fn list<T: Serialize + Display>(
    mut after: u64,
    json: bool,
    mut page: impl AsyncFnMut(u64) -> Result<(Vec<T>, Option<Cursor>), ClientError>,
) -> anyhow::Result<()> {
    let mut is_empty = true;
    loop {
        let (entries, cursor) = page(after).await?;
        let cursor = cursor.unwrap_or_default();
        if cursor.lost > 0 {
            warn_of_loss(cursor.lost);
        }
        entries.iter().try_for_each(|entry| print(entry, json))?;
        is_empty &= entries.is_empty();
        if !cursor.more {
            if is_empty && !json {
                // Not on standard output, where each line is an entry.
                eprintln!("There are none.");
            }
            return Ok(());
        }
        after = cursor.after;
    }
}

/// Prints entries as they come, for ever.
pub(super) async fn watch<T: Serialize + Display>(
    mut subscription: Subscription<T>,
    json: bool,
) -> anyhow::Result<()> {
    tracing::info!("watching; Ctrl-C ends it");
    loop {
        match subscription.next().await? {
            Update::Entry(entry) => print(&entry, json)?,
            Update::Lost(count) => warn_of_loss(count),
            Update::Interrupted(error) => tracing::warn!("{error}; trying again"),
            Update::Resumed => tracing::info!("the service is back"),
        }
    }
}

fn warn_of_loss(count: u64) {
    tracing::warn!("{count} entries are missing here: retention has removed them");
}
