//! Handing over advice that was drawn from a table: as text or JSON, and as a page.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Context;
use serde::Serialize;

use crate::output::{cannot_write, print_json, print_line, write_file};

#[derive(clap::Args)]
pub(super) struct AnswerArgs {
    /// The page to write: an .html file, or a folder for it [default: the current folder]
    #[arg(long, value_name = "PATH")]
    out: Option<PathBuf>,

    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

/// One piece of advice in each of its forms.
pub(super) struct Answer<'a, T> {
    /// The subcommand, which names the page.
    pub(super) kind: &'static str,
    pub(super) advice: &'a T,
    pub(super) html: String,
    pub(super) headline: String,
    pub(super) problem: Option<&'a str>,
    /// Labelled lines of text.
    pub(super) details: Vec<(String, String)>,
    pub(super) warnings: &'a [String],
}

#[derive(Serialize)]
struct WithPage<'a, T> {
    #[serde(flatten)]
    advice: &'a T,
    report: Option<String>,
}

impl AnswerArgs {
    pub(super) fn give(&self, table: &Path, answer: Answer<impl Serialize>) -> anyhow::Result<()> {
        let report = match self.write_page(table, answer.kind, &answer.html) {
            Ok(path) => Some(path.display().to_string()),
            // Nobody asked for a page in this folder, so the answer does not hang on it.
            Err(error) if self.out.is_none() => {
                tracing::warn!("{error:#}; name another place with --out");
                None
            }
            Err(error) => return Err(error),
        };
        if self.json {
            return print_json(&WithPage { advice: answer.advice, report });
        }
        print_line(format_args!("{}.", answer.headline))?;
        answer.problem.map_or(Ok(()), print_line)?;
        let notes = answer.warnings.iter().map(|warning| ("Caution", warning));
        let details = answer.details.iter().map(|(label, text)| (label.as_str(), text));
        let mut lines = details.chain(notes).chain(report.iter().map(|path| ("Report", path)));
        lines.try_for_each(|(label, text)| print_line(format_args!("{label:<12} {text}")))
    }

    fn write_page(&self, table: &Path, kind: &str, html: &str) -> anyhow::Result<PathBuf> {
        let is_page = |path: &Path| {
            path.extension()
                .is_some_and(|end| ["html", "htm"].iter().any(|e| end.eq_ignore_ascii_case(e)))
        };
        let mut name = table.file_stem().unwrap_or_default().to_owned();
        name.push(format!(".{kind}.html"));
        let path = match &self.out {
            Some(page) if is_page(page) => page.clone(),
            Some(folder) => folder.join(name),
            None => name.into(),
        };
        path.parent().map_or(Ok(()), fs::create_dir_all).with_context(|| cannot_write(&path))?;
        write_file(&path, html)?;
        Ok(path)
    }
}

/// What a page calls its table.
pub(super) fn name_of(table: &Path) -> String {
    table.file_name().unwrap_or_default().to_string_lossy().into_owned()
}
