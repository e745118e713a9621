//! A regex and a replacement text, in which `$1` stands for the regex's first group.

use std::sync::LazyLock;

use regex::bytes::{Captures, Regex};

#[derive(Clone, Debug)]
pub struct Substitution {
    regex: Regex,
    template: String,
}

impl Substitution {
    /// Fails if `template` refers to a group that the regex does not have.
    pub fn new(regex: Regex, template: &str) -> Result<Self, String> {
        static REFERENCE: LazyLock<regex::Regex> = LazyLock::new(|| {
            regex::Regex::new(r"\$(\$|[0-9]+|\{[^}]*\}|[A-Za-z_][0-9A-Za-z_]*)").expect("a valid pattern")
        });
        let exists = |group: &str| match group.parse::<usize>() {
            Ok(number) => number < regex.captures_len(),
            Err(_) => group == "$" || regex.capture_names().any(|name| name == Some(group)),
        };
        let group = |found: &regex::Captures<'_>| found[1].trim_matches(['{', '}']).to_owned();
        if let Some(unknown) = REFERENCE.captures_iter(template).find(|found| !exists(&group(found))) {
            return Err(format!("the regex has no group for {}; write $$ for a dollar sign", &unknown[0]));
        }
        // Without braces, the library would read `$1x` as a group named 1x.
        let braced =
            |found: &regex::Captures<'_>| if &found[1] == "$" { "$$".into() } else { format!("${{{}}}", group(found)) };
        Ok(Self { template: REFERENCE.replace_all(template, braced).into(), regex })
    }

    pub(super) fn template(&self) -> &str {
        &self.template
    }

    /// Returns the first match, and the template expanded with its groups.
    pub(super) fn apply<'a>(&self, text: &'a [u8]) -> Option<(Captures<'a>, Vec<u8>)> {
        let (found, mut filled) = (self.regex.captures(text)?, Vec::new());
        found.expand(self.template.as_bytes(), &mut filled);
        Some((found, filled))
    }
}

impl PartialEq for Substitution {
    fn eq(&self, other: &Self) -> bool {
        (self.regex.as_str(), &self.template) == (other.regex.as_str(), &other.template)
    }
}
