//! Refreshes a certificate's OCSP staple in the background. Handshakes never wait for a refresh.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use arc_swap::ArcSwapOption;
use http::{HeaderMap, HeaderValue, Method, header};
use rustls::sign::CertifiedKey;
use tokio::{sync::watch, time::timeout};

use crate::{
    object_key::Key,
    tls::{
        KeyPair,
        ocsp::{CertificateStatus, StatusRequest},
    },
    upstream::{Callout, Supervisor, Task, config::Backoff},
};

const MIN_INTERVAL: Duration = Duration::from_secs(1);
const MAX_RETRY_INTERVAL: Duration = Duration::from_secs(300);

#[derive(Debug, PartialEq)]
pub struct Ocsp {
    /// The Secret that holds the certificate, for log lines.
    pub secret: Key,
    pub request: StatusRequest,
    pub responders: Vec<Callout>,
    pub period: Duration,
    pub check_signature: bool,
}

pub struct Stapler {
    staple: Arc<ArcSwapOption<Staple>>,
    config: watch::Sender<Arc<Ocsp>>,
    _task: Task,
}

struct Staple {
    certified: Arc<CertifiedKey>,
    expires: SystemTime,
}

impl Stapler {
    pub(super) fn start(pair: &KeyPair, ocsp: Arc<Ocsp>, supervisor: &Supervisor) -> Arc<Self> {
        let ((config, configs), staple) = (watch::channel(ocsp), Arc::default());
        let task = supervisor.spawn(refresh_loop(pair.certified.clone(), configs, Arc::clone(&staple)));
        Arc::new(Self { staple, config, _task: task })
    }

    pub(super) fn configure(&self, ocsp: Arc<Ocsp>) {
        self.config.send_replace(ocsp);
    }

    /// The certificate with its staple, unless the staple has expired. Clients reject an expired staple.
    pub(super) fn stapled(&self) -> Option<Arc<CertifiedKey>> {
        self.staple
            .load()
            .as_ref()
            .filter(|staple| SystemTime::now() < staple.expires)
            .map(|staple| staple.certified.clone())
    }
}

async fn refresh_loop(
    unstapled: Arc<CertifiedKey>,
    mut configs: watch::Receiver<Arc<Ocsp>>,
    staple: Arc<ArcSwapOption<Staple>>,
) {
    let mut failures = 0;
    loop {
        let ocsp = configs.borrow_and_update().clone();
        let wait = match fetch(&ocsp).await {
            Ok((response, CertificateStatus::Good { expires })) => {
                let (certified, now) =
                    (CertifiedKey { ocsp: Some(response), ..(*unstapled).clone() }.into(), SystemTime::now());
                staple.store(Some(Staple { certified, expires }.into()));
                tracing::info!(secret = %ocsp.secret, "OCSP staple refreshed");
                failures = 0;
                expires.duration_since(now).unwrap_or_default() / 2
            }
            Ok((_, CertificateStatus::Revoked)) => {
                staple.store(None);
                tracing::error!(secret = %ocsp.secret, "the certificate is revoked");
                ocsp.period
            }
            Err(error) => {
                failures += 1;
                tracing::warn!(secret = %ocsp.secret, error, "cannot refresh an OCSP staple");
                Backoff::new(MIN_INTERVAL, MAX_RETRY_INTERVAL).nth(failures)
            }
        };
        // The responder's addresses change often. A change triggers an early request only if the last request failed.
        let needs_refresh = |new: &Arc<Ocsp>| new.period != ocsp.period || (failures > 0 && *new != ocsp);
        let _ = timeout(wait.min(ocsp.period).max(MIN_INTERVAL), configs.wait_for(needs_refresh)).await;
    }
}

async fn fetch(ocsp: &Ocsp) -> Result<(Vec<u8>, CertificateStatus), String> {
    let headers = HeaderMap::from_iter([(header::CONTENT_TYPE, HeaderValue::from_static("application/ocsp-request"))]);
    let mut outcome = Err("there is no responder".into());
    for responder in &ocsp.responders {
        let response = responder.fetch(Method::POST, headers.clone(), ocsp.request.to_der().into()).await;
        outcome = response.and_then(|response| {
            Ok((response.to_vec(), ocsp.request.verify_response(&response, ocsp.check_signature, SystemTime::now())?))
        });
        if outcome.is_ok() {
            break;
        }
    }
    outcome
}
