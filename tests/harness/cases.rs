//! Specs on which `brolly check` and the API server must agree.

use super::object;

pub struct Case {
    pub manifest: String,
    /// A part of what `brolly check` says, if the spec is invalid.
    pub error: Option<&'static str>,
}

/// Reads `cases.txt`, where a line is `Kind | spec | error`.
pub fn cases() -> impl Iterator<Item = Case> {
    include_str!("cases.txt").lines().filter(|line| !line.is_empty()).map(|line| {
        let fields: Vec<&str> = line.split(" | ").collect();
        Case { manifest: object(fields[0], "case", fields[1]), error: fields.get(2).copied() }
    })
}
