//! Those of Brolly's own annotations whose value is a filter's settings, in YAML or JSON.

use super::{Annotations, INHERITED, Remark, Support, reader::switch};
use crate::{
    api::{
        self, List, Problem,
        ingress::annotations::{COMPRESS, JWT},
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

fn parse_compress(text: &str) -> Result<api::Compress, Problem> {
    match switch(text) {
        Some(true) => Ok(api::Compress::default()),
        Some(false) => Ok(api::Compress { encodings: List::default(), ..api::Compress::default() }),
        None => typed_annotation(text),
    }
}

/// `None` for any other annotation.
pub fn remark(name: &str, value: &str, is_canary: bool, is_waived: bool) -> Option<Remark> {
    let problem = match name {
        JWT => typed_annotation::<api::Jwt>(value).err(),
        COMPRESS => parse_compress(value).err(),
        _ => return None,
    };
    let (support, note) = match problem {
        _ if is_canary => (Support::NotNeeded, INHERITED.into()),
        None => (Support::Supported, "".into()),
        Some(Problem { field, message, .. }) if field.is_empty() => (Support::Unsupported, message.into()),
        Some(problem) => (Support::Unsupported, problem.to_string().trim_start_matches('.').to_owned().into()),
    };
    let is_unusable = support == Support::Unsupported;
    Some(Remark {
        name: name.into(),
        support,
        note,
        exposes: is_unusable && name == JWT,
        waived: is_unusable && is_waived,
    })
}
