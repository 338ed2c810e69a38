//! What the pages of advice share: the header, the conclusion and a row of figures.

use meltwatch_report::page::Page;
use serde::Serialize;
use serde_json::json;

/// A [`Page`] from files in `assets`: its markup, then its scripts, each after those it imports.
macro_rules! page {
    ($markup:literal, $($script:literal),+) => {
        meltwatch_report::page::Page {
            body: concat!(
                $crate::page::asset!("advice.html"),
                "<main>\n",
                $crate::page::asset!("conclusion.html"),
                $crate::page::asset!($markup),
                "</main>\n"
            ),
            modules: &[
                meltwatch_report::page::REPORT_MODULE,
                $crate::page::asset!("advice.js"),
                $($crate::page::asset!($script)),+
            ],
        }
    };
}

macro_rules! asset {
    ($name:literal) => {
        include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/assets/", $name))
    };
}

pub(crate) use {asset, page};

/// What a page opens with.
pub(crate) struct Summary<'a> {
    /// Such as "Dwell advice".
    pub(crate) kind: &'static str,
    /// The table or build that the advice is drawn from.
    pub(crate) name: &'a str,
    /// The answer in one line.
    pub(crate) headline: String,
    /// Why there is no answer.
    pub(crate) problem: Option<&'a str>,
    pub(crate) warnings: &'a [String],
}

impl Summary<'_> {
    /// The whole page. Its script gets `data` from `openAdvice()`.
    pub(crate) fn render(&self, page: &Page, data: &impl Serialize) -> String {
        let problem = self.problem.map(|text| ("attention", text));
        let warnings = self.warnings.iter().map(|text| ("caution", text.as_str()));
        let findings: Vec<_> = problem.into_iter().chain(warnings).collect();
        let conclusion = json!({
            "level": findings.first().map_or("good", |&(level, _)| level),
            "headline": self.headline,
            "findings": Vec::from_iter(
                findings.iter().map(|(level, text)| json!({ "level": level, "text": text }))
            ),
        });
        page.render(&(self.kind, self.name, conclusion, data))
    }
}
