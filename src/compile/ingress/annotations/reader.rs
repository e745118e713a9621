//! Reads annotations one by one, and notes which were used, so that none is ignored without a word.

use std::collections::{BTreeMap, BTreeSet};

use ipnet::IpNet;

use super::{Annotations, PREFIX, Support, SupportNote, WAIVE, catalog};
use crate::{
    api::{
        ObjectName,
        ingress::annotations::{GLOBAL_RATE_LIMIT, OUTLIER_DETECTION, secret_name},
    },
    filter::{Interpolation, ip_filter},
};

pub struct Reader<'a> {
    annotations: &'a Annotations,
    /// The ConfigMap's values for the annotations that an Ingress leaves out.
    defaults: &'a Annotations,
    namespace: &'a str,
    /// Those that snippets and named groups define.
    variables: &'a BTreeSet<String>,
    read: BTreeSet<&'static str>,
    /// Why each value was rejected.
    pub unusable: BTreeMap<&'static str, String>,
    /// Those of the unusable values that Brolly can serve without, though they could control access.
    pub harmless: BTreeSet<&'static str>,
}

impl<'a> Reader<'a> {
    pub fn new(
        annotations: &'a Annotations,
        defaults: &'a Annotations,
        namespace: &'a str,
        variables: &'a BTreeSet<String>,
    ) -> Self {
        Self {
            annotations,
            defaults,
            namespace,
            variables,
            read: BTreeSet::new(),
            unusable: BTreeMap::new(),
            harmless: BTreeSet::new(),
        }
    }

