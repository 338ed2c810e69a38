//! Pages that need no script, and print on one sheet.

const STYLE: &str = include_str!("../assets/markup/printable.css");

/// `text` as the content of an element.
pub(crate) fn escaped(text: impl ToString) -> String {
    text.to_string().replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

/// A list of terms, each with its text.
pub(crate) fn facts<'a>(facts: impl IntoIterator<Item = (&'a str, String)>) -> String {
    let rows =
        facts.into_iter().map(|(term, text)| format!("<dt>{term}</dt><dd>{}</dd>", escaped(text)));
    format!("<dl>{}</dl>\n", String::from_iter(rows))
}

/// A whole page around a `body` in which all text has been escaped.
pub(crate) fn printable(title: &str, body: &str) -> String {
    format!(
        r#"<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{title}</title>
<style>{STYLE}</style>
</head>
<body>
<h1>{title}</h1>
{body}</body>
</html>
"#,
        title = escaped(title)
    )
}
