//! Names the trouble behind a signal, from how the pool differs from the expected one.

mod symptoms;
mod trouble;

pub(crate) use self::symptoms::Diagnoser;
pub use self::trouble::Trouble;
