//! The three encoders behind one interface, with windows that keep their memory small.

use std::io::{self, Write};

use brotli::{CompressorWriter, enc::BrotliEncoderParams};
use flate2::{Compression, write::GzEncoder};
use zstd::zstd_safe::CParameter;

/// A window of 256 KiB, for zstd and Brotli.
const WINDOW_LOG: u32 = 18;
const ZSTD_TABLE_LOG: u32 = 16;
const BROTLI_BUFFER: usize = 8 << 10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Encoding {
    Zstd,
    Brotli,
    Gzip,
}

impl Encoding {
    pub(super) const ALL: [Self; 3] = [Self::Zstd, Self::Brotli, Self::Gzip];

    /// The name in `Accept-Encoding` and `Content-Encoding`.
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Zstd => "zstd",
            Self::Brotli => "br",
            Self::Gzip => "gzip",
        }
    }

    /// Above these levels, one response would hold a worker too long, or take tens of megabytes.
    pub fn max_level(self) -> u32 {
        if self == Self::Brotli { 6 } else { 9 }
    }

    /// An estimate of an encoder's memory, in bytes.
    pub(super) fn memory(self, level: u32) -> usize {
        match self {
            Self::Zstd => 1536 << 10,
            Self::Brotli if level > 4 => 4 << 20,
            Self::Brotli => 2 << 20,
            Self::Gzip => 448 << 10,
        }
    }
}

pub enum Encoder {
    Zstd(zstd::stream::write::Encoder<'static, Vec<u8>>),
    Brotli(Box<CompressorWriter<Vec<u8>>>),
    Gzip(GzEncoder<Vec<u8>>),
}

impl Encoder {
    /// With the `length` of the input, an encoder needs less memory for a small body.
    pub fn new(encoding: Encoding, level: u32, length: Option<u64>) -> io::Result<Self> {
        let is_small = length.is_some_and(|length| length < 1 << ZSTD_TABLE_LOG);
        Ok(match encoding {
            Encoding::Zstd => {
                let mut encoder = zstd::stream::write::Encoder::new(Vec::new(), level as i32)?;
                encoder.set_pledged_src_size(length)?;
                if !is_small {
                    encoder.window_log(WINDOW_LOG)?;
                    encoder.set_parameter(CParameter::HashLog(ZSTD_TABLE_LOG))?;
                    encoder.set_parameter(CParameter::ChainLog(ZSTD_TABLE_LOG))?;
                }
                Self::Zstd(encoder)
            }
            Encoding::Brotli => {
                let lgwin = if is_small { 16 } else { WINDOW_LOG as i32 };
                let parameters = BrotliEncoderParams { quality: level as i32, lgwin, ..Default::default() };
                Self::Brotli(Box::new(CompressorWriter::with_params(Vec::new(), BROTLI_BUFFER, &parameters)))
            }
            Encoding::Gzip => Self::Gzip(GzEncoder::new(Vec::new(), Compression::new(level))),
        })
    }

    /// Returns the output that is ready, which may be none.
    pub fn write(&mut self, input: &[u8]) -> io::Result<Vec<u8>> {
        self.writer().write_all(input).map(|()| self.take_output())
    }

    /// Returns the output from which a client can decode all the input so far.
    pub fn flush(&mut self) -> io::Result<Vec<u8>> {
        self.writer().flush().map(|()| self.take_output())
    }

    /// Returns the rest of the output.
    pub fn finish(mut self, last_input: &[u8]) -> io::Result<Vec<u8>> {
        self.writer().write_all(last_input)?;
        match self {
            Self::Zstd(encoder) => encoder.finish(),
            Self::Brotli(encoder) => encoder.finish(),
            Self::Gzip(encoder) => encoder.finish(),
        }
    }

    fn writer(&mut self) -> &mut dyn Write {
        match self {
            Self::Zstd(encoder) => encoder,
            Self::Brotli(encoder) => encoder,
            Self::Gzip(encoder) => encoder,
        }
    }

    fn take_output(&mut self) -> Vec<u8> {
        std::mem::take(match self {
            Self::Zstd(encoder) => encoder.get_mut(),
            Self::Brotli(encoder) => encoder.get_mut(),
            Self::Gzip(encoder) => encoder.get_mut(),
        })
    }
}
