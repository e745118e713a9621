//! A DNS server that gives every name the same addresses, with a TTL of one second.

use std::{
    net::IpAddr,
    sync::{Arc, Mutex},
};

use hickory_resolver::proto::{
    op::{Message, ResponseCode},
    rr::{RData, Record, RecordType},
};

use super::until;

pub struct Dns {
    /// The `--nameserver` flag for this server.
    pub flag: String,
    state: Arc<Mutex<State>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DnsFault {
    NoSuchName,
    NoRecords,
    ServerFailure,
    Silence,
}

#[derive(Default)]
struct State {
    addresses: Vec<IpAddr>,
    /// For A queries, and for AAAA queries.
    faults: [Option<DnsFault>; 2],
    queries: usize,
}

impl Dns {
    pub async fn start(addresses: &[&str]) -> Self {
        let socket = tokio::net::UdpSocket::bind("127.0.0.1:0").await.unwrap();
        let dns = Self { flag: format!("--nameserver={}", socket.local_addr().unwrap()), state: Arc::default() };
        dns.set(addresses);
        let state = dns.state.clone();
        tokio::spawn(async move {
            let mut packet = [0; 1500];
            while let Ok((length, peer)) = socket.recv_from(&mut packet).await {
                let response = state.lock().unwrap().respond(Message::from_vec(&packet[..length]).unwrap());
                if let Some(response) = response {
                    socket.send_to(&response.to_vec().unwrap(), peer).await.unwrap();
                }
            }
        });
        dns
    }

    /// Also ends any fault.
    pub fn set(&self, addresses: &[&str]) {
        let mut state = self.state.lock().unwrap();
        (state.addresses, state.faults) = (addresses.iter().map(|ip| ip.parse().unwrap()).collect(), [None; 2]);
    }

    pub fn fail(&self, ipv4: Option<DnsFault>, ipv6: Option<DnsFault>) {
        self.state.lock().unwrap().faults = [ipv4, ipv6];
    }

    pub fn queries(&self) -> usize {
        self.state.lock().unwrap().queries
    }

    pub async fn await_query(&self) {
        let before = self.queries();
        until("another DNS query", async || self.queries() > before).await;
    }
}

impl State {
    fn respond(&mut self, request: Message) -> Option<Message> {
        let mut response = request.into_response();
        let query = response.queries[0].clone();
        let wants_ipv6 = query.query_type() == RecordType::AAAA;
        self.queries += 1;
        match self.faults[usize::from(wants_ipv6)] {
            Some(DnsFault::Silence) => return None,
            Some(DnsFault::NoSuchName) => response.metadata.response_code = ResponseCode::NXDomain,
            Some(DnsFault::ServerFailure) => response.metadata.response_code = ResponseCode::ServFail,
            Some(DnsFault::NoRecords) => {}
            None => {
                let addresses = self.addresses.iter().filter(|ip| ip.is_ipv6() == wants_ipv6);
                response.add_answers(addresses.map(|ip| Record::from_rdata(query.name().clone(), 1, RData::from(*ip))));
            }
        }
        Some(response)
    }
}
