//! Helpers for the text that `explain` and `status` print.

const MAX_LISTED: usize = 10;
const MAX_NAMED: usize = 3;

/// `writeln!` for a `String`, which cannot fail.
macro_rules! outln {
    ($($argument:tt)*) => {{
        use std::fmt::Write as _;
        _ = writeln!($($argument)*);
    }};
}
pub(super) use outln;

/// Objects contain untrusted text, so this replaces terminal control characters.
pub fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\n', "\u{fffd}")
}

pub fn write_truncated(lines: Vec<String>, indent: &str, out: &mut String) {
    lines.iter().take(MAX_LISTED).for_each(|line| outln!(out, "{indent}{}", line.replace('\n', " ")));
    if lines.len() > MAX_LISTED {
        outln!(out, "{indent}and {} more", lines.len() - MAX_LISTED);
    }
}

/// Joins the first few items, and counts the rest.
pub fn first_few(items: &[String], separator: &str) -> String {
    let shown = items[..items.len().min(MAX_NAMED)].join(separator);
    if items.len() > MAX_NAMED { format!("{shown}{separator}and {} more", items.len() - MAX_NAMED) } else { shown }
}

pub fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// `time` is in milliseconds since the epoch.
pub fn ago(time: i64) -> String {
    match (jiff::Timestamp::now().as_millisecond() - time).max(0) / 1000 {
        seconds @ ..120 => format!("{seconds} s ago"),
        seconds => format!("{} min ago", seconds / 60),
    }
}

pub fn lossy(value: &http::HeaderValue) -> std::borrow::Cow<'_, str> {
    String::from_utf8_lossy(value.as_bytes())
}
