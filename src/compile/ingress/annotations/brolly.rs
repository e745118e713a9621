//! Those of Brolly's own annotations that have the value of a filter or of a Pool's field.

use super::{Annotations, INHERITED, Support, SupportNote, reader::switch};
use crate::{
    api::{
        self, List, Problem,
        duration::Duration,
        ingress::annotations::{COMPRESS, JWT, SLOW_START},
    },
    source::typed_annotation,
};

/// `None` if the annotation is absent or unusable. [`remark`] reports the latter.
pub fn jwt(annotations: &Annotations) -> Option<api::Jwt> {
    typed_annotation(annotations.get(JWT)?).ok()
}

pub fn compress(annotations: &Annotations) -> Option<api::Compress> {
    parse_compress(annotations.get(COMPRESS)?).ok()
}

pub fn slow_start(annotations: &Annotations) -> Option<Duration> {
    parse_duration(annotations.get(SLOW_START)?).ok()
}

fn parse_duration(text: &str) -> Result<Duration, Problem> {
    serde_json::from_value(text.trim().into()).map_err(|why| Problem::invalid("", why))
}

fn parse_compress(text: &str) -> Result<api::Compress, Problem> {
    match switch(text) {
        Some(true) => Ok(api::Compress::default()),
        Some(false) => Ok(api::Compress { encodings: List::default(), ..api::Compress::default() }),
        None => typed_annotation(text),
    }
}

/// `None` for any other annotation.
pub fn support_note(name: &str, value: &str, is_canary: bool, is_waived: bool) -> Option<SupportNote> {
    let problem = match name {
        JWT => typed_annotation::<api::Jwt>(value).err(),
        COMPRESS => parse_compress(value).err(),
        SLOW_START => parse_duration(value).err(),
        _ => return None,
    };
    let (support, note) = match problem {
        _ if is_canary => (Support::NotNeeded, INHERITED.into()),
        None => (Support::Supported, "".into()),
        Some(Problem { field, message, .. }) if field.is_empty() => (Support::Unsupported, message.into()),
        Some(problem) => (Support::Unsupported, problem.to_string().trim_start_matches('.').to_owned().into()),
    };
    let is_unusable = support == Support::Unsupported;
    Some(SupportNote {
        name: name.into(),
        support,
        note,
        exposes: is_unusable && name == JWT,
        waived: is_unusable && is_waived,
    })
}
