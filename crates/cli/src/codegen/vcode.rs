//! VCode listings for a WebAssembly module.
//!
//! Wasmtime cannot be asked for them. It can write out each function's optimised CLIF, though, and
//! lowering that again under the same settings gives the same code.

use super::FunctionFilter;
use super::clif::{self, Compiled};
use super::filter::split_wasm_function;
use super::wasm::{self, Symbol};
use crate::allocation::Setup;
use crate::input::{ClifFile, ClifFunction, Text, WasmFile};
use crate::output;
use crate::target::{Setting, TargetOptions};
use anyhow::{Context, Result};
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Flags};
use std::fs;
use std::path::Path;

/// Wasmtime's settings, where they differ from Cranelift's and bear on lowering.
const WASMTIME_SETTINGS: [(&str, &str); 5] = [
    ("preserve_frame_pointers", "true"),
    ("enable_probestack", "true"),
    ("probestack_strategy", "inline"),
    ("enable_multi_ret_implicit_sret", "true"),
    ("stack_switch_model", "basic"),
];

/// The machine as Wasmtime sets it up, for code that is optimised already.
pub fn wasmtime_isa(options: &TargetOptions) -> Result<OwnedTargetIsa> {
    let mut options = options.clone();
    options.settings.splice(..0, WASMTIME_SETTINGS.map(|(name, value)| Setting::new(name, value)));
    options.settings.push(Setting::new("opt_level", "none"));
    options.with_flags(&Flags::new(settings::builder()))
}

/// Compiles the functions that `filter` selects, keeping their VCode.
pub fn compile(
    file: &WasmFile,
    options: &TargetOptions,
    setup: &Setup,
    filter: &FunctionFilter,
) -> Result<Vec<Compiled>> {
    let isa = wasmtime_isa(options)?;
    let mut compiler = clif::Compiler::new(&*isa).keeping_vcode(true);
    let mut functions = Vec::new();
    each_function(file, options, setup, filter, |symbol, function| {
        let compiled = compiler.compile(function, &mut setup.handler())?;
        if compiled.code.code_buffer().len() != symbol.code.len() {
            output::warn(&format!("{}: this VCode differs from Wasmtime's own", symbol.name));
        }
        functions.push(compiled);
        Ok(())
    })?;
    Ok(functions)
}

/// Passes `visit` the code and the optimised CLIF of each function that `filter` selects.
pub(super) fn each_function(
    file: &WasmFile,
    options: &TargetOptions,
    setup: &Setup,
    filter: &FunctionFilter,
    mut visit: impl FnMut(&Symbol<'_>, &ClifFunction) -> Result<()>,
) -> Result<()> {
    let folder = output::temporary_folder()?;
    let write =
        |file| wasm::Compiler::new(file, options)?.emitting_clif(folder.path()).compile(setup);
    // Wasmtime names each file after its function, which fails for names such as Go's `os/signal.f`.
    let nameless = file.without_names();
    let (image, written) = match write(file) {
        Ok(image) => (image, None),
        Err(_) => (wasm::Compiler::new(file, options)?.compile(setup)?, Some(write(&nameless)?)),
    };
    let symbols = image.symbols()?.into_iter().zip(written.as_ref().unwrap_or(&image).symbols()?);
    for (symbol, stem) in filter.select(&file.path, symbols, |pair| &pair.0.name)? {
        let mut function = read_clif(file, folder.path(), &stem)?.translated_from(&symbol.name);
        if options.wasmtime.has_debug_info() && split_wasm_function(&symbol.name).is_some() {
            // The text has lost this, and with it Cranelift keeps the VM context live to the end.
            function.body.dfg.collect_debug_info();
        }
        visit(&symbol, &function)?;
    }
    Ok(())
}

/// What Wasmtime wrote for `symbol`. A trampoline's file has its convention appended.
fn read_clif(file: &WasmFile, folder: &Path, symbol: &Symbol<'_>) -> Result<ClifFunction> {
    let folder = folder.join(symbol.module.to_string());
    let stem = file.modules()[symbol.module].own_symbol(&symbol.name).replace(':', "-");
    let read =
        |suffix| fs::read(folder.join(format!("{stem}{suffix}")).with_extension("clif")).ok();
    let bytes = ["", "_wasm_call", "_array_call", "_patchable_call"].into_iter().find_map(read);
    let bytes = bytes.with_context(|| format!("Wasmtime wrote no CLIF for {}", symbol.name))?;
    let clif = Text::decode(&file.path, &bytes).and_then(|text| ClifFile::parse(&text));
    let mut clif = clif.with_context(|| format!("in Wasmtime's CLIF for {}", symbol.name))?;
    Ok(clif.functions.swap_remove(0))
}
