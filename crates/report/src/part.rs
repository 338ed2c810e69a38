//! The printable record of one part.

use meltwatch_alarms::{PartRecord, PartVerdict};
use meltwatch_detect::Note;

use crate::page::base64;
use crate::printable::{escaped, facts, printable};

/// What a verdict came from.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Origin {
    /// The build's name.
    pub build: String,
    /// The model's id.
    pub model_id: String,
    /// The SHA-256 of its file.
    pub model_sha256: String,
    /// That of the policy's settings.
    pub policy_sha256: String,
}

impl Origin {
    /// With the hashes of the model and of the policy.
    pub fn new(build: &str, model_id: &str, [model_sha256, policy_sha256]: [String; 2]) -> Self {
        Self { build: build.to_owned(), model_id: model_id.to_owned(), model_sha256, policy_sha256 }
    }
}

/// A page to print and sign. `pictures` are PNG files, for the first of the part's indications.
pub fn part_html(
    part: &PartRecord,
    pictures: &[Option<Vec<u8>>],
    notes: &[Note],
    origin: &Origin,
) -> String {
    let title = match part.verdict {
        PartVerdict::Clear => "Clear",
        PartVerdict::Inspect => "Inspect",
        _ => "Not assessed",
    };
    let mut body = format!(
        "<p class=\"verdict {}\"><b>{title}</b>{}.</p>\n",
        part.verdict.name(),
        escaped(&part.reason)
    );
    let (counts, unknown) = (&part.counts, || "not known".to_owned());
    let extent = [
        ("Coverage", format!("{} % of its track was judged", (1e3 * part.coverage).floor() / 10.0)),
        (
            "Layers seen",
            part.track.layers.map_or_else(unknown, |[first, last]| format!("{first} to {last}")),
        ),
        (
            "Place",
            counts
                .x_mm
                .zip(counts.y_mm)
                .map_or_else(unknown, |(x, y)| format!("x {x} mm, y {y} mm")),
        ),
        ("Signals", format!("{} of {} windows", counts.signals, counts.windows)),
    ];
    let name = (!part.name.is_empty()).then(|| ("Name", part.name.clone()));
    let lasers = part
        .lasers
        .iter()
        .map(|it| ("Laser", format!("{}: {:.0} % of it", it.camera, 100.0 * it.share)));
    body += &facts(name.into_iter().chain(extent).chain(lasers));
    if !part.indications.is_empty() {
        body += "<h2>Indications</h2>\n<p><small>Each picture shows 5 mm around one, from above, through its \
                 layers. Red is more than expected, blue is less, and grey was not scanned or not judged. \
                 A strength of 1 is the limit.</small></p>\n<ol>\n";
        for (at, found) in part.indications.iter().enumerate() {
            let picture = pictures.get(at).into_iter().flatten().map(|png| {
                format!(
                    "<figure class=\"residuals\"><img alt=\"The residuals around it\" src=\"data:image/png;base64,{}\">\
                     <figcaption><small>Pool area</small><small>Light</small><small>Score</small></figcaption></figure>",
                    base64(png)
                )
            });
            body += &format!(
                "<li>{}. Strength {:.1}.{}</li>\n",
                escaped(found),
                found.strength,
                String::from_iter(picture)
            );
        }
        body += "</ol>\n";
    }
    body += "<h2>What it rests on</h2>\n";
    let sources = [
        ("Model", format!("{}, SHA-256 {}", origin.model_id, origin.model_sha256)),
        ("Policy", format!("SHA-256 {}", origin.policy_sha256)),
        ("Input files", "Listed in verdict.json".to_owned()),
        ("Made with", format!("meltwatch {}", env!("CARGO_PKG_VERSION"))),
    ];
    let kind = |note: &Note| if note.topic.is_warning() { "Warning" } else { "Note" };
    body += &facts(sources.into_iter().chain(notes.iter().map(|it| (kind(it), it.to_string()))));
    body += "<p><small>An indication marks an unusual process, not a proven flaw. A flaw that leaves no trace in the \
             melt pool is not seen.</small></p>\n<p class=\"signature\">Name, date and signature</p>\n";
    printable(&format!("Part {} of {}", counts.part, origin.build), &body)
}
