//! A caller of the JSON API.

use std::net::SocketAddr;

use serde_json::Value;

use super::*;

pub struct Admin {
    pub address: SocketAddr,
    headers: Vec<(&'static str, String)>,
}

impl Brolly {
    pub async fn admin(&self) -> Admin {
        Admin::at(self.address_of("admin").await)
    }
}

impl Admin {
    pub fn at(address: SocketAddr) -> Self {
        Self { address, headers: vec![("host", address.to_string())] }
    }

    /// The same caller, with this header set.
    pub fn with(&self, name: &'static str, value: &str) -> Self {
        let others = self.headers.iter().filter(|(other, _)| *other != name).cloned();
        Self { address: self.address, headers: others.chain([(name, value.into())]).collect() }
    }

    pub async fn send(&self, line: &str, body: &str) -> Answer {
        let headers: Vec<_> = self.headers.iter().map(|(name, value)| (*name, value.as_str())).collect();
        Client::connect(self.address, Http::One).await.unwrap().send(line, &headers, body).await
    }

    /// `line` is a method and a path below `/api/v1`.
    pub async fn call(&self, line: &str, body: &str) -> (u16, Value) {
        let answer = self.send(&line.replacen(' ', " /api/v1", 1), body).await;
        (answer.status, answer.text.parse().unwrap_or_else(|_| panic!("{line}: {answer:?}")))
    }

    pub async fn get(&self, path: &str) -> Value {
        let (status, answer) = self.call(&format!("GET {path}"), "").await;
        assert_eq!(status, 200, "{path}: {answer}");
        answer
    }

    pub async fn items(&self, path: &str) -> Vec<Value> {
        self.get(path).await["items"].as_array().unwrap().clone()
    }

    /// The status and the cause, as in `404 there is no …`.
    pub async fn refusal(&self, line: &str, body: &str) -> String {
        let (status, answer) = self.call(line, body).await;
        format!("{status} {}", answer["error"].as_str().unwrap_or_else(|| panic!("{line} was not refused: {answer}")))
    }

    /// Waits until the store has counted so many requests.
    pub async fn await_total(&self, requests: u64) {
        let counted = async || self.call("GET /analytics/summary", "").await.1["requests"] == requests;
        until(&format!("analytics has {requests} requests"), counted).await;
    }

    /// Waits for an audit entry that has all of these fields.
    pub async fn await_audit(&self, fields: Value) -> Value {
        let wanted = |entry: &Value| fields.as_object().unwrap().iter().all(|(name, value)| entry[name] == *value);
        eventually(&format!("an audit entry with {fields}"), async || {
            self.items("/audit").await.into_iter().find(wanted)
        })
        .await
    }
}

/// Some fields of each item, by their JSON pointers, as one line of text each.
pub fn columns(items: &[Value], pointers: &str) -> Vec<String> {
    let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let cell = |item: &Value, pointer: &str| {
        item.pointer(pointer).map(text).unwrap_or_else(|| panic!("no {pointer} in {item}"))
    };
    items
        .iter()
        .map(|item| pointers.split(' ').map(|pointer| cell(item, pointer)).collect::<Vec<_>>().join(" "))
        .collect()
}
