//! Every parser, against what `src/properties.rs` says must hold of it.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| brolly::properties::check(input));
