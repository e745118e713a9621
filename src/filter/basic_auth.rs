//! `basicAuth`: HTTP Basic authentication against an htpasswd file.

mod htpasswd;

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use base64::prelude::*;
pub use htpasswd::Users;
use http::{HeaderValue, header};

use super::{ClientResponse, FilterContext, FilterResult, LazyState, Shared};
use crate::wire::Failure;

/// Passwords are limited in length because some hashes take longer for longer passwords.
const MAX_PASSWORD_BYTES: usize = 256;
/// Password checks that one filter may queue, so that guessing on one Route cannot fill the queue for all Routes.
const MAX_WAITING: usize = 64;
const QUEUE_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone, Debug, PartialEq)]
pub struct BasicAuth {
    users: Arc<Users>,
    challenge: HeaderValue,
    waiting: LazyState<AtomicUsize>,
}

impl BasicAuth {
    pub fn new(users: Users, realm: &str) -> Self {
        let realm = realm.replace(char::is_control, " ").replace('\\', r"\\").replace('"', r#"\""#);
        let challenge =
            format!(r#"Basic realm="{realm}", charset="UTF-8""#).try_into().expect("it has no control character");
        Self { users: Arc::new(users), challenge, waiting: LazyState::default() }
    }

    pub(super) async fn admit(&self, context: &mut FilterContext, shared: &Shared) -> FilterResult {
        let valid = match context.request.headers.get(header::AUTHORIZATION).and_then(credentials) {
            Some((user, password)) => {
                self.users.is_cached(&user, &password) || self.verify(user, password, shared).await?
            }
            None => false,
        };
        if !valid {
            return Err(Box::<ClientResponse>::from(Failure::Unauthorized)
                .with(header::WWW_AUTHENTICATE, self.challenge.clone()));
        }
        // The backend must not see the password.
        context.set_header(&header::AUTHORIZATION, None);
        Ok(())
    }

    /// Checks the password on a blocking thread, because password hashes are deliberately slow.
    async fn verify(&self, user: Vec<u8>, password: Vec<u8>, shared: &Shared) -> Result<bool, Failure> {
        let waiting =
            scopeguard::guard(self.waiting.get_or_init(Default::default), |count| _ = count.fetch_sub(1, Relaxed));
        if waiting.fetch_add(1, Relaxed) >= MAX_WAITING {
            return Err(Failure::AuthBusy);
        }
        let permit = tokio::time::timeout(QUEUE_TIMEOUT, shared.hashing.clone().acquire_owned())
            .await
            .or(Err(Failure::AuthBusy))?;
        let users = self.users.clone();
        let hashing = tokio::task::spawn_blocking(move || {
            // The task owns the permit, so a client that disconnects does not release it while the hash is still
            // running.
            let _permit = permit;
            users.is_cached(&user, &password) || users.verify(&user, &password)
        });
        hashing.await.or(Err(Failure::AuthBusy))
    }
}

fn credentials(header: &HeaderValue) -> Option<(Vec<u8>, Vec<u8>)> {
    let (scheme, encoded) = header.to_str().ok()?.split_once(' ')?;
    let mut user = BASE64_STANDARD.decode(encoded.trim()).ok().filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
    let password = user.split_off(user.iter().position(|byte| *byte == b':')?).split_off(1);
    (password.len() <= MAX_PASSWORD_BYTES).then_some((user, password))
}
