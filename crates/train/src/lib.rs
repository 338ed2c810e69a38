//! Phase I: from recorded builds to a model.
