#![no_main]

#[path = "../../../crates/cli/tests/command/wasm_smith/differential.rs"]
mod differential;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let module = tessera_wasm_modules::module(bytes);
    differential::against_ion(&module, bytes, &mut differential::Tally::default()).unwrap();
});
