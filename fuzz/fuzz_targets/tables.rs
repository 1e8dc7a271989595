#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| smilecast::probes::read_tables(bytes));
