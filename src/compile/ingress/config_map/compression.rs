//! The keys that turn on gzip and Brotli.

use crate::compile::ingress::{
    annotations::reader::Reader,
    global_settings::Globals,
    snippet::compression::{CodecSettings, Compression, media_types},
};

pub fn read(reader: &mut Reader<'_>, globals: &mut Globals) {
    let mut codec = |[switch, level, min_length, types]: [&'static str; 4]| CodecSettings {
        is_on: reader.switch(switch),
        level: reader.number(level),
        min_length: reader.number(min_length).map(u64::from),
        types: reader.text(types).map(|list| media_types(list.split_whitespace())),
    };
    globals.http.compression = Compression {
        gzip: codec(["use-gzip", "gzip-level", "gzip-min-length", "gzip-types"]),
        brotli: codec(["enable-brotli", "brotli-level", "brotli-min-length", "brotli-types"]),
    };
}
