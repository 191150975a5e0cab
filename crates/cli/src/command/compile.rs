//! `tessera compile`.

use super::options::AllocatorOptions;
use crate::allocation::Setup;
use crate::codegen::disassemble::Disassembler;
use crate::codegen::{FunctionFilter, clif, link, vcode, wasm};
use crate::input::{self, ClifFile, Input, WasmFile};
use crate::output;
use crate::target::{Setting, TargetOptions};
use anyhow::{Context, Result, bail, ensure};
use std::path::PathBuf;
use std::process::ExitCode;

const EXAMPLES: &str = "\
Examples:
  tessera compile f.clif --target aarch64 --set opt_level=speed
  tessera compile f.clif --emit obj -o f.o && cc main.c f.o
  tessera compile lua.wasm --function 120 --emit vcode --allocator ion";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// A .clif, .wasm, .wat or .wast file
    file: PathBuf,

    /// What to make
    #[arg(long, value_enum, default_value_t = Emit::Asm)]
    emit: Emit,

    /// Write to this file, not to standard output
    #[arg(short, long, value_name = "OUT", required_if_eq("emit", "obj"))]
    output: Option<PathBuf>,

    #[command(flatten)]
    filter: FunctionFilter,
    #[command(flatten)]
    allocator: AllocatorOptions,
    #[command(flatten)]
    target: TargetOptions,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Emit {
    /// A disassembly of the machine code
    #[value(alias = "disasm")]
    Asm,
    /// Cranelift's VCode, with its registers
    Vcode,
    /// An object file: for a linker from CLIF, for Wasmtime from WebAssembly
    Obj,
}

impl Arguments {
    pub fn run(self) -> Result<ExitCode> {
        let setup = self.allocator.setup()?;
        self.output.iter().try_for_each(|path| output::admit(path, [&self.file]))?;
        let bytes = match input::read(&self.file)? {
            Input::Clif(file) => self.compile_clif(&file, &setup)?,
            Input::Wasm(file) => self.compile_wasm(&file, &setup)?,
            Input::Recording(_) => bail!(
                "{}: a recording holds no code; `tessera compare` replays it",
                self.file.display()
            ),
        };
        match &self.output {
            Some(path) => output::write_file(path, bytes)?,
            None => output::print(bytes)?,
        }
        Ok(ExitCode::SUCCESS)
    }

    fn compile_clif(&self, file: &ClifFile, setup: &Setup) -> Result<Vec<u8>> {
        let mut target = self.target.clone();
        if self.emit == Emit::Obj {
            // Linkers make position-independent executables unless told otherwise.
            target.settings.insert(0, Setting::new("is_pic", "true"));
        }
        let isa = target.one_for(file)?;
        let wanted = self.filter.select(&file.path, &file.functions, |function| &function.name)?;
        let mut compiler = clif::Compiler::for_allocator(&*isa, &setup.allocator)
            .with_context(|| file.path.display().to_string())?
            .keeping_vcode(self.emit == Emit::Vcode);
        let functions = compiler.compile_all(wanted, &mut setup.handler())?;
        match self.emit {
            Emit::Asm => {
                let disassembler = Disassembler::new(&*isa)?;
                listing(functions.iter().map(|f| Ok((&*f.name, disassembler.function(f)?))))
            }
            Emit::Vcode => vcode_listing(&functions),
            Emit::Obj => {
                link::object_file(&isa, &functions).with_context(|| file.path.display().to_string())
            }
        }
    }

    fn compile_wasm(&self, file: &WasmFile, setup: &Setup) -> Result<Vec<u8>> {
        let compile = || wasm::Compiler::new(file, &self.target)?.compile(setup);
        match self.emit {
            Emit::Asm => {
                let image = compile()?;
                let symbols = image.symbols()?;
                let names = symbols
                    .iter()
                    .map(|symbol| ((symbol.module, symbol.address), &*symbol.name))
                    .collect();
                let disassembler = Disassembler::new(&*vcode::wasmtime_isa(&self.target)?)?;
                let wanted = self.filter.select(&file.path, &symbols, |symbol| &symbol.name)?;
                listing(wanted.iter().map(|s| Ok((&*s.name, disassembler.symbol(s, &names)?))))
            }
            Emit::Vcode => vcode_listing(&vcode::compile(file, &self.target, setup, &self.filter)?),
            Emit::Obj => {
                ensure!(self.filter.is_empty(), "a module's object file holds all its functions");
                Ok(compile()?.elf().with_context(|| file.path.display().to_string())?.into())
            }
        }
    }
}

fn vcode_listing(functions: &[clif::Compiled]) -> Result<Vec<u8>> {
    listing(functions.iter().map(|function| {
        Ok((&*function.name, function.code.vcode.clone().context("Cranelift kept no VCode")?))
    }))
}

fn listing<'a>(functions: impl Iterator<Item = Result<(&'a str, String)>>) -> Result<Vec<u8>> {
    let sections =
        functions.map(|function| function.map(|(name, text)| format!("{name}:\n{text}")));
    Ok(sections.collect::<Result<Vec<_>>>()?.join("\n").into())
}
