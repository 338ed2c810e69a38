//! The `meltwatch` command line.

fn main() {}
