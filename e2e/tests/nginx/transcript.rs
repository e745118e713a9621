//! What one request caused, as lines that can be compared: the response, and the requests that the Services received.

use std::{collections::BTreeSet, sync::LazyLock, time::SystemTime};

use regex::{Captures, Regex};
use serde::Deserialize;

use super::{
    client::{Listeners, Reply},
    message::Message,
};

/// They describe one connection or one moment. `CDN-Loop` is how Brolly detects a loop.
const NEVER_COMPARED: [&str; 4] = ["connection", "keep-alive", "date", "cdn-loop"];

/// Such as `status 200`, `response etag: "a"`, `body hello`, `app GET /` and `app host: example.test`.
pub struct Transcript(pub Vec<String>);

/// An entry of `differences.yaml`. Each regex must match a whole line.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Difference {
    /// The words with which the manual states it.
    pub manual: String,
    /// The lines that only nginx's transcript may have.
    nginx: Option<String>,
    brolly: Option<String>,
}

impl Transcript {
    pub fn new(reply: Reply, mut received: Vec<(&str, Message)>, listeners: Listeners) -> Self {
        let mut lines = Vec::from_iter(reply.certificate.map(|which| format!("certificate {which}")));
        let status = reply.response.as_ref().map_or("closed", |response| response.start.split(' ').nth(1).unwrap());
        lines.push(format!("status {status}"));
        if let Some(mut response) = reply.response {
            // Either framing gives the client the same body.
            response
                .headers
                .retain(|(name, _)| !["content-length", "transfer-encoding"].contains(&&*name.to_lowercase()));
            lines.extend(header_lines("response", &response));
            lines.extend(body_line("body", &response));
        }
        // A mirror's request may arrive before or after the others.
        received.sort_by_key(|(service, _)| *service == "mirror");
        for (position, (service, request)) in received.iter().enumerate() {
            let label = match received[..position].iter().filter(|(earlier, _)| earlier == service).count() {
                0 => service.to_string(),
                earlier => format!("{service}#{}", earlier + 1),
            };
            lines.push(format!("{label} {}", request.start.split(" HTTP/").next().unwrap()));
            lines.extend(header_lines(&label, request));
            lines.extend(body_line(&format!("{label} body"), request));
        }
        // Only Brolly's errors have this header, so it must not affect how the IDs are numbered.
        lines.sort_by_key(|line| line.starts_with("response x-request-id:"));
        Self(with_stable_values(lines, listeners))
    }

    /// Whether a line starts with `guard`, or none does for `no ...`. A `$` at the end stands for the line's end.
    pub fn satisfies(&self, guard: &str) -> bool {
        match guard.strip_prefix("no ") {
            Some(absent) => !self.satisfies(absent),
            None => self.0.iter().any(|line| format!("{line}$").starts_with(guard)),
        }
    }

    /// Leaves out the bodies of the proxies' own errors and redirects, which are HTML in nginx and plain text in Brolly.
    pub fn drop_own_pages(nginx: &mut Self, brolly: &mut Self, is_head: bool) {
        let is_page = |line: &String| line.starts_with("body ") && line.contains("<center>nginx</center>");
        let is_plain =
            !brolly.satisfies("response content-type") || brolly.satisfies("response content-type: text/plain");
        if is_plain && (nginx.0.iter().any(is_page) || (is_head && !nginx.satisfies("status 2"))) {
            let own = ["body ", "response content-type:", "response retry-after: 5"];
            [nginx, brolly].into_iter().for_each(|it| it.0.retain(|line| !own.iter().any(|own| line.starts_with(own))));
        }
    }

    /// The lines that `other` does not have as often.
    pub fn without(&self, other: &Self) -> Vec<String> {
        let mut rest = self.0.clone();
        for line in &other.0 {
            rest.iter().position(|own| own == line).map(|at| rest.remove(at));
        }
        rest
    }
}

impl Difference {
    /// Removes the lines that it explains, and returns whether there were any.
    pub fn explain(&self, only_nginx: &mut Vec<String>, only_brolly: &mut Vec<String>) -> bool {
        let before = only_nginx.len() + only_brolly.len();
        for (pattern, lines) in [(&self.nginx, &mut *only_nginx), (&self.brolly, &mut *only_brolly)] {
            if let Some(pattern) = pattern.as_ref().filter(|_| !lines.is_empty()) {
                let regex = Regex::new(&format!("^(?:{pattern})$")).unwrap();
                lines.retain(|line| !regex.is_match(line));
            }
        }
        only_nginx.len() + only_brolly.len() < before
    }
}

/// Names are in lower case, except those that start with `X-Case`. Repeated headers are numbered to keep their order.
fn header_lines(label: &str, message: &Message) -> BTreeSet<String> {
    let compared = message.headers.iter().filter(|(name, _)| !NEVER_COMPARED.contains(&&*name.to_lowercase()));
    let mut seen = Vec::new();
    let line = |(written, value): &(String, String)| {
        let name = written.to_lowercase();
        let number = match seen.iter().filter(|earlier| **earlier == name).count() {
            0 => String::new(),
            earlier => format!("#{}", earlier + 1),
        };
        seen.push(name.clone());
        let value = if name == "expires" { relative_time(value) } else { None }.unwrap_or_else(|| value.clone());
        format!("{label} {}{number}: {value}", if name.starts_with("x-case") { written } else { &name })
    };
    compared.map(line).collect()
}

/// `None` for a fixed date, which is far from today.
fn relative_time(date: &str) -> Option<String> {
    let seconds = |time: SystemTime| time.duration_since(SystemTime::UNIX_EPOCH).unwrap().as_secs_f64();
    let hours = ((seconds(httpdate::parse_http_date(date).ok()?) - seconds(SystemTime::now())) / 3600.0).round() as i64;
    (hours.abs() < 400 * 24).then(|| format!("in {hours} hours"))
}

fn body_line(label: &str, message: &Message) -> Option<String> {
    match message.body.len() {
        0 => None,
        1..1000 => Some(format!("{label} {}", message.body.replace('\r', "\\r").replace('\n', "\\n"))),
        length => Some(format!("{label} of {length} bytes")),
    }
}

/// Numbers the random request IDs, and gives the proxy the ports that it has in a pod.
fn with_stable_values(lines: Vec<String>, listeners: Listeners) -> Vec<String> {
    static VARYING: LazyLock<Regex> = LazyLock::new(|| Regex::new(r"(?-u)\b([0-9a-f]{32}|[0-9]{5})\b").unwrap());
    let mut ids = Vec::new();
    let mut stable = |found: &Captures<'_>| match &found[0] {
        port if port == listeners.http.port().to_string() => "80".to_owned(),
        port if port == listeners.https.port().to_string() => "443".to_owned(),
        number if number.len() == 5 => number.to_owned(),
        id => {
            ids.extend((!ids.contains(&id.to_owned())).then(|| id.to_owned()));
            format!("id-{}", ids.iter().position(|known| known == id).unwrap() + 1)
        }
    };
    lines.iter().map(|line| VARYING.replace_all(line, &mut stable).into_owned()).collect()
}
