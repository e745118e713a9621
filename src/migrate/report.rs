//! The report of a migration: what moves as it is, what differs, and what blocks.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
    fmt::Display,
};

/// Outside [`Section::Blocks`], a finding names at most this many objects.
const MAX_NAMED: usize = 3;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Section {
    Differs,
    /// A reference to an object that does not exist, which fails in ingress-nginx too.
    Missing,
    NotChecked,
    /// What to do when DNS moves, and before ingress-nginx is removed.
    Later,
    Blocks,
}

pub struct Report {
    title: String,
    /// Lines such as "12 of 14 Ingresses".
    unchanged: Vec<String>,
    /// The objects that each finding applies to.
    findings: BTreeMap<(Section, String), BTreeSet<String>>,
}

impl Report {
    pub(super) fn new(title: String) -> Self {
        Self { title, unchanged: Vec::new(), findings: BTreeMap::new() }
    }

    pub(super) fn add(&mut self, section: Section, subject: impl Display, finding: impl Display) {
        self.findings.entry((section, finding.to_string())).or_default().insert(subject.to_string());
    }

    pub(super) fn count_unchanged(&mut self, unchanged: usize, total: usize, what: &str) {
        self.unchanged.push(format!("{unchanged} of {total} {what}"));
    }

    pub fn is_blocked(&self) -> bool {
        self.findings.keys().any(|(section, _)| *section == Section::Blocks)
    }
}

impl Section {
    fn heading(self) -> &'static str {
        match self {
            Self::Differs => "Differs",
            Self::Missing => "Missing, for ingress-nginx too",
            Self::NotChecked => "Not checked",
            Self::Later => "Later, when you move traffic and remove ingress-nginx",
            Self::Blocks => "Blocks the move",
        }
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "Found {}.\n\nMoves as it is:", printable(&self.title))?;
        self.unchanged.iter().try_for_each(|line| writeln!(f, "  {line}"))?;
        let lines = self.findings.iter().map(|((section, finding), subjects)| {
            let limit = if *section == Section::Blocks { usize::MAX } else { MAX_NAMED };
            let named = subjects.iter().take(limit).map(String::as_str).collect::<Vec<_>>().join(", ");
            let more =
                if subjects.len() > limit { format!(" and {} more", subjects.len() - limit) } else { String::new() };
            (*section, printable(&format!("{named}{more}: {finding}").replace('\n', " ")))
        });
        let mut current = None;
        for (section, line) in lines.collect::<BTreeSet<_>>() {
            if current.replace(section) != Some(section) {
                writeln!(f, "\n{}:", section.heading())?;
            }
            writeln!(f, "  {line}")?;
        }
        if self.is_blocked() { Ok(()) } else { writeln!(f, "\nNothing blocks the move.") }
    }
}

/// Objects and responses are untrusted text, so terminal control characters are removed. A final line break stays.
pub fn printable(text: &str) -> String {
    let line = text.trim_end_matches('\n');
    line.replace(char::is_control, "\u{fffd}") + &text[line.len()..]
}
