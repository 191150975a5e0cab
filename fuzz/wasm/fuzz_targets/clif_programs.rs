#![no_main]

#[path = "../../../crates/cli/tests/command/programs/fuzz.rs"]
mod fuzz;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| fuzz::clif_program(bytes));
