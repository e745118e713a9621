//! The `compress` filter, which is also the value of an Ingress's annotation `brolly.dev/compress`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Count, List, MediaType, quantity::Quantity};

#[derive(JsonSchema, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase", deny_unknown_fields)]
pub struct Compress {
    /// The encodings to offer. If the client accepts several equally, the first is used. An empty list turns
    /// compression off, even with the flag --compress.
    pub encodings: List<Encoding, 3>,
    /// Responses with a smaller Content-Length are not compressed.
    pub min_size: Quantity,
    /// The media types to compress, such as application/json, text/* or */*+xml. Defaults to text, JSON, XML,
    /// JavaScript, WebAssembly and uncompressed fonts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub types: Option<List<MediaType, 64, 1>>,
    /// The compression level of zstd. A higher level gives smaller responses, and uses more CPU.
    pub zstd_level: Count<1, 9>,
    /// The compression level of Brotli.
    pub brotli_level: Count<1, 6>,
    /// The compression level of gzip.
    pub gzip_level: Count<1, 9>,
}

#[derive(JsonSchema, Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Encoding {
    Zstd,
    Br,
    Gzip,
}

impl Default for Compress {
    fn default() -> Self {
        Self {
            encodings: List(vec![Encoding::Zstd, Encoding::Br, Encoding::Gzip]),
            min_size: Quantity::known("1Ki"),
            types: None,
            zstd_level: Count(3),
            brotli_level: Count(4),
            gzip_level: Count(4),
        }
    }
}
