#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| smilecast::probes::parse_symbol(text));
