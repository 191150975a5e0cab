//! Compiles WebAssembly modules and components with Wasmtime.

use super::symbols::Listener;
use crate::allocation::session::{self, Handler};
use crate::allocation::{Convention, Setup};
use crate::input::WasmFile;
use crate::target::TargetOptions;
use anyhow::{Context, Result};
use object::{Object, ObjectSection, ObjectSymbol, SymbolKind};
use std::path::Path;
use target_lexicon::Triple;
use wasmtime::component::Component;
use wasmtime::{Config, Engine, Module};

/// Compiles one module, as often as asked.
pub struct Compiler<'a> {
    file: &'a WasmFile,
    config: Config,
    triple: Triple,
    fuel: Option<u64>,
}

/// A compiled module or component: an ELF file in Wasmtime's own format.
pub struct Image {
    engine: Engine,
    bytes: Vec<u8>,
    is_component: bool,
    fuel: Option<u64>,
}

/// An [`Image`] that is mapped for execution.
pub enum Loaded {
    /// A core module.
    Module(Module),
    /// A component.
    Component(Component),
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
        options.wasmtime.apply(&mut config);
        let triple = options.target.clone().unwrap_or_else(Triple::host);
        Ok(Self { file, config, triple, fuel: options.wasmtime.fuel() })
    }

    /// Makes Wasmtime write each function's optimised CLIF into `folder`.
    pub fn emitting_clif(mut self, folder: &Path) -> Self {
        self.config.emit_clif(folder);
        self
    }

    /// Compiles on all threads.
    pub fn compile(&self, setup: &Setup) -> Result<Image> {
        let engine = self.engine(true)?;
        let work = || self.precompile(&engine);
        match session::run_parallel(|request, ctx| setup.allocate(request, ctx), work) {
            Ok(result) => self.image(engine, result),
            // Threads race to fail. On one, the error is the first function's and has its name.
            Err(error) => self.compile_in_order(&mut setup.handler()).and(Err(error)),
        }
    }

    /// Compiles on this thread, in a fixed order, with the session's name and convention kept current.
    pub fn compile_in_order(&self, handler: &mut Handler<'_>) -> Result<Image> {
        let _listener = Listener::start();
        self.compile_unnamed(&mut |request, ctx| {
            let name = session::function_name();
            session::set_convention(name.map(|name| Convention::of_wasm(&name, &self.triple)));
            handler(request, ctx)
        })
    }

    /// Compiles on this thread with nothing added to Wasmtime's own work, for timing.
    pub fn compile_unnamed(&self, handler: &mut Handler<'_>) -> Result<Image> {
        let engine = self.engine(false)?;
        session::set_function_name(None);
        let result = session::run(handler, || self.precompile(&engine));
        let result = result.with_context(|| match session::function_name() {
            Some(name) => format!("{}: function {name}", self.file.path.display()),
            None => self.file.path.display().to_string(),
        })?;
        self.image(engine, result)
    }

    fn precompile(&self, engine: &Engine) -> wasmtime::Result<Vec<u8>> {
        match self.file.is_component() {
            true => engine.precompile_component(&self.file.bytes),
            false => engine.precompile_module(&self.file.bytes),
        }
    }

    /// An engine keeps its allocation contexts, so each compilation gets a new one.
    fn engine(&self, parallel: bool) -> Result<Engine> {
        let engine = Engine::new(self.config.clone().parallel_compilation(parallel));
        engine.map_err(anyhow::Error::from).context("Wasmtime refuses these settings")
    }

    fn image(&self, engine: Engine, result: wasmtime::Result<Vec<u8>>) -> Result<Image> {
        let bytes = result.map_err(anyhow::Error::from);
        let bytes = bytes.with_context(|| self.file.path.display().to_string())?;
        Ok(Image { engine, bytes, is_component: self.file.is_component(), fuel: self.fuel })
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

    /// All its machine code, to be changed in place.
    ///
    /// # Safety
    ///
    /// The code must stay sound to run for as long as the image is loaded.
    pub unsafe fn code_mut(&mut self) -> Result<&mut [u8]> {
        let file = object::File::parse(self.bytes())?;
        let range = file.section_by_name(".text").and_then(|text| text.file_range());
        let (start, size) = range.context("the module has no text section")?;
        Ok(&mut self.bytes[start as usize..][..size as usize])
    }

    /// What a run starts with, if the code consumes fuel.
    pub fn fuel(&self) -> Option<u64> {
        self.fuel
    }

    /// Maps a new copy of the code for execution. It fails if this machine cannot run it.
    pub fn map(&self) -> Result<Loaded> {
        if !self.is_component {
            return self.load().map(Loaded::Module);
        }
        // SAFETY: as in `load`.
        Ok(Loaded::Component(unsafe { Component::deserialize(&self.engine, &self.bytes) }?))
    }

    /// As [`map`](Self::map), for a core module.
    pub fn load(&self) -> Result<Module> {
        // SAFETY: this engine compiled the bytes, and whoever changed them vouches for that.
        Ok(unsafe { Module::deserialize(&self.engine, &self.bytes) }?)
    }
}
