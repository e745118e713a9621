//! Compiles the `compress` filter, for a Route, for an Ingress's annotation or for the flag `--compress`.

use std::sync::Arc;

use crate::{
    api,
    filter::compress::{Codec, Compress, Encoding, MediaTypes},
};

pub fn compile(spec: &api::Compress) -> Arc<Compress> {
    let types = spec
        .types
        .as_ref()
        .map_or_else(MediaTypes::compressible, |types| MediaTypes::new(types.iter().map(|it| &**it)));
    let codecs = spec.encodings.iter().map(|encoding| {
        let (encoding, level) = match encoding {
            api::Encoding::Zstd => (Encoding::Zstd, spec.zstd_level.0),
            api::Encoding::Br => (Encoding::Brotli, spec.brotli_level.0),
            api::Encoding::Gzip => (Encoding::Gzip, spec.gzip_level.0),
        };
        Codec { encoding, level, min_size: spec.min_size.get(), types: types.clone() }
    });
    Arc::new(Compress { codecs: codecs.collect() })
}
