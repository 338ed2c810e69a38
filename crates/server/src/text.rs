//! The limits on text that callers supply.

use crate::refusal::{Reason, Refusal};

const MAX_NAME_BYTES: usize = 128;
const MAX_COMMENT_BYTES: usize = 1024;

/// Names are printed in terminals and logs, where control characters could forge lines.
pub(crate) fn check_name(field: &str, name: &str) -> Result<(), Refusal> {
    if name.chars().any(char::is_control) {
        return Err(Reason::Invalid.because(format!("`{field}` has a control character")));
    }
    check_length(field, name, MAX_NAME_BYTES)
}

pub(crate) fn require_name(field: &str, name: &str) -> Result<(), Refusal> {
    if name.trim().is_empty() {
        return Err(Reason::Invalid.because(format!("`{field}` is required")));
    }
    check_name(field, name)
}

pub(crate) fn check_comment(comment: &str) -> Result<(), Refusal> {
    check_length("comment", comment, MAX_COMMENT_BYTES)
}

fn check_length(field: &str, text: &str, limit: usize) -> Result<(), Refusal> {
    match text.len() {
        bytes if bytes > limit => Err(Reason::Invalid
            .because(format!("`{field}` has {bytes} bytes, and the limit is {limit}"))),
        _ => Ok(()),
    }
}