    /// The parsed value. If that is absent, empty, waived or unusable, then the default, if there is one.
    pub fn get<T, E: ToString>(&mut self, name: &'static str, parse: impl Fn(&'a str) -> Result<T, E>) -> Option<T> {
        let own = own_value(self.annotations, name).and_then(|text| {
            self.read.insert(name);
            parse(text).map_err(|why| self.reject(name, why)).ok()
        });
        own.or_else(|| parse(own_value(self.defaults, name)?).ok())
    }

    /// The Ingress's own value, if it has been read and found usable.
    pub fn as_written(&self, name: &str) -> Option<&'a str> {
        (self.read.contains(name) && !self.unusable.contains_key(name)).then(|| own_value(self.annotations, name))?
    }

    pub fn reject(&mut self, name: &'static str, why: impl ToString) {
        self.unusable.insert(name, why.to_string());
        self.harmless.remove(name);
    }

    /// For a rejected value, where ingress-nginx used its default or nothing is exposed. It is then only a warning.
    pub fn tolerate(&mut self, name: &'static str, consequence: &str) {
        if let Some(why) = self.unusable.get_mut(name) {
            *why += &format!("; {consequence}");
            self.harmless.insert(name);
        }
    }

    pub fn parsed<T: std::str::FromStr<Err: ToString>>(&mut self, name: &'static str) -> Option<T> {
        self.get(name, str::parse)
    }

    pub fn text(&mut self, name: &'static str) -> Option<&'a str> {
        self.get(name, Ok::<_, String>)
    }

    /// A function that parses text with variables in it.
    pub fn interpolator(&self) -> impl Fn(&str) -> Result<Interpolation, String> + Copy + use<'a> {
        let variables = self.variables;
        move |text| match text.contains(char::is_control) {
            true => Err("it has a line break or a control character".into()),
            false => text.parse::<Interpolation>()?.require_defined(|name| variables.contains(name)),
        }
    }

    pub fn interpolation(&mut self, name: &'static str) -> Option<Interpolation> {
        self.get(name, self.interpolator())
    }

    pub fn switch(&mut self, name: &'static str) -> Option<bool> {
        self.get(name, |text| switch(text).ok_or_else(|| format!("{text:?} is neither true nor false")))
    }

    pub fn is_on(&mut self, name: &'static str) -> bool {
        self.switch(name).unwrap_or(false)
    }

    pub fn number(&mut self, name: &'static str) -> Option<u32> {
        self.get(name, |text| text.parse().map_err(|_| format!("{text:?} is not a whole number")))
    }

    pub fn choice<T: Copy>(&mut self, name: &'static str, choices: &[(&str, T)]) -> Option<T> {
        self.get(name, |text| {
            let chosen = choices.iter().find(|(choice, _)| choice.eq_ignore_ascii_case(text)).map(|(_, value)| *value);
            let names: Vec<_> = choices.iter().map(|(choice, _)| *choice).collect();
            chosen.ok_or_else(|| format!("{text:?} is not one of {}", names.join(", ")))
        })
    }

    /// Separated by commas.
    pub fn list<T, E: ToString>(
        &mut self,
        name: &'static str,
        parse: impl Fn(&'a str) -> Result<T, E>,
    ) -> Option<Vec<T>> {
        self.get(name, |text| items(text).map(&parse).collect())
    }

    /// For a list that has two names. The first that is set counts.
    pub fn networks(&mut self, names: &[&'static str]) -> Option<Vec<IpNet>> {
        names.iter().find_map(|name| self.list(name, ip_filter::network))
    }

    /// The name of a Secret, a ConfigMap or a Service in the Ingress's namespace.
    pub fn object_name(&mut self, name: &'static str) -> Option<ObjectName> {
        let namespace = self.namespace;
        self.get(name, |text| secret_name(text, namespace)?.parse())
    }

    /// One for each annotation.
    pub fn support_notes(mut self, is_canary: bool) -> Vec<SupportNote> {
        let annotations = self.annotations;
        let is_firewall_off = super::value(annotations, "enable-modsecurity").and_then(switch) == Some(false);
        let has_rate_limit = ["limit-rps", "limit-rpm"].iter().any(|name| super::value(annotations, name).is_some());
        let support_note = |(name, value): (&String, &String)| {
            if let Some(support_note) =
                super::brolly::support_note(name, value, is_canary, is_waived(annotations, name))
            {
                return support_note;
            }
            if name == OUTLIER_DETECTION || name == GLOBAL_RATE_LIMIT {
                let (support, note) = match switch(value) {
                    _ if is_canary => (Support::NotNeeded, super::INHERITED),
                    Some(true) if name == GLOBAL_RATE_LIMIT && !has_rate_limit => {
                        (Support::NotNeeded, "it has no effect without limit-rps or limit-rpm")
                    }
                    Some(_) => (Support::Supported, ""),
                    None => (Support::Unsupported, r#"it must be "true" or "false""#),
                };
                return SupportNote { name: name.clone(), support, note: note.into(), exposes: false, waived: false };
            }
            let short = name.strip_prefix(PREFIX);
            let (row, is_listed) = (short.map_or(catalog::FOREIGN, catalog::row), is_waived(annotations, name));
            let (support, note) = match short.map(|short| (self.unusable.remove(short), self.read.contains(short))) {
                Some((Some(why), _)) => (Support::Unsupported, why.into()),
                Some((None, false)) if is_canary => (Support::NotNeeded, super::INHERITED.into()),
                Some(_) if row.names.is_empty() => (row.support, catalog::unknown(short.unwrap_or_default()).into()),
                _ if row.support == Support::NotNeeded => (row.support, row.note.into()),
                _ if value.trim().is_empty() => (Support::NotNeeded, "it is empty".into()),
                _ if row.can_be_waived && is_listed => (Support::NotNeeded, "it is turned off".into()),
                _ if row.support == Support::Unsupported && switch(value) == Some(false) => {
                    (Support::NotNeeded, "it is off".into())
                }
                _ if is_firewall_off && row.names.contains("modsecurity") => {
                    (Support::NotNeeded, "enable-modsecurity is off".into())
                }
                Some((_, false)) if row.support != Support::Unsupported => (
                    Support::NotNeeded,
                    "it has no effect without another annotation, which is absent, off or unusable".into(),
                ),
                _ => (row.support, row.note.into()),
            };
            let unsupported = support == Support::Unsupported;
            let waived = is_listed && (unsupported || row.can_be_waived);
            let exposes = unsupported && row.controls_access && !self.harmless.contains(short.unwrap_or_default());
            SupportNote { name: name.clone(), support, note, exposes, waived }
        };
        annotations.iter().filter(|(name, _)| *name != WAIVE).map(support_note).collect()
    }
}

/// `None` if it is absent or empty, or if `brolly.dev/waive` turns it off.
pub fn own_value<'a>(annotations: &'a Annotations, name: &str) -> Option<&'a str> {
    let text = (!annotations.is_empty()).then(|| super::value(annotations, name))?.filter(|text| !text.is_empty())?;
    (!(is_waived(annotations, name) && catalog::row(name).can_be_waived)).then_some(text)
}

/// Either name may be with or without ingress-nginx's prefix.
fn is_waived(annotations: &Annotations, name: &str) -> bool {
    let mut listed = annotations.get(WAIVE).into_iter().flat_map(|list| items(list));
    listed.any(|listed| listed.trim_start_matches(PREFIX) == name.trim_start_matches(PREFIX))
}

pub fn switch(text: &str) -> Option<bool> {
    match &*text.trim().to_ascii_lowercase() {
        "true" | "t" | "1" | "on" => Some(true),
        "false" | "f" | "0" | "off" => Some(false),
        _ => None,
    }
}

pub fn items(list: &str) -> impl Iterator<Item = &str> {
    list.split(',').map(str::trim).filter(|item| !item.is_empty())
}
