//! Joins a page's markup, style, scripts and data into one file.

use std::collections::BTreeMap;
use std::io;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use meltwatch_detect::Diagnosis;
use serde::Serialize;

macro_rules! assets {
    ($($name:literal),+) => { &[$(include_str!(concat!("../assets/", $name))),+] };
}

const STYLE: &str = concat!(
    include_str!("../vendor/uplot/uPlot.min.css"),
    include_str!("../assets/markup/style.css"),
    include_str!("../assets/markup/parts.css"),
    include_str!("../assets/markup/dashboard.css"),
    include_str!("../assets/markup/media.css")
);
const UPLOT: &str = concat!(
    "/*\n",
    include_str!("../vendor/uplot/LICENSE"),
    "*/\n",
    include_str!("../vendor/uplot/uPlot.iife.min.js")
);
const SHARED_MODULES: &[&str] = assets!("dom.js", "format.js", "pictures.js", "charts.js");
/// The browser itself then refuses any request but to the page's own service.
const POLICY: &str = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; \
                      img-src data:; connect-src 'self'";

/// The module that reads a page's data and shows its conclusion.
pub const REPORT_MODULE: &str = include_str!("../assets/report.js");

pub struct Page {
    pub body: &'static str,
    /// Each after those that it imports.
    pub modules: &'static [&'static str],
}

pub(crate) const TRAINING: Page = Page {
    body: include_str!("../assets/markup/training.html"),
    modules: assets!("report.js", "training.js"),
};
pub(crate) const BUILD: Page = Page {
    body: include_str!("../assets/markup/build.html"),
    modules: assets!(
        "report.js",
        "control.js",
        "colours.js",
        "zoom.js",
        "map.js",
        "layers.js",
        "solid.js",
        "findings.js",
        "part-table.js",
        "events.js",
        "trends.js",
        "build.js"
    ),
};
const DASHBOARD: Page = Page {
    body: concat!(
        include_str!("../assets/markup/dashboard.html"),
        include_str!("../assets/markup/token.html")
    ),
    modules: assets!(
        "control.js",
        "colours.js",
        "zoom.js",
        "map.js",
        "findings.js",
        "dashboard/service.js",
        "dashboard/forms.js",
        "dashboard/token.js",
        "dashboard/links.js",
        "dashboard/actions.js",
        "dashboard/alarms.js",
        "dashboard/cameras.js",
        "dashboard/live.js",
        "dashboard/marks.js",
        "dashboard/evidence.js",
        "dashboard/history.js",
        "dashboard/builds.js",
        "dashboard/main.js"
    ),
};
const LOCKED: Page = Page {
    body: concat!(
        include_str!("../assets/markup/locked.html"),
        include_str!("../assets/markup/token.html")
    ),
    modules: assets!(
        "dashboard/service.js",
        "dashboard/forms.js",
        "dashboard/token.js",
        "dashboard/locked.js"
    ),
};

/// The live dashboard. It holds nothing about any build, and asks the service that served it.
pub fn dashboard_html() -> String {
    DASHBOARD.render(&trouble_titles())
}

/// Stands in for a page that needs a token: it asks for one, and fetches its own address with it.
pub fn token_request_html() -> String {
    LOCKED.render(&())
}

/// The title of each diagnosis, by its name.
pub(crate) fn trouble_titles() -> BTreeMap<&'static str, &'static str> {
    Diagnosis::ALL.iter().map(|trouble| (trouble.name(), trouble.title())).collect()
}

impl Page {
    /// All text from users travels in `data`, which the scripts only ever show as text.
    pub fn render(&self, data: &impl Serialize) -> String {
        let mut page = TextOnly(Vec::from(format!(
            r#"<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>meltwatch</title>
<style>{STYLE}</style>
</head>
<body>
{body}<script type="application/json" id="data">"#,
            body = self.body
        )));
        // Straight into the page: the data runs to megabytes, and each copy adds to the peak.
        serde_json::to_writer(&mut page, data).expect("a page's data has only text for keys");
        let mut page = String::from_utf8(page.0).expect("JSON is UTF-8");
        page.extend(["</script>\n<script>", UPLOT, "</script>\n<script type=\"module\">"]);
        page.extend(
            SHARED_MODULES.iter().chain(self.modules).map(|module| without_imports(module)),
        );
        page + "</script>\n</body>\n</html>\n"
    }
}

/// Takes JSON and escapes each `<`, so that no string can end its element or open a comment in it.
struct TextOnly(Vec<u8>);

impl io::Write for TextOnly {
    fn write(&mut self, json: &[u8]) -> io::Result<usize> {
        // Nearly all is pictures in Base64, and this first look is fast.
        match json.contains(&b'<') {
            true => self
                .0
                .extend(Vec::from_iter(json.split(|&byte| byte == b'<')).join(&br"\u003c"[..])),
            false => self.0.extend_from_slice(json),
        }
        Ok(json.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Joined into one, the modules share a scope and have nothing left to import.
fn without_imports(module: &str) -> String {
    let mut in_import = false;
    let code = module.split_inclusive('\n').filter(|line| {
        let skip = in_import || line.starts_with("import ");
        in_import = skip && !line.trim_end().ends_with(';');
        !skip
    });
    code.collect()
}

/// How pictures and long arrays travel in a page's data.
pub fn base64(bytes: &[u8]) -> String {
    STANDARD.encode(bytes)
}
