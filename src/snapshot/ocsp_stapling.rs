//! Keeps a certificate's OCSP staple fresh, in the background. No handshake waits for it.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use arc_swap::ArcSwapOption;
use http::{HeaderMap, HeaderValue, Method, header};
use rustls::sign::CertifiedKey;
use tokio::{sync::watch, time::timeout};

use crate::{
    key::Key,
    tls::{
        KeyPair,
        ocsp::{Finding, Question},
    },
    upstream::{Callout, Supervisor, Task, config::Backoff},
};

const SOONEST: Duration = Duration::from_secs(1);
const LATEST_AFTER_FAILURE: Duration = Duration::from_secs(300);

#[derive(Debug, PartialEq)]
pub struct Ocsp {
    /// For logs.
    pub secret: Key,
    pub question: Question,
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
    until: SystemTime,
}

impl Stapler {
    pub(super) fn start(pair: &KeyPair, ocsp: Arc<Ocsp>, supervisor: &Supervisor) -> Arc<Self> {
        let ((config, configs), staple) = (watch::channel(ocsp), Arc::default());
        let task = supervisor.spawn(keep_stapling(pair.certified.clone(), configs, Arc::clone(&staple)));
        Arc::new(Self { staple, config, _task: task })
    }

    pub(super) fn configure(&self, ocsp: Arc<Ocsp>) {
        self.config.send_replace(ocsp);
    }

    /// An expired staple makes clients refuse the handshake, so none is better.
    pub(super) fn stapled(&self) -> Option<Arc<CertifiedKey>> {
        self.staple
            .load()
            .as_ref()
            .filter(|staple| SystemTime::now() < staple.until)
            .map(|staple| staple.certified.clone())
    }
}

async fn keep_stapling(
    bare: Arc<CertifiedKey>,
    mut configs: watch::Receiver<Arc<Ocsp>>,
    staple: Arc<ArcSwapOption<Staple>>,
) {
    let mut failures = 0;
    loop {
        let ocsp = configs.borrow_and_update().clone();
        let wait = match ask(&ocsp).await {
            Ok((answer, Finding::Good(until))) => {
                let (certified, now) =
                    (CertifiedKey { ocsp: Some(answer), ..(*bare).clone() }.into(), SystemTime::now());
                let until = until.unwrap_or(now + ocsp.period.max(SOONEST) * 2);
                staple.store(Some(Staple { certified, until }.into()));
                tracing::info!(secret = %ocsp.secret, "OCSP staple refreshed");
                failures = 0;
                until.duration_since(now).unwrap_or_default() / 2
            }
            Ok((_, Finding::Revoked)) => {
                staple.store(None);
                tracing::error!(secret = %ocsp.secret, "the certificate is revoked");
                ocsp.period
            }
            Err(error) => {
                failures += 1;
                tracing::warn!(secret = %ocsp.secret, error, "cannot refresh an OCSP staple");
                Backoff::new(SOONEST, LATEST_AFTER_FAILURE).nth(failures)
            }
        };
        // A responder's addresses change often, and that is a reason to ask again only if asking has failed.
        let worth_asking = |new: &Arc<Ocsp>| new.period != ocsp.period || (failures > 0 && *new != ocsp);
        let _ = timeout(wait.min(ocsp.period).max(SOONEST), configs.wait_for(worth_asking)).await;
    }
}

async fn ask(ocsp: &Ocsp) -> Result<(Vec<u8>, Finding), String> {
    let headers = HeaderMap::from_iter([(header::CONTENT_TYPE, HeaderValue::from_static("application/ocsp-request"))]);
    let mut outcome = Err("there is no responder".into());
    for responder in &ocsp.responders {
        let answer = responder.fetch(Method::POST, headers.clone(), ocsp.question.request().into()).await;
        outcome = answer.and_then(|answer| {
            Ok((answer.to_vec(), ocsp.question.read(&answer, ocsp.check_signature, SystemTime::now())?))
        });
        if outcome.is_ok() {
            break;
        }
    }
    outcome
}
