//! The flag that compresses responses by default.

use std::sync::Arc;

use clap::builder::{PossibleValuesParser, TypedValueParser};

use crate::{api, compile, filter::compress::Compress};

#[derive(clap::Args)]
pub struct CompressFlags {
    /// Compress the responses of every route that has no compression settings of its own, with these encodings in order
    /// of preference. Without a value, uses zstd,br,gzip [default: off]
    #[arg(long, env = "BROLLY_COMPRESS", value_name = "ENCODINGS", value_delimiter = ',', help_heading = "Clients")]
    #[arg(num_args = 0..=1, default_missing_values = ["zstd", "br", "gzip"], value_parser = encoding())]
    compress: Vec<Choice>,
}

/// `None` for `off`.
#[derive(Clone)]
struct Choice(Option<api::Encoding>);

impl CompressFlags {
    pub fn default_compression(&self) -> Option<Arc<Compress>> {
        let encodings: Vec<_> = self.compress.iter().map(|choice| choice.0).collect::<Option<_>>()?;
        (!encodings.is_empty())
            .then(|| compile::compression(&api::Compress { encodings: api::List(encodings), ..Default::default() }))
    }
}

fn encoding() -> impl TypedValueParser<Value = Choice> {
    PossibleValuesParser::new(["zstd", "br", "gzip", "off"])
        .map(|name| Choice(serde_json::from_value(name.into()).ok()))
}
