//! VCode listings for a WebAssembly module.
//!
//! Wasmtime cannot be asked for them. It can write out each function's optimised CLIF, though, and
//! lowering that again under the same settings gives the same code.

use super::FunctionFilter;
use super::clif::{self, Compiled};
use super::filter::split_wasm_function;
use super::wasm::{self, Symbol};
use crate::allocation::Setup;
use crate::input::{self, ClifFunction, Input, WasmFile};
use crate::output;
use crate::target::{Setting, TargetOptions};
use anyhow::{Context, Result, bail};
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Flags};
use std::path::Path;

/// Wasmtime's settings, where they differ from Cranelift's and bear on lowering.
const WASMTIME_SETTINGS: [(&str, &str); 4] = [
    ("preserve_frame_pointers", "true"),
    ("enable_probestack", "true"),
    ("probestack_strategy", "inline"),
    ("enable_multi_ret_implicit_sret", "true"),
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
    let folder = tempfile::tempdir().context("cannot make a temporary folder")?;
    let image = wasm::Compiler::new(file, options)?.compile(setup)?;
    let nameless = without_names(file)?;
    let written = wasm::Compiler::new(&nameless, options)?.emitting_clif(folder.path());
    let written = written.compile(&Setup { check: false, ..setup.clone() })?;
    let symbols = image.symbols()?.into_iter().zip(written.symbols()?);
    for (symbol, stem) in filter.select(&file.path, symbols, |pair| pair.0.name)? {
        let Input::Clif(mut clif) = input::read(&clif_path(folder.path(), stem.name)?)? else {
            bail!("Wasmtime wrote no CLIF for {}", symbol.name);
        };
        clif.functions[0].name = symbol.name.into();
        if options.wasmtime.has_debug_info() && split_wasm_function(symbol.name).is_some() {
            // The text has lost this, and with it Cranelift keeps the VM context live to the end.
            clif.functions[0].body.dfg.collect_debug_info();
        }
        visit(&symbol, &clif.functions[0])?;
    }
    Ok(())
}

/// Wasmtime names each file after its function, which fails for names such as Go's `os/signal.f`.
fn without_names(file: &WasmFile) -> Result<WasmFile> {
    let mut bytes = file.bytes.clone();
    for payload in wasmparser::Parser::new(0).parse_all(&file.bytes) {
        if let wasmparser::Payload::CustomSection(section) = payload?
            && section.name() == "name"
        {
            // The section's own name ends here. Under any other, it is ignored.
            bytes[section.data_offset() - 1] = b'_';
        }
    }
    Ok(WasmFile { path: file.path.clone(), bytes })
}

/// Where Wasmtime wrote the function `name`. A trampoline's file has its convention appended.
fn clif_path(folder: &Path, name: &str) -> Result<std::path::PathBuf> {
    let stem = name.replace(':', "-");
    let paths = ["", "_wasm_call", "_array_call", "_patchable_call"]
        .map(|suffix| folder.join(format!("{stem}{suffix}")).with_extension("clif"));
    let path = paths.into_iter().find(|path| path.exists());
    path.with_context(|| format!("Wasmtime wrote no CLIF for {name}"))
}
