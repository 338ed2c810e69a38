//! Numbers and lists as sentences give them.

/// Four significant digits, without zeros at the end.
pub fn short(value: f64) -> String {
    let rounded: f64 = format!("{value:.3e}").parse().unwrap_or(value);
    match rounded.abs() {
        0.0 => "0".into(),
        1e-4..1e9 => rounded.to_string(),
        _ => format!("{rounded:e}"),
    }
}

/// Never rounds a share up to all.
pub fn percent(share: f64) -> String {
    let rounded = (1e4 * share).round() / 100.0;
    format!("{} %", if share < 1.0 { rounded.min(99.99) } else { rounded })
}

/// The first few of `items`, and how many more there are.
pub(crate) fn some_of(items: &[String]) -> String {
    const SHOWN: usize = 4;
    match items.split_at_checked(SHOWN) {
        Some((shown, rest @ [_, ..])) => format!("{} and {} more", shown.join(", "), rest.len()),
        _ => items.join(", "),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_four_digits() {
        let written = [254.13, 0.08, -1203.7, 66_814.3, -0.0, 2.5e-7].map(short);
        assert_eq!(written, ["254.1", "0.08", "-1204", "66810", "0", "2.5e-7"]);
        assert_eq!([0.95, 0.999_999, 1.0].map(percent), ["95 %", "99.99 %", "100 %"]);
    }
}
