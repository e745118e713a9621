//! A regex and a replacement text, in which `$1` stands for the regex's first group.

use std::{ops::Range, sync::LazyLock};

use crate::routing::regex::Regex;

#[derive(Clone, Debug, PartialEq)]
pub struct Substitution {
    regex: Regex,
    /// Each literal text, with the number of the group that follows it.
    template: Vec<(String, Option<usize>)>,
}

impl Substitution {
    /// Fails if `template` refers to a group that the regex does not have.
    pub fn new(regex: Regex, template: &str) -> Result<Self, String> {
        static REFERENCE: LazyLock<regex::Regex> = LazyLock::new(|| {
            regex::Regex::new(r"\$(\$|[0-9]+|\{[^}]*\}|[A-Za-z_][0-9A-Za-z_]*)").expect("a valid pattern")
        });
        let (mut parts, mut copied) = (Vec::new(), 0);
        for reference in REFERENCE.find_iter(template) {
            let before = &template[std::mem::replace(&mut copied, reference.end())..reference.start()];
            let group = reference.as_str()[1..].trim_matches(['{', '}']);
            let number =
                regex.group_names().enumerate().position(|(at, name)| group.parse() == Ok(at) || name == Some(group));
            parts.push(match number {
                Some(number) => (before.into(), Some(number)),
                None if group == "$" => (format!("{before}$"), None),
                None => {
                    return Err(format!(
                        "the regex has no group for {}; write $$ for a dollar sign",
                        reference.as_str()
                    ));
                }
            });
        }
        parts.push((template[copied..].into(), None));
        Ok(Self { regex, template: parts })
    }

    pub(super) fn starts_with(&self, text: &str) -> bool {
        self.template[0].0.starts_with(text)
    }

    /// Returns where the first match is, and the template expanded with its groups.
    pub(super) fn apply(&self, text: &[u8]) -> Option<(Range<usize>, Vec<u8>)> {
        let (groups, mut filled) = (self.regex.captures(text).ok()??, Vec::new());
        for (literal, group) in &self.template {
            filled.extend(literal.bytes());
            filled.extend(group.and_then(|number| groups[number].clone()).map_or(&[][..], |range| &text[range]));
        }
        Some((groups[0].clone()?, filled))
    }
}
