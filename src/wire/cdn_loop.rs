//! Loop detection with the `CDN-Loop` header (RFC 8586), to which Brolly adds itself each time it forwards a request.

use http::{HeaderMap, HeaderName, HeaderValue};

use super::{Failure, headers::elements};

static CDN_LOOP: HeaderName = HeaderName::from_static("cdn-loop");
/// All replicas use one name, because a loop through a Service reaches a different replica each time.
const NAME: &str = "brolly";
/// More than one pass is legitimate, as with an internal Brolly behind a public one, or an auth service behind Brolly.
const MAX_PASSES: usize = 5;

/// How often a request has already passed through Brolly.
#[derive(Clone, Copy, Default)]
pub struct LoopCount(u8);

impl LoopCount {
    pub fn count(request: &HeaderMap) -> Result<Self, Failure> {
        match elements(request, &CDN_LOOP).filter(|element| is_ours(element)).count() {
            MAX_PASSES.. => Err(Failure::Loop),
            passes => Ok(Self(passes as u8)),
        }
    }

    /// Adds this pass to the header. The earlier passes are written again, in case a filter has removed them.
    pub fn record(self, request: &mut HeaderMap) {
        if self.0 == 0 {
            request.append(&CDN_LOOP, const { HeaderValue::from_static(NAME) });
            return;
        }
        let mut all: Vec<_> = elements(request, &CDN_LOOP).collect();
        let present = all.iter().filter(|element| is_ours(element)).count();
        all.extend(std::iter::repeat_n(NAME.as_bytes(), usize::from(self.0).saturating_sub(present) + 1));
        if let Ok(value) = HeaderValue::try_from(all.join(&b", "[..])) {
            request.insert(&CDN_LOOP, value);
        }
    }
}

fn is_ours(element: &[u8]) -> bool {
    element.split(|byte| *byte == b';').next().is_some_and(|name| name.trim_ascii() == NAME.as_bytes())
}
