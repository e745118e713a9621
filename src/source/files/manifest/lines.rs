//! Finds the line number of a field in a manifest.

use std::fmt;

use serde::{
    Deserialize, Deserializer,
    de::{MapAccess, SeqAccess, Visitor},
};
use serde_saphyr::Spanned;

use super::Origin;

pub struct Lines(Vec<Spanned<Outline>>);

/// A YAML node without its scalars: each child's step in a field path (`.name` or `[0]`), its line, and its outline.
#[derive(Default)]
pub struct Outline(Vec<(String, u64, Outline)>);

impl Lines {
    pub(super) fn new(documents: Vec<Spanned<Outline>>) -> Self {
        Self(documents)
    }

    /// The line of `field` or, if the field is missing, of its nearest parent.
    pub fn find(&self, origin: &Origin, field: &str) -> Option<u64> {
        let document = self.0.get(origin.document)?;
        let path = origin.item.map_or_else(|| format!(".{field}"), |item| format!(".items[{item}].{field}"));
        let (mut rest, mut line, mut node) = (path.as_str(), document.referenced.line(), &document.value);
        let starts_with_step = |rest: &str, step: &str| {
            rest.strip_prefix(step).is_some_and(|after| after.is_empty() || after.starts_with(['.', '[']))
        };
        while let Some((step, at, child)) =
            node.0.iter().filter(|(step, ..)| starts_with_step(rest, step)).max_by_key(|(step, ..)| step.len())
        {
            (rest, line, node) = (&rest[step.len()..], *at, child);
        }
        Some(line)
    }
}

impl<'de> Deserialize<'de> for Outline {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self::default())
    }
}

macro_rules! ignore_scalars {
    ($($method:ident($($scalar:ty)?)),*) => {
        $(fn $method<E>(self $(, _: $scalar)?) -> Result<Self, E> { Ok(self) })*
    };
}

impl<'de> Visitor<'de> for Outline {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any YAML")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some((key, child)) = map.next_entry::<Spanned<String>, Self>()? {
            self.0.push((format!(".{}", key.value), key.referenced.line(), child));
        }
        Ok(self)
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut list: A) -> Result<Self, A::Error> {
        while let Some(item) = list.next_element::<Spanned<Self>>()? {
            self.0.push((format!("[{}]", self.0.len()), item.referenced.line(), item.value));
        }
        Ok(self)
    }

    ignore_scalars!(
        visit_bool(bool),
        visit_i64(i64),
        visit_u64(u64),
        visit_f64(f64),
        visit_str(&str),
        visit_unit(),
        visit_none()
    );
}
