//! Compiles WebAssembly modules and components with Wasmtime.

use super::symbols::Listener;
use crate::allocation::session::{self, Handler};
use crate::allocation::{Convention, Setup};
use crate::input::{WasmFile, WasmModule};
use crate::target::TargetOptions;
use anyhow::{Context, Result, bail, ensure};
use object::{Object as _, ObjectSection, ObjectSymbol, SymbolKind};
use regalloc2::Ctx;
use regalloc2::hook::Request;
use std::path::{Path, PathBuf};
use target_lexicon::Triple;
use wasmtime::component::Component;
use wasmtime::{Config, Engine, Module};

/// Compiles the modules of one file, as often as asked.
pub struct Compiler<'a> {
    file: &'a WasmFile,
    config: Config,
    triple: Triple,
    fuel: Option<u64>,
    clif_folder: Option<PathBuf>,
}

/// A compiled module or component, or each one of a script.
pub struct Image {
    objects: Vec<Object>,
    fuel: Option<u64>,
}

/// An ELF file in Wasmtime's own format.
struct Object {
    module: WasmModule,
    engine: Engine,
    bytes: Vec<u8>,
    is_component: bool,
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
    pub name: String,
    /// The index of its module among those of the file.
    pub module: usize,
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
        let triple = options.target.clone().unwrap_or_else(Triple::host);
        options.wasmtime.after(&file.proposals).apply(&mut config);
        Ok(Self { file, config, triple, fuel: options.wasmtime.fuel(), clif_folder: None })
    }

    /// Makes Wasmtime write each function's optimised CLIF into a folder within `folder`, which is
    /// named by the index of its module.
    pub fn emitting_clif(self, folder: &Path) -> Self {
        Self { clif_folder: Some(folder.into()), ..self }
    }

    /// Compiles on all threads.
    pub fn compile(&self, setup: &Setup) -> Result<Image> {
        let image = self.compile_each(true, |_, precompile| {
            session::run_parallel(|request, ctx| setup.allocate(request, ctx), precompile)
        });
        // Threads race to fail. On one, the error is the first function's and has its name.
        image.or_else(|error| self.compile_in_order(&mut setup.handler()).and(Err(error)))
    }

    /// Compiles on this thread, in a fixed order, with the session's name and convention kept current.
    pub fn compile_in_order(&self, handler: &mut Handler<'_>) -> Result<Image> {
        let _listener = Listener::start();
        self.compile_each(false, |module, precompile| {
            let mut named = |request: &Request<'_>, ctx: &mut Ctx| {
                let name = session::function_name().map(|name| module.symbol(&name));
                session::set_function_name(name.as_deref());
                session::set_convention(name.map(|name| Convention::of_wasm(&name, &self.triple)));
                handler(request, ctx)
            };
            session::run(&mut named, precompile)
        })
    }

    /// Compiles on this thread with nothing added to Wasmtime's own work, for timing.
    pub fn compile_unnamed(&self, handler: &mut Handler<'_>) -> Result<Image> {
        self.compile_each(false, |_, precompile| session::run(handler, precompile))
    }

    /// `in_session` gets each module, and must call the function that compiles it.
    fn compile_each(
        &self,
        is_parallel: bool,
        mut in_session: impl FnMut(&WasmModule, &(dyn Fn() -> Elf + Sync)) -> Result<Elf>,
    ) -> Result<Image> {
        let mut objects = Vec::new();
        for (index, module) in self.file.modules().iter().enumerate() {
            let engine = self.engine(index, is_parallel)?;
            let source = &self.file.bytes[module.range.clone()];
            let is_component = wasmparser::Parser::is_component(source);
            let precompile = || match is_component {
                true => engine.precompile_component(source),
                false => engine.precompile_module(source),
            };
            session::set_function_name(None);
            let result = in_session(module, &precompile);
            let result = result.with_context(|| match session::function_name() {
                Some(name) => format!("{}: function {name}", module.place),
                None => module.place.clone(),
            })?;
            let bytes = result.map_err(with_advice).context(module.place.clone())?;
            objects.push(Object { module: module.clone(), engine, bytes, is_component });
        }
        Ok(Image { objects, fuel: self.fuel })
    }

    /// An engine keeps its allocation contexts, so each compilation gets a new one.
    fn engine(&self, module: usize, is_parallel: bool) -> Result<Engine> {
        let mut config = self.config.clone();
        if let Some(folder) = &self.clif_folder {
            let folder = folder.join(module.to_string());
            std::fs::create_dir_all(&folder).context("cannot make a temporary folder")?;
            config.emit_clif(&folder);
        }
        let engine = Engine::new(config.parallel_compilation(is_parallel));
        engine.map_err(anyhow::Error::from).context("Wasmtime refuses these settings")
    }
}

