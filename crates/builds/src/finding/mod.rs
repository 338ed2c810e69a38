//! Finds a build's files, and which of them make up each layer.

pub(crate) mod clip;
pub(crate) mod folder;
pub(crate) mod job;
pub(crate) mod layout;
pub(crate) mod missing;
pub(crate) mod pieces;
pub(crate) mod recording;
pub(crate) mod scan_plan;
pub(crate) mod stacks;
pub(crate) mod table_choice;
pub(crate) mod walk;
