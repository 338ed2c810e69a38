//! The real service on free loopback ports, with the demo model and simulated frames.

mod access;
mod alarms;
mod ingest;
mod operation;
mod overload;
mod parts;
mod recovery;
mod streams;
mod support;
