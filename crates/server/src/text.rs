//! The limits on text that callers supply.

use crate::refusal::{Reason, Refusal};

const MAX_NAME_BYTES: usize = 128;
const MAX_COMMENT_BYTES: usize = 1024;

pub(crate) fn check_name(field: &str, name: &str) -> Result<(), Refusal> {
    check_text(&format!("`{field}`"), name)
}

/// Names are printed in terminals and logs, where control characters could forge lines.
fn check_text(field: &str, name: &str) -> Result<(), Refusal> {
    if name.chars().any(char::is_control) {
        return Err(Reason::Invalid.because(format!("{field} has a control character")));
    }
    check_length(field, name, MAX_NAME_BYTES)
}

pub(crate) fn require_name(field: &str, name: &str) -> Result<(), Refusal> {
    if name.trim().is_empty() {
        return Err(Reason::Invalid.because(format!("`{field}` is required")));
    }
    check_name(field, name)
}

/// Who has acted: `by`, or else the holder of the `token`. A person reads these refusals.
pub(crate) fn signature(by: String, token: &str, comment: &str) -> Result<String, Refusal> {
    let by = if by.trim().is_empty() { token.to_owned() } else { by };
    if by.is_empty() {
        return Err(Reason::Invalid.because("a name is needed, to record who did this"));
    }
    check_text("the name", &by)?;
    check_length("the comment", comment, MAX_COMMENT_BYTES)?;
    Ok(by)
}

fn check_length(field: &str, text: &str, limit: usize) -> Result<(), Refusal> {
    match text.len() {
        bytes if bytes > limit => {
            Err(Reason::Invalid
                .because(format!("{field} has {bytes} bytes, and the limit is {limit}")))
        }
        _ => Ok(()),
    }
}
