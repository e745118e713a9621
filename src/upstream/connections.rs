//! One worker's connections to endpoints, kept for reuse.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    time::Duration,
};

use foldhash::HashMap;
use http::{Request, Response};
use tokio::{sync::Mutex, time::Instant};

use super::{
    Endpoint,
    config::Policy,
    dial::dial,
    fault::Fault,
    http1,
    http2::{self, Seat},
    upload::Reader,
};
use crate::wire::{Alarm, Received};

/// How a request that was handed to a connection came to get no response.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Lost {
    /// The endpoint cannot have acted on it.
    Unsent,
    /// The connection closed.
    Unanswered,
    /// The endpoint reset this stream alone.
    Reset,
    Malformed,
}

pub struct Connections {
    workers: usize,
    by_endpoint: RefCell<HashMap<u64, Rc<Stock>>>,
}

/// The connections to one endpoint.
#[derive(Default)]
pub struct Stock {
    /// Most recently used last, so that a surplus ages at the bottom and is closed.
    idle: RefCell<Vec<(http1::Connection, Instant)>>,
    shared: RefCell<Vec<Rc<http2::Connection>>>,
    /// Lets a burst of HTTP/2 requests wait for one new connection, not open one each.
    dialling: Mutex<()>,
    max_idle: Cell<usize>,
    idle_timeout: Cell<Duration>,
}

/// A connection, or a place on one, for one exchange.
pub enum Link {
    Http1(http1::Connection, Rc<Stock>),
    Http2(Seat),
}

impl Connections {
    pub fn new(workers: usize) -> Self {
        Self { workers, by_endpoint: RefCell::default() }
    }

    pub fn to(&self, endpoint: &Endpoint, policy: &Policy) -> Rc<Stock> {
        let stock = self.by_endpoint.borrow_mut().entry(endpoint.id).or_default().clone();
        stock.max_idle.set(policy.reuse.max_idle.div_ceil(self.workers));
        stock.idle_timeout.set(policy.reuse.idle_timeout);
        stock
    }

    pub fn sweep(&self) {
        let now = Instant::now();
        self.by_endpoint.borrow_mut().retain(|_, stock| {
            let (mut idle, mut shared) = (stock.idle.borrow_mut(), stock.shared.borrow_mut());
            idle.retain(|(connection, since)| connection.is_ready() && stock.is_fresh(Some(*since), now));
            shared.retain(|connection| connection.is_open() && stock.is_fresh(connection.idle_since(), now));
            Rc::strong_count(stock) > 1 || !idle.is_empty() || !shared.is_empty()
        });
    }
}

impl Stock {
    pub fn reuse(self: &Rc<Self>, http2: bool, now: Instant) -> Option<Link> {
        if http2 {
            let shared = self.shared.borrow();
            let roomy =
                shared.iter().find(|connection| connection.has_room() && self.is_fresh(connection.idle_since(), now));
            return roomy.map(|connection| Link::Http2(Seat::take(connection.clone())));
        }
        let mut idle = self.idle.borrow_mut();
        let mut newest_first = std::iter::from_fn(|| idle.pop());
        let (connection, _) =
            newest_first.find(|(connection, since)| connection.is_ready() && self.is_fresh(Some(*since), now))?;
        Some(Link::Http1(connection, self.clone()))
    }

    pub async fn open(self: &Rc<Self>, endpoint: &Endpoint, policy: &Policy, http2: bool) -> Result<Link, Fault> {
        let dialling = dial(&endpoint.target.address, policy.reuse.tcp_keep_alive);
        if !http2 {
            return Ok(Link::Http1(http1::Connection::open(dialling.await?).await?, self.clone()));
        }
        if self.max_idle.get() == 0 {
            return Ok(Link::Http2(Seat::take(http2::Connection::open(dialling.await?).await?.into())));
        }
        let _turn = match self.dialling.try_lock() {
            Ok(turn) => turn,
            Err(_) => {
                let turn = self.dialling.lock().await;
                if let Some(link) = self.reuse(http2, Instant::now()) {
                    return Ok(link);
                }
                turn
            }
        };
        let connection = Rc::new(http2::Connection::open(dialling.await?).await?);
        self.shared.borrow_mut().push(connection.clone());
        Ok(Link::Http2(Seat::take(connection)))
    }

    fn is_fresh(&self, idle_since: Option<Instant>, now: Instant) -> bool {
        self.max_idle.get() > 0 && idle_since.is_none_or(|since| now < since + self.idle_timeout.get())
    }
}

impl Link {
    pub async fn send(&mut self, request: Request<Reader>) -> Result<Response<Received>, Lost> {
        match self {
            Self::Http1(connection, _) => connection.send(request).await,
            Self::Http2(seat) => seat.send(request).await,
        }
    }

    pub fn take_alarm(&mut self) -> Alarm {
        match self {
            Self::Http1(connection, _) => std::mem::take(&mut connection.alarm),
            Self::Http2(_) => Alarm::default(),
        }
    }

    /// Keeps the connection for another request, after an exchange that ended cleanly.
    pub fn release(self, alarm: Alarm, now: Instant) {
        if let Self::Http1(mut connection, stock) = self {
            let mut idle = stock.idle.borrow_mut();
            if connection.is_ready() && idle.len() < stock.max_idle.get() {
                connection.alarm = alarm;
                idle.push((connection, now));
            }
        }
    }

    /// Keeps new requests off a connection that may have died silently.
    pub fn distrust(&self) {
        if let Self::Http2(seat) = self {
            seat.retire_connection();
        }
    }
}
