//! Pictures of what meltwatch found: the training report, the build report, the live dashboard's
//! page and a point cloud of events.
//!
//! Each page is one self-contained HTML file that makes no outside request.
//!
//! ```
//! use meltwatch_detect::{Description, LayerDigest, LayerSummary, Verdict};
//! use meltwatch_report::BuildReport;
//!
//! let mut digest = LayerDigest::default();
//! digest.push(&Verdict { layer: 1, last_frame: 9, ..Verdict::default() });
//!
//! let mut report = BuildReport::new("bracket-7", &Description::default());
//! report.add_layer(LayerSummary { layer: 1, ..LayerSummary::default() }, digest);
//! assert!(report.html().contains("bracket-7"));
//! ```

mod alarms;
mod bounds;
mod build;
mod cloud;
mod dendrogram;
mod events;
mod finding;
mod layers;
#[doc(hidden)]
pub mod page;
mod part;
mod places;
mod printable;
mod sensitivity;
mod training;

pub use build::BuildReport;
pub use cloud::PointCloud;
pub use page::{dashboard_html, token_request_html};
pub use part::{Origin, part_html};
pub use sensitivity::{FlawClass, Sensitivity};
pub use training::{training_html, training_report};
