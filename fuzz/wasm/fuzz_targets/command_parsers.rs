#![no_main]

#[path = "../../../crates/cli/tests/command/parsers/fuzz.rs"]
mod fuzz;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    fuzz::command_parsers(bytes);
});
