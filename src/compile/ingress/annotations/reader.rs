//! Reads annotations one by one, and keeps account of them, so that none is passed over in silence.

use std::collections::{BTreeMap, BTreeSet};

use ipnet::IpNet;

use super::{Annotations, PREFIX, Remark, Support, WAIVE, catalog};
use crate::{
    api::{ObjectName, ingress::annotations::secret_name},
    filter::ip_filter,
};

pub struct Reader<'a> {
    annotations: &'a Annotations,
    namespace: &'a str,
    read: BTreeSet<&'static str>,
    unusable: BTreeMap<&'static str, String>,
}

impl<'a> Reader<'a> {
    pub fn new(annotations: &'a Annotations, namespace: &'a str) -> Self {
        Self { annotations, namespace, read: BTreeSet::new(), unusable: BTreeMap::new() }
    }

    /// `None` if it is absent or empty, or cannot be used.
    pub fn get<T, E: ToString>(
        &mut self,
        name: &'static str,
        parse: impl FnOnce(&'a str) -> Result<T, E>,
    ) -> Option<T> {
        let text = super::value(self.annotations, name).filter(|text| !text.is_empty())?;
        self.read.insert(name);
        parse(text).map_err(|why| self.reject(name, why)).ok()
    }

    pub fn reject(&mut self, name: &'static str, why: impl ToString) {
        self.unusable.insert(name, why.to_string());
    }

    pub fn parsed<T: std::str::FromStr<Err: ToString>>(&mut self, name: &'static str) -> Option<T> {
        self.get(name, str::parse)
    }

    pub fn text(&mut self, name: &'static str) -> Option<&'a str> {
        self.get(name, Ok::<_, String>)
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
            chosen.ok_or_else(|| format!("{text:?} is not among {}", names.join(", ")))
        })
    }

    /// Separated by commas.
    pub fn list<T, E: ToString>(
        &mut self,
        name: &'static str,
        parse: impl Fn(&'a str) -> Result<T, E>,
    ) -> Option<Vec<T>> {
        self.get(name, |text| items(text).map(parse).collect())
    }

    /// Two names for one list. The first that is there counts.
    pub fn networks(&mut self, names: &[&'static str]) -> Option<Vec<IpNet>> {
        names.iter().find_map(|name| self.list(name, ip_filter::network))
    }

    pub fn secret(&mut self, name: &'static str) -> Option<ObjectName> {
        let namespace = self.namespace;
        self.get(name, |text| secret_name(text, namespace)?.parse())
    }

    /// One for each annotation.
    pub fn remarks(mut self, is_canary: bool) -> Vec<Remark> {
        let waived: Vec<&str> = self.annotations.get(WAIVE).into_iter().flat_map(|list| items(list)).collect();
        let remark = |(name, value): (&String, &String)| {
            let short = name.strip_prefix(PREFIX);
            let row = short.map_or(catalog::FOREIGN, catalog::row);
            let (support, note) = match short.map(|short| (self.unusable.remove(short), self.read.contains(short))) {
                Some((Some(why), _)) => (Support::Unsupported, why.into()),
                Some((None, false)) if is_canary => (Support::NotNeeded, super::INHERITED.into()),
                _ if row.support == Support::NotNeeded => (row.support, row.note.into()),
                _ if value.trim().is_empty() => (Support::NotNeeded, "it is empty".into()),
                Some(_) if row.support == Support::Unsupported && row.is_off(value) => {
                    (Support::NotNeeded, "it is off".into())
                }
                Some((_, false)) if row.support != Support::Unsupported => {
                    (Support::NotNeeded, "it goes with an annotation that is absent, off or unusable".into())
                }
                Some(_) if row.names.is_empty() => (row.support, catalog::unknown(short.unwrap_or_default()).into()),
                _ => (row.support, row.note.into()),
            };
            let unsupported = support == Support::Unsupported;
            let waived = unsupported && waived.iter().any(|listed| listed == name || Some(*listed) == short);
            Remark { name: name.clone(), support, note, exposes: unsupported && row.guards, waived }
        };
        self.annotations.iter().filter(|(name, _)| *name != WAIVE).map(remark).collect()
    }
}

pub fn switch(text: &str) -> Option<bool> {
    match &*text.trim().to_ascii_lowercase() {
        "true" | "t" | "1" | "on" => Some(true),
        "false" | "f" | "0" | "off" => Some(false),
        _ => None,
    }
}

fn items(list: &str) -> impl Iterator<Item = &str> {
    list.split(',').map(str::trim).filter(|item| !item.is_empty())
}
