//! Reads builds from disk through the public API. Files written by other programs are checked in
//! the workspace's `tests/python`.

mod commands;
mod completeness;
mod containers;
mod damage;
mod formats;
mod layouts;
mod mangled;
mod measured;
mod support;
