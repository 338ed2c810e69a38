//! What a scenario can set.

pub(crate) mod daq;
pub(crate) mod machine;
pub(crate) mod melt;
pub(crate) mod part;
