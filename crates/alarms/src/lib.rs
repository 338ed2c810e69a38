//! The alarm life cycle and the journal.
