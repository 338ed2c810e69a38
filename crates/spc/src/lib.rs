//! Statistical process control for profiles: PCA, Hotelling's T², control limits from kernel
//! density estimates, the I-MR chart, and agglomerative clustering.
//!
//! Phase I fits each of these once and returns a value that phase II only reads. The method is
//! that of S. Fathizadan, *Real-time Monitoring and Optimal Control for Smart Additive
//! Manufacturing*, Arizona State University, 2022, chapters 5 and 6.
//!
//! ```
//! use meltwatch_spc::{Covariance, Hotelling, Kde, Rows};
//!
//! // A process in control, whose two variables move together.
//! let wave = |i: usize| [(0.7 * i as f32).sin(), (0.7 * i as f32).sin() + 0.1 * (1.9 * i as f32).cos()];
//! let samples: Vec<f32> = (0..1000).flat_map(wave).collect();
//! let (fitted, held_out) = samples.split_at(1000);
//!
//! let chart = Hotelling::fit(Rows::new(fitted, 2)?, 2, Covariance::Sample)?;
//! let t2: Vec<f64> = held_out.chunks(2).map(|row| chart.t2(row).into()).collect();
//! let limit = Kde::fit(&t2)?.quantile(0.99);
//!
//! // Each variable is in its usual range, but they have parted.
//! assert!(f64::from(chart.t2(&[0.5, -0.5])) > limit);
//! # Ok::<(), meltwatch_spc::SpcError>(())
//! ```

mod dendrogram;
mod detection;
mod error;
mod hotelling;
mod individuals;
mod kde;
mod pca;
mod rate;
mod reduce;
mod regression;
mod rows;

pub use dendrogram::{Dendrogram, Linkage};
pub use detection::DetectionCurve;
pub use error::SpcError;
pub use hotelling::{Covariance, Hotelling};
pub use individuals::IndividualsChart;
pub use kde::Kde;
pub use pca::Pca;
pub use rate::{Rate, area_under_roc, quantile};
#[doc(hidden)]
pub use regression::{Prior, Regression};
pub use rows::Rows;
#[doc(hidden)]
pub use rows::dot;
