//! How small a planted flaw is found, and its page.

use meltwatch_detect::{Description, Note};
use meltwatch_spc::DetectionCurve;
use serde::Serialize;

use crate::printable::{escaped, facts, printable};

/// The changes at the two ends of a plot, and its size in pixels.
const AXIS: [f64; 2] = [0.03, 2.0];
const PLOT: [f64; 2] = [600.0, 130.0];

/// The planted flaws of one width and depth.
///
/// A flaw's size is the change of the pool's area in it. At 0.25 the pool is 1.25 times as large as
/// it was, or smaller by that factor.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct FlawClass {
    /// Their diameter.
    pub width_mm: f32,
    /// Their number of layers.
    pub layers: u32,
    /// The size that is found nine times in ten, unless none of them was found.
    pub a90: Option<f64>,
    /// The size that is so with 95 % confidence, unless it is larger than any of them.
    pub a90_95: Option<f64>,
    /// Each one's pool as a share of its former area, and whether it was found.
    pub trials: Vec<(f64, bool)>,
    /// Over the logarithm of that share.
    #[serde(skip)]
    curve: Option<DetectionCurve>,
}

impl FlawClass {
    /// From `trials`, each with the logarithm of its pool's share of the former area.
    pub fn new(width_mm: f32, layers: u32, trials: Vec<(f64, bool)>) -> Self {
        let curve = DetectionCurve::fit(&Vec::from_iter(
            trials.iter().map(|&(change, found)| (change.abs(), found)),
        ));
        let [a90, a90_95] =
            [curve.map(|it| it.a90), curve.and_then(|it| it.a90_95)].map(|it| it.map(f64::exp_m1));
        let trials = trials.into_iter().map(|(change, found)| (change.exp(), found)).collect();
        Self { width_mm, layers, a90, a90_95, trials, curve }
    }

    /// As in "0.8 mm wide through 4 layers: a90/95 is a change of 14 % in the pool's area".
    pub fn headline(&self) -> String {
        let found = match self.a90_95 {
            _ if self.trials.is_empty() => "the build has no place for such a flaw".to_owned(),
            Some(size) => format!("a90/95 is a change of {:.0} % in the pool's area", 100.0 * size),
            None => "not even the strongest flaws are surely found".to_owned(),
        };
        format!(
            "{} mm wide through {}: {found}",
            self.width_mm,
            crate::finding::count(self.layers.into(), "layer")
        )
    }

    fn plot(&self) -> String {
        let x = |size: f64| 40.0 + PLOT[0] * (size / AXIS[0]).ln() / (AXIS[1] / AXIS[0]).ln();
        let y = |probability: f64| 10.0 + PLOT[1] * (1.0 - probability);
        let line = |[x1, y1, x2, y2]: [f64; 4], colour: &str| {
            format!(
                r#"<line x1="{x1:.1}" y1="{y1:.1}" x2="{x2:.1}" y2="{y2:.1}" stroke="{colour}"/>"#
            )
        };
        let label = |x: f64, y: f64, share: f64| {
            format!(
                r#"<text x="{x:.1}" y="{y:.1}" text-anchor="middle">{:.0} %</text>"#,
                100.0 * share
            )
        };
        let mut svg = String::new();
        for share in [0.0, 0.5, 0.9] {
            svg += &(line([x(AXIS[0]), y(share), x(AXIS[1]), y(share)], "#ccc")
                + &label(18.0, y(share) + 4.0, share));
        }
        for size in [0.05, 0.1, 0.2, 0.5, 1.0] {
            svg += &(line([x(size), y(0.0), x(size), y(1.0)], "#ccc")
                + &label(x(size), y(0.0) + 20.0, size));
        }
        for &(ratio, found) in &self.trials {
            let (x, y) = (x(ratio.ln().abs().exp_m1()), y(f64::from(u8::from(found))));
            let colour = if ratio > 1.0 { "#b2182b" } else { "#2166ac" };
            svg += &format!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="3" fill="{colour}"/>"#);
        }
        if let Some(curve) = self.curve {
            let sizes =
                (0..=100).map(|step| AXIS[0] * (AXIS[1] / AXIS[0]).powf(f64::from(step) / 100.0));
            let points = sizes
                .map(|size| format!("{:.1},{:.1} ", x(size), y(curve.probability(size.ln_1p()))));
            svg += &format!(
                r#"<polyline points="{}" fill="none" stroke="black"/>"#,
                String::from_iter(points)
            );
        }
        svg.extend(self.a90_95.map(|size| line([x(size), y(0.0), x(size), y(1.0)], "#2f855a")));
        format!(
            r#"<svg viewBox="0 0 650 170" font-size="12" role="img" aria-label="The probability of detection">{svg}</svg>"#
        )
    }
}

/// How small a flaw a model finds in one build.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Sensitivity {
    /// The build's name.
    pub build: String,
    /// The model's id.
    pub model: String,
    /// One for each width and depth.
    pub classes: Vec<FlawClass>,
    /// The indications that the build has without any planted flaw.
    pub indications_before: usize,
    /// How the build differs from training.
    pub notes: Vec<Note>,
    /// What the figures do not say.
    pub caveat: &'static str,
}

impl Sensitivity {
    /// Of the `build` with that name.
    pub fn new(
        build: &str,
        model: &Description,
        classes: Vec<FlawClass>,
        indications_before: usize,
        notes: Vec<Note>,
    ) -> Self {
        let caveat = "Planted flaws are not real ones. They only make the pool larger or smaller in the frames, and say \
                      nothing of how a pore or a lack of fusion would change it.";
        Self {
            build: build.to_owned(),
            model: model.id.clone(),
            classes,
            indications_before,
            notes,
            caveat,
        }
    }

    /// A page with the probability of detection of each class.
    pub fn html(&self) -> String {
        let mut body = format!(
            "<p class=\"verdict\">{}</p>\n<p>Each plot has the probability of detection over the change in the pool's area. \
             A dot is a planted flaw: at the top if it was found, red if its pool was larger and blue if smaller. The green \
             line is a90/95, the change that is found nine times in ten with 95 % confidence.</p>\n",
            self.caveat
        );
        for class in &self.classes {
            body += &format!(
                "<figure><h3>{}</h3>{}</figure>\n",
                escaped(class.headline()),
                class.plot()
            );
        }
        let own = [
            ("Model", self.model.clone()),
            ("Indications without planted flaws", self.indications_before.to_string()),
        ];
        body +=
            &facts(own.into_iter().chain(self.notes.iter().map(|note| ("Note", note.to_string()))));
        printable(&format!("Sensitivity on {}", self.build), &body)
    }
}
