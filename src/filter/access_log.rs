//! A route's own access log format, as in nginx's `log_format`.

use std::{io::Write, sync::Arc};

use tokio::time::Instant;

use super::{FilterContext, Interpolation, context::Completion};
use crate::telemetry::Record;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct AccessLogging {
    pub off: bool,
    /// Requests for exactly these paths and queries are not logged.
    pub skipped: Arc<[String]>,
    /// `None` for Brolly's JSON.
    pub format: Option<Arc<LogFormat>>,
}

#[derive(Debug, PartialEq)]
pub struct LogFormat {
    pub line: Interpolation,
    pub escape: Escape,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Escape {
    /// Quotes, backslashes and bytes outside printable ASCII become `\xHH`, and an empty value `-`.
    Default,
    Json,
    /// Only control characters are escaped, so that a client cannot forge a line.
    None,
}

pub enum LogLine {
    Standard,
    Nothing,
    Custom(String),
}

impl AccessLogging {
    pub(super) fn line(&self, context: &mut FilterContext, record: &Record, now: Instant) -> LogLine {
        if self.off || self.skipped.iter().any(|target| target == context.original.target.as_str()) {
            return LogLine::Nothing;
        }
        let Some(format) = &self.format else { return LogLine::Standard };
        context.variables.status = record.status.try_into().ok();
        context.variables.completion = Some(Box::new(Completion {
            bytes_sent: record.bytes_sent,
            duration: now - record.started,
            upstream_duration: now - context.request.started,
            endpoint: record.endpoint(),
        }));
        let line = format.line.log_line(context, |out, value| format.escape.append(out, value));
        LogLine::Custom(format!("{}\n", String::from_utf8_lossy(&line)))
    }
}

impl Escape {
    fn append(self, out: &mut Vec<u8>, value: &[u8]) {
        match self {
            Self::Json => {
                let quoted = serde_json::to_vec(&String::from_utf8_lossy(value)).unwrap_or_default();
                out.extend(quoted.get(1..quoted.len().saturating_sub(1)).unwrap_or_default());
            }
            Self::Default if value.is_empty() => out.push(b'-'),
            _ => {
                for byte in value {
                    match byte.is_ascii_control() || (self == Self::Default && matches!(byte, b'"' | b'\\' | 0x80..)) {
                        true => _ = write!(out, "\\x{byte:02X}"),
                        false => out.push(*byte),
                    }
                }
            }
        }
    }
}
