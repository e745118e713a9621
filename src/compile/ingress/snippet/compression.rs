//! nginx's `gzip` and `brotli` directives, which the ConfigMap's keys set too.

use std::sync::Arc;

use super::values;
use crate::filter::compress::{Codec, Compress, Encoding, MediaTypes};

/// The types that ingress-nginx compresses by default.
const DEFAULT_TYPES: &str = "text/css text/javascript text/plain text/x-component image/svg+xml image/x-icon \
    font/opentype application/json application/xml application/javascript application/x-javascript \
    application/atom+xml application/rss+xml application/xhtml+xml application/vnd.ms-fontobject \
    application/x-font-ttf application/x-web-app-manifest+json";

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Compression {
    pub gzip: CodecSettings,
    pub brotli: CodecSettings,
}

/// `None` inherits the parent block's value.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct CodecSettings {
    pub is_on: Option<bool>,
    pub level: Option<u32>,
    pub min_length: Option<u64>,
    pub types: Option<MediaTypes>,
}

impl Compression {
    /// Returns whether the directive is one of those that Brolly follows.
    pub fn read_directive(&mut self, name: &str, arguments: &[&str]) -> Result<bool, String> {
        let (codec, setting) = match name.split_once('_').unwrap_or((name, "")) {
            ("gzip", setting) => (&mut self.gzip, setting),
            ("brotli", setting) => (&mut self.brotli, setting),
            _ => return Ok(false),
        };
        match setting {
            "" => codec.is_on = Some(values::on_or_off(arguments)?),
            "comp_level" => codec.level = Some(values::single(arguments)?.parse().or(Err("expected a number"))?),
            "min_length" => codec.min_length = Some(values::size(values::single(arguments)?)?),
            "types" => codec.types = Some(media_types(arguments.iter().copied())),
            _ => return Ok(false),
        }
        Ok(true)
    }

    pub fn inherit(&mut self, parent: &Self) {
        for (own, parent) in [(&mut self.gzip, &parent.gzip), (&mut self.brotli, &parent.brotli)] {
            own.is_on = own.is_on.or(parent.is_on);
            own.level = own.level.or(parent.level);
            own.min_length = own.min_length.or(parent.min_length);
            own.types = own.types.take().or_else(|| parent.types.clone());
        }
    }

    /// `None` if nothing turns either encoding on or off. The default levels and lengths are ingress-nginx's.
    pub fn filter(&self) -> Option<Arc<Compress>> {
        self.gzip.is_on.or(self.brotli.is_on)?;
        let all = [(Encoding::Brotli, &self.brotli, 4, 20), (Encoding::Gzip, &self.gzip, 1, 256)];
        let codecs = all.into_iter().filter(|(_, settings, ..)| settings.is_on == Some(true)).map(
            |(encoding, settings, level, min_length)| Codec {
                encoding,
                level: settings.level.unwrap_or(level).clamp(1, encoding.max_level()),
                min_size: settings.min_length.unwrap_or(min_length),
                types: settings.types.clone().unwrap_or_else(|| media_types(DEFAULT_TYPES.split_whitespace())),
            },
        );
        Some(Arc::new(Compress { codecs: codecs.collect() }))
    }
}

/// nginx always compresses HTML.
pub fn media_types<'a>(listed: impl Iterator<Item = &'a str>) -> MediaTypes {
    MediaTypes::new(listed.chain(["text/html"]))
}
