//! Makes WebAssembly modules from a fuzzer's bytes.

use arbitrary::Unstructured;
use wasm_smith::{Config, Module};

/// A valid module that imports nothing and exports everything, or nothing if the bytes make none.
pub fn module(bytes: &[u8]) -> Vec<u8> {
    let mut source = Unstructured::new(bytes);
    let module = config(&mut source).and_then(|config| Module::new(config, &mut source));
    module.map(|module| module.to_bytes()).unwrap_or_default()
}

fn config(source: &mut Unstructured<'_>) -> arbitrary::Result<Config> {
    Ok(Config {
        exceptions_enabled: true,
        tail_call_enabled: true,
        // Most opcodes are SIMD's, so without it there are more calls, loops and throws.
        simd_enabled: source.arbitrary()?,
        // With GC most types are references, and few values stay in registers for long.
        gc_enabled: source.arbitrary()?,
        wide_arithmetic_enabled: true,
        // Shared memories can wait for ever.
        threads_enabled: false,
        // A function that cannot trap runs further.
        disallow_traps: source.arbitrary()?,
        export_everything: true,
        allow_start_export: false,
        max_imports: 0,
        min_types: 8,
        max_types: 16,
        min_funcs: 2,
        max_funcs: 8,
        max_globals: 12,
        min_tags: 3,
        max_tags: 6,
        max_instructions: *source.choose(&[100, 400, 2000])?,
        min_memories: 1,
        max_memories: 2,
        max_memory32_bytes: 1 << 18,
        max_memory64_bytes: 1 << 18,
        max_table_elements: 100,
        max_data_segments: 2,
        max_element_segments: 2,
        limit_arrays_in_const_exprs: true,
        ..Config::default()
    })
}
