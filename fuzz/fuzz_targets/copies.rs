#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| tessera_testkit::fuzz::copies(bytes));
