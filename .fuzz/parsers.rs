//! Every parser, against what `src/parser_property_tests.rs` says must hold of it.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| brolly::parser_property_tests::check(input));
