//! Connection-bound authentication. NTLM and Negotiate authenticate a connection, not a request, so an upstream
//! connection that has carried such a login must serve only the client connection that sent it.

use std::cell::RefCell;

use http::{HeaderMap, header};

/// The pools to which one client connection has sent a connection-bound login.
#[derive(Default)]
pub struct ConnectionAuth(RefCell<Vec<Login>>);

#[derive(Clone, Copy)]
pub struct Login {
    pool: u64,
    /// The hash of the member that last responded. A handshake of several requests must stay on that member.
    pub member: Option<u64>,
}

impl ConnectionAuth {
    /// The client's login to the pool with this id, which begins with this request if it has such credentials.
    pub fn to(&self, pool: u64, request: &HeaderMap) -> Option<Login> {
        let mut logins = self.0.borrow_mut();
        let known = logins.iter().find(|login| login.pool == pool).copied();
        known.or_else(|| is_connection_bound(request).then(|| *logins.push_mut(Login { pool, member: None })))
    }

    pub fn set_member(&self, pool: u64, member: u64) {
        self.0.borrow_mut().iter_mut().filter(|login| login.pool == pool).for_each(|login| login.member = Some(member));
    }
}

fn is_connection_bound(request: &HeaderMap) -> bool {
    request.get_all(header::AUTHORIZATION).iter().any(|credentials| {
        let credentials = credentials.as_bytes().trim_ascii_start();
        ["ntlm", "negotiate", "kerberos"]
            .iter()
            .any(|scheme| credentials.get(..scheme.len()).is_some_and(|it| it.eq_ignore_ascii_case(scheme.as_bytes())))
    })
}
