//! `template`: replaces placeholders in the response body with the values of request headers.

use std::sync::LazyLock;

use bytes::Bytes;
use http::{HeaderMap, HeaderName, Method, header};
use http_body::Body;
use http_body_util::BodyExt;
use regex::bytes::Regex;

use super::{ClientBody, ClientResponse, FilterContext};
use crate::{
    upstream::ResponseBody,
    wire::{Failure, headers},
};

/// How many bytes substitution may add to a body. A header can be large, and a page can use it many times.
const MAX_GROWTH: usize = 1 << 20;

#[derive(Clone, Debug, PartialEq)]
pub struct Template {
    pub max_size: u64,
}

#[derive(Clone, Copy, Debug)]
pub enum Syntax {
    Markup,
    Script,
    Plain,
}

impl Template {
    /// Placeholders cannot be replaced in a partial or compressed body, so ask the backend for neither.
    pub(super) fn request_full_body(request: &mut HeaderMap) {
        for name in [header::ACCEPT_ENCODING, header::RANGE, header::IF_RANGE] {
            request.remove(name);
        }
    }

    pub(super) async fn fill(&self, context: &FilterContext, reply: &mut ClientResponse) {
        let response = &mut reply.response;
        let has_text = response.status().as_u16() >= 200 && ![204, 206, 304].contains(&response.status().as_u16());
        let Some(syntax) = Syntax::of(response.headers()).filter(|_| has_text) else { return };
        if context.request.method == Method::HEAD {
            return drop(response.headers_mut().remove(header::CONTENT_LENGTH));
        }
        let content = match std::mem::replace(response.body_mut(), ClientBody::Own(Bytes::new())) {
            ClientBody::Relayed(upstream_body) => self.read(upstream_body).await,
            other => Ok(other),
        };
        let text = match content {
            Ok(ClientBody::Own(text)) => text,
            Ok(too_large) => return *response.body_mut() = too_large,
            Err(failure) => return *reply = failure.into(),
        };
        let Some((filled, used)) = substitute(&text, syntax, |name| visible_value(context, name)) else {
            return *reply = Failure::BadRequest("the headers are too large for this page").into();
        };
        let headers = response.headers_mut();
        headers.insert(header::CONTENT_LENGTH, filled.len().into());
        for name in used {
            // The validators describe the original body. `Vary` stops caches from giving one client's page to another.
            headers::remove_where(headers, |name| matches!(name, "etag" | "last-modified" | "accept-ranges"));
            headers.append(header::VARY, name.into());
        }
        *response.body_mut() = ClientBody::Own(filled.into());
    }

    async fn read(&self, mut upstream_body: Box<ResponseBody>) -> Result<ClientBody, Failure> {
        if upstream_body.size_hint().lower() > self.max_size {
            return Ok(ClientBody::Relayed(upstream_body));
        }
        let mut text = Vec::new();
        while let Some(frame) = upstream_body.frame().await.transpose()? {
            text.extend_from_slice(&frame.into_data().unwrap_or_default());
            if text.len() as u64 > self.max_size {
                return Ok(ClientBody::Resumed(text.into(), upstream_body));
            }
        }
        Ok(ClientBody::Own(text.into()))
    }
}

/// The value to insert for a header. It is empty for credentials, and for headers that a filter set for the backend.
fn visible_value<'a>(context: &'a FilterContext, name: &HeaderName) -> &'a [u8] {
    let hidden = [header::COOKIE, header::AUTHORIZATION].contains(name) || context.touched.contains(name);
    context.request.headers.get(name).filter(|_| !hidden).map_or(&[], |value| value.as_bytes())
}

/// Returns the new body and the headers that were used, or `None` if the body grows by more than `MAX_GROWTH`.
pub fn substitute<'a>(
    text: &[u8],
    syntax: Syntax,
    value: impl Fn(&HeaderName) -> &'a [u8],
) -> Option<(Vec<u8>, Vec<HeaderName>)> {
    // Inside a JSON string, the quotes have backslashes.
    static PLACEHOLDER: LazyLock<Regex> = LazyLock::new(|| {
        Regex::new(r#"(?-u)\{\{\s*\.Request\.Header\.Get\s+\\?["`]([-\w.]{1,128})\\?["`]\s*\}\}"#)
            .expect("a valid pattern")
    });
    let (mut filled, mut used, mut copied) = (Vec::with_capacity(text.len()), Vec::new(), 0);
    for found in PLACEHOLDER.captures_iter(text) {
        let name = HeaderName::from_bytes(&found[1]).ok()?;
        filled.extend_from_slice(
            &text[std::mem::replace(&mut copied, found.get_match().end())..found.get_match().start()],
        );
        filled.extend_from_slice(syntax.escape(&String::from_utf8_lossy(value(&name))).as_bytes());
        if filled.len() > text.len() + MAX_GROWTH {
            return None;
        }
        used.extend((!used.contains(&name)).then_some(name));
    }
    filled.extend_from_slice(&text[copied..]);
    Some((filled, used))
}

impl Syntax {
    /// The syntax of the body, or `None` if Brolly does not know how to escape values for it.
    fn of(headers: &HeaderMap) -> Option<Self> {
        let kind = headers.get(header::CONTENT_TYPE)?.to_str().ok()?.split(';').next()?.trim().to_ascii_lowercase();
        match kind.rsplit(['/', '+']).next()? {
            _ if headers.contains_key(header::CONTENT_ENCODING) => None,
            "html" | "xml" => Some(Self::Markup),
            "json" | "javascript" => Some(Self::Script),
            "plain" => Some(Self::Plain),
            _ => None,
        }
    }

    fn escape(self, text: &str) -> String {
        let escape = |c: char| match (self, c) {
            (Self::Markup, '<') => "&lt;".into(),
            (Self::Markup, '>') => "&gt;".into(),
            (Self::Markup, '&') => "&amp;".into(),
            (Self::Markup, '"') => "&quot;".into(),
            (Self::Markup, '\'' | '`' | '\\' | '$') => format!("&#{};", u32::from(c)),
            (Self::Script, '"' | '\\') => format!("\\{c}"),
            (Self::Script, '<' | '>' | '&' | '\'' | '`' | '$' | '\u{2028}' | '\u{2029}' | ..' ') => {
                format!("\\u{:04x}", u32::from(c))
            }
            _ => c.to_string(),
        };
        text.chars().map(escape).collect()
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn any_value_stays_text(value in r#"([<>&"'\\\t{}]|\PC|\{\{\.Request\.Header\.Get "a"\}\}){0,20}"#) {
            let fill = |text: &str, syntax| substitute(text.as_bytes(), syntax, |_| value.as_bytes()).unwrap().0;
            let json = fill(r#"["{{.Request.Header.Get \"a\"}}"]"#, Syntax::Script);
            prop_assert_eq!(serde_json::from_slice::<[String; 1]>(&json).unwrap(), [value.clone()]);
            prop_assert!(!fill(r#"{{ .Request.Header.Get "a" }}"#, Syntax::Markup).iter().any(|byte| b"<>\"'".contains(byte)));
            prop_assert_eq!(fill("{{.Request.Header.Get `a`}}{{.Other}}", Syntax::Plain), format!("{value}{{{{.Other}}}}").into_bytes());
        }
    }
}
