//! Compiles WebAssembly modules with Wasmtime, under its default settings.

use super::symbols::Listener;
use crate::allocation::Setup;
use crate::allocation::session::{self, Handler};
use crate::input::WasmFile;
use crate::target::TargetOptions;
use anyhow::{Context, Result};
use object::{Object, ObjectSection, ObjectSymbol, SymbolKind};
use std::path::Path;
use wasmtime::{Config, Engine, Module};

/// Compiles one module, as often as asked.
pub struct Compiler<'a> {
    file: &'a WasmFile,
    config: Config,
}

/// A compiled module: an ELF file in Wasmtime's own format.
pub struct Image {
    engine: Engine,
    bytes: Vec<u8>,
}

/// A function or trampoline in an [`Image`].
pub struct Symbol<'a> {
    /// Such as `wasm[0]::function[12]::main`.
    pub name: &'a str,
    /// Its offset in the text section.
    pub address: u64,
    /// Its machine code.
    pub code: &'a [u8],
}

impl<'a> Compiler<'a> {
    /// A compiler of `file` for the machine that `options` describe.
    pub fn new(file: &'a WasmFile, options: &TargetOptions) -> Result<Self> {
        let mut config = Config::new();
        if let Some(triple) = &options.target {
            config.target(&triple.to_string())?;
        }
        for setting in &options.settings {
            // SAFETY: a setting can only make unsound code, and Wasmtime refuses to load code whose
            // settings do not suit its runtime or the host.
            unsafe {
                match &setting.value {
                    Some(value) => config.cranelift_flag_set(&setting.name, value),
                    None => config.cranelift_flag_enable(&setting.name),
                };
            }
        }
        Ok(Self { file, config })
    }

    /// Makes Wasmtime write each function's optimised CLIF into `folder`.
    pub fn emitting_clif(mut self, folder: &Path) -> Self {
        self.config.emit_clif(folder);
        self
    }

    /// Compiles on all threads.
    pub fn compile(&self, setup: &Setup) -> Result<Image> {
        let engine = self.engine(true)?;
        let work = || engine.precompile_module(&self.file.bytes);
        match session::run_parallel(|request, ctx| setup.allocate(request, ctx), work) {
            Ok(result) => self.image(engine, result),
            // Threads race to fail. On one, the error is the first function's and has its name.
            Err(error) => self.compile_in_order(&mut setup.handler()).and(Err(error)),
        }
    }

    /// Compiles on this thread, in a fixed order, with [`session::function_name`] kept current.
    pub fn compile_in_order(&self, handler: &mut Handler<'_>) -> Result<Image> {
        let _listener = Listener::start();
        self.compile_unnamed(handler)
    }

    /// Compiles on this thread with nothing added to Wasmtime's own work, for timing.
    pub fn compile_unnamed(&self, handler: &mut Handler<'_>) -> Result<Image> {
        let engine = self.engine(false)?;
        session::set_function_name(None);
        let result = session::run(handler, || engine.precompile_module(&self.file.bytes));
        let result = result.with_context(|| match session::function_name() {
            Some(name) => format!("{}: function {name}", self.file.path.display()),
            None => self.file.path.display().to_string(),
        })?;
        self.image(engine, result)
    }

    /// An engine keeps its allocation contexts, so each compilation gets a new one.
    fn engine(&self, parallel: bool) -> Result<Engine> {
        let engine = Engine::new(self.config.clone().parallel_compilation(parallel));
        engine.map_err(anyhow::Error::from).context("Wasmtime refuses these settings")
    }

    fn image(&self, engine: Engine, result: wasmtime::Result<Vec<u8>>) -> Result<Image> {
        let bytes = result.map_err(anyhow::Error::from);
        Ok(Image { engine, bytes: bytes.with_context(|| self.file.path.display().to_string())? })
    }
}

impl Image {
    /// The ELF file.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Its functions and trampolines, by address.
    pub fn symbols(&self) -> Result<Vec<Symbol<'_>>> {
        let file = object::File::parse(self.bytes())?;
        let text = file.section_by_name(".text").context("the module has no text section")?;
        let mut symbols = Vec::new();
        for symbol in file.symbols().filter(|symbol| symbol.kind() == SymbolKind::Text) {
            let code = text.data_range(symbol.address(), symbol.size())?;
            let code = code.context("a symbol lies outside the text section")?;
            symbols.push(Symbol { name: symbol.name()?, address: symbol.address(), code });
        }
        symbols.sort_by_key(|symbol| symbol.address);
        Ok(symbols)
    }

    /// Maps the code for execution. It fails if this machine cannot run it.
    pub fn load(&self) -> Result<Module> {
        // SAFETY: the bytes are what this engine's `precompile_module` returned, unchanged.
        Ok(unsafe { Module::deserialize(&self.engine, &self.bytes) }?)
    }
}
