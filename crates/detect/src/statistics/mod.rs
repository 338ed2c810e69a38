//! From a window's pictures to numbers: what the network says, and the statistics made of that.

mod attention;
mod baselines;
mod cpu_engine;
mod engine;
mod features;
mod odds;
mod reference;
mod trimmed_mean;
mod window;

pub(crate) use self::attention::attention_picture;
pub use self::baselines::{BaselineScores, BaselineStatistics, Baselines};
pub use self::cpu_engine::CpuEngine;
pub use self::engine::{Class, DeviceKind, Engine, EngineError, Readout, Readouts};
pub use self::features::{FeatureMeter, PoolFeatures};
pub use self::odds::OddsRule;
pub use self::reference::Reference;
pub(crate) use self::trimmed_mean::{trimmed_mean, trimmed_means};
pub(crate) use self::window::laser_departure;
pub use self::window::{Measurement, Statistics, Window};
