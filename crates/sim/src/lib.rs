//! Simulated builds with known faults.
