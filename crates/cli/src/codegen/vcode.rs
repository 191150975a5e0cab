//! VCode listings for a WebAssembly module.
//!
//! Wasmtime cannot be asked for them. It can write out each function's optimised CLIF, though, and
//! lowering that again under the same settings gives the same code.

use super::clif::{self, Compiled};
use super::{FunctionFilter, wasm};
use crate::allocation::Setup;
use crate::input::{self, Input, WasmFile};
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
    let folder = tempfile::tempdir().context("cannot make a temporary folder")?;
    let image = wasm::Compiler::new(file, options)?.emitting_clif(folder.path()).compile(setup)?;
    let isa = wasmtime_isa(options)?;
    let mut compiler = clif::Compiler::new(&*isa).keeping_vcode(true);
    let mut compile = |name: &str| {
        let Input::Clif(clif) = input::read(&clif_path(folder.path(), name)?)? else {
            bail!("Wasmtime wrote no CLIF for {name}");
        };
        let compiled = compiler.compile(&clif.functions[0], &mut setup.handler())?;
        Ok(Compiled { name: name.into(), ..compiled })
    };
    let symbols = filter.select(&file.path, image.symbols()?, |symbol| symbol.name)?;
    symbols.iter().map(|symbol| compile(symbol.name)).collect()
}

/// Where Wasmtime wrote the function `name`. A trampoline's file has its convention appended.
fn clif_path(folder: &Path, name: &str) -> Result<std::path::PathBuf> {
    let stem = name.replace(':', "-");
    let paths = ["", "_wasm_call", "_array_call", "_patchable_call"]
        .map(|suffix| folder.join(format!("{stem}{suffix}")).with_extension("clif"));
    let path = paths.into_iter().find(|path| path.exists());
    path.with_context(|| format!("Wasmtime wrote no CLIF for {name}"))
}
