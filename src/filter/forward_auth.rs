//! `forwardAuth`: asks another service whether a request may pass. Whatever goes wrong, it does not.

use std::time::Duration;

use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, header};
use tokio::time::Instant;

use super::{Answer, Flow, Live, Passage, Surroundings};
use crate::{
    upstream::{self, Callout, Outbound, OwnedPool, Upload},
    wire::{Failure, headers},
};

const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone, Debug, PartialEq)]
pub struct ForwardAuth {
    pub service: Callout,
    pub copied: Vec<HeaderName>,
    /// Ends where the URL that the client wanted is to follow.
    pub sign_in: Option<String>,
    pub pool: Live<OwnedPool>,
}

impl ForwardAuth {
    pub(super) async fn admit(&self, passage: &mut Passage, around: &impl Surroundings) -> Flow {
        let pool = self.pool.get_or_init(|| self.service.pool(&around.shared().supervisor));
        let response = upstream::forward(around.upstream(), pool, &self.question(passage))
            .await
            .or(Err(Failure::AuthUnavailable))?;
        let status = response.status();
        if status.is_success() {
            self.copy_headers(passage, response.headers());
            passage.cookies.extend(response.headers().get_all(header::SET_COOKIE).iter().cloned());
            response.into_body().discard().await;
            return Ok(());
        }
        let refusal = match self.sign_in.as_ref().filter(|_| status == StatusCode::UNAUTHORIZED) {
            Some(sign_in) => {
                let wanted: String = form_urlencoded::byte_serialize(passage.original.url().as_bytes()).collect();
                Answer::redirect(StatusCode::FOUND, format!("{sign_in}{wanted}").as_bytes())
            }
            None if status.is_redirection() || status.is_client_error() => Box::new(response.into()),
            None => return Err(Failure::AuthUnavailable.into()),
        };
        Err(refusal.because(Failure::AuthRefused))
    }

    pub(super) fn copy_headers(&self, passage: &mut Passage, from: &HeaderMap) {
        self.copied.iter().for_each(|name| passage.set_header(name, from.get_all(name).iter().cloned()));
    }

    fn question(&self, Passage { request, original, .. }: &Passage) -> Outbound {
        let mut headers = request.headers.clone();
        // It has no body, and must get a full answer whatever the client has cached.
        headers::remove_where(&mut headers, |name| {
            headers::is_hop_by_hop(name)
                || name.starts_with("if-")
                || matches!(name, "content-length" | "content-type" | "trailer" | "range")
        });
        let (method, url) = (request.method.as_str(), original.url());
        for (name, value) in [
            ("x-forwarded-method", method),
            ("x-forwarded-uri", original.target.as_str()),
            ("x-original-method", method),
            ("x-original-url", &url),
        ] {
            let name = HeaderName::from_static(name);
            headers::remove(&mut headers, &name);
            headers.extend(HeaderValue::from_str(value).ok().map(|value| (name, value)));
        }
        let (started, own) = (Instant::now(), Instant::now() + TIMEOUT);
        Outbound {
            method: Method::GET,
            target: self.service.target.clone(),
            headers,
            body: Upload::default(),
            client: request.client,
            websocket: false,
            preserve_host: Some(false),
            retry: None,
            started,
            deadline: Some(request.deadline.map_or(own, |deadline| deadline.min(own))),
            trail: None,
        }
    }
}