/// What Wasmtime makes of one module.
type Elf = wasmtime::Result<Vec<u8>>;

/// Wasmtime names the proposal that a module lacks, but not the option for it.
fn with_advice(error: wasmtime::Error) -> anyhow::Error {
    let message = format!("{error:#}");
    match ["enabled", "disabled", "feature"].iter().any(|word| message.contains(word)) {
        true => anyhow::anyhow!("{message}\n-W switches proposals on; --help lists its keys"),
        false => error.into(),
    }
}

impl Image {
    /// The modules of a script make no one program, and no one file.
    fn only(&self) -> Result<&Object> {
        match &self.objects[..] {
            [object] => Ok(object),
            all => bail!("the script has {} modules, and this takes only one", all.len()),
        }
    }

    /// The ELF file.
    pub fn elf(&self) -> Result<&[u8]> {
        Ok(&self.only()?.bytes)
    }

    /// Its functions and trampolines, by module and address.
    pub fn symbols(&self) -> Result<Vec<Symbol<'_>>> {
        let mut symbols = Vec::new();
        for (index, Object { module, bytes, .. }) in self.objects.iter().enumerate() {
            let file = object::File::parse(&bytes[..])?;
            let text = file.section_by_name(".text").context("the module has no text section")?;
            for symbol in file.symbols().filter(|symbol| symbol.kind() == SymbolKind::Text) {
                let (name, address) = (module.symbol(symbol.name()?), symbol.address());
                let code = text.data_range(address, symbol.size())?;
                let code = code.context("a symbol lies outside the text section")?;
                symbols.push(Symbol { name, module: index, address, code });
            }
        }
        symbols.sort_by_key(|symbol| (symbol.module, symbol.address));
        Ok(symbols)
    }

    /// All its machine code, to be changed in place.
    ///
    /// # Safety
    ///
    /// The code must stay sound to run for as long as the image is loaded.
    pub unsafe fn code_mut(&mut self) -> Result<&mut [u8]> {
        let file = object::File::parse(self.elf()?)?;
        let range = file.section_by_name(".text").and_then(|text| text.file_range());
        let (start, size) = range.context("the module has no text section")?;
        Ok(&mut self.objects[0].bytes[start as usize..][..size as usize])
    }

    /// What a run starts with, if the code consumes fuel.
    pub fn fuel(&self) -> Option<u64> {
        self.fuel
    }

    /// Maps a new copy of the code for execution. It fails if this machine cannot run it.
    pub fn map(&self) -> Result<Loaded> {
        let Object { engine, bytes, is_component, .. } = self.only()?;
        // Wasmtime aborts in this builtin unless it has the Cargo feature `stack-switching`.
        let switches_stacks =
            self.symbols()?.iter().any(|own| own.name == "wasmtime_builtin_cont_new");
        ensure!(!switches_stacks, "this build of Wasmtime only compiles stack switching");
        if !is_component {
            return self.load().map(Loaded::Module);
        }
        // SAFETY: as in `load`.
        Ok(Loaded::Component(unsafe { Component::deserialize(engine, bytes) }?))
    }

    /// As [`map`](Self::map), for a core module.
    pub fn load(&self) -> Result<Module> {
        let Object { engine, bytes, .. } = self.only()?;
        // SAFETY: this engine compiled the bytes, and whoever changed them vouches for that.
        Ok(unsafe { Module::deserialize(engine, bytes) }?)
    }
}
