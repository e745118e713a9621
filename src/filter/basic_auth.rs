//! `basicAuth`: asks for a user and a password.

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

/// Some hashes take longer the longer the password is.
const MAX_PASSWORD: usize = 256;
/// For one filter, so that guesses at one Route cannot fill the queue for all.
const MAX_WAITING: usize = 64;
const LONGEST_WAIT: Duration = Duration::from_secs(10);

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
        let passes = match context.request.headers.get(header::AUTHORIZATION).and_then(credentials) {
            Some((user, password)) => {
                self.users.remembers(&user, &password) || self.verify(user, password, shared).await?
            }
            None => false,
        };
        if !passes {
            return Err(Box::<ClientResponse>::from(Failure::Unauthorized)
                .with(header::WWW_AUTHENTICATE, self.challenge.clone()));
        }
        // The password is between the client and Brolly.
        context.set_header(&header::AUTHORIZATION, None);
        Ok(())
    }

    /// Hashes on another thread, since a good hash is slow on purpose.
    async fn verify(&self, user: Vec<u8>, password: Vec<u8>, shared: &Shared) -> Result<bool, Failure> {
        let waiting =
            scopeguard::guard(self.waiting.get_or_init(Default::default), |count| _ = count.fetch_sub(1, Relaxed));
        if waiting.fetch_add(1, Relaxed) >= MAX_WAITING {
            return Err(Failure::AuthBusy);
        }
        let turn = tokio::time::timeout(LONGEST_WAIT, shared.hashing.clone().acquire_owned())
            .await
            .or(Err(Failure::AuthBusy))?;
        let users = self.users.clone();
        let hashing = tokio::task::spawn_blocking(move || {
            // Held here, so that a client that leaves does not free the turn of a hash that is still running.
            let _turn = turn;
            users.remembers(&user, &password) || users.verify(&user, &password)
        });
        hashing.await.or(Err(Failure::AuthBusy))
    }
}

fn credentials(header: &HeaderValue) -> Option<(Vec<u8>, Vec<u8>)> {
    let (scheme, encoded) = header.to_str().ok()?.split_once(' ')?;
    let mut user = BASE64_STANDARD.decode(encoded.trim()).ok().filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
    let password = user.split_off(user.iter().position(|byte| *byte == b':')?).split_off(1);
    (password.len() <= MAX_PASSWORD).then_some((user, password))
}
