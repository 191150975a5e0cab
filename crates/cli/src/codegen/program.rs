//! Any input, as a source of allocation requests.

use super::{clif, wasm};
use crate::allocation::session::{self, Handler};
use crate::allocation::{Convention, Selection, Setup};
use crate::input::{self, ClifFile, Input, Recording, WasmFile};
use crate::stopwatch::Stopwatch;
use crate::target::TargetOptions;
use anyhow::{Context, Result, ensure};
use cranelift_codegen::isa::OwnedTargetIsa;
use regalloc2::{Ctx, RegallocOptions};
use std::path::Path;
use std::time::Duration;

/// An input together with the machine to compile it for.
pub enum Program {
    /// Cranelift functions.
    Clif(ClifFile, OwnedTargetIsa),
    /// A WebAssembly module or component.
    Wasm(WasmFile, TargetOptions),
    /// Stored problems, which carry their machine.
    Recording(Recording),
}

/// What one allocator's compilation of a whole program gave.
pub struct Emission {
    /// From parsed CLIF, or from a module's bytes, to machine code, on one thread.
    pub time: Duration,
    /// The size of all functions' code, without the padding between them.
    pub code_bytes: u64,
    /// Each function's name, and its share of that.
    pub functions: Vec<(String, u64)>,
    /// The compiled module, if the program is one.
    pub image: Option<wasm::Image>,
}

impl Program {
    /// Reads the file at `path` and settles its target.
    pub fn open(path: &Path, options: &TargetOptions) -> Result<Self> {
        Ok(match input::read(path)? {
            Input::Clif(file) => {
                let isa = options.one_for(&file)?;
                Self::Clif(file, isa)
            }
            Input::Wasm(file) => Self::Wasm(file, options.clone()),
            Input::Recording(recording) => {
                ensure!(
                    options.is_empty(),
                    "{}: a recording keeps the --target, --set, -W and -D that it was made with",
                    path.display()
                );
                Self::Recording(recording)
            }
        })
    }

    /// Where it was read from.
    pub fn path(&self) -> &Path {
        match self {
            Self::Clif(file, _) => &file.path,
            Self::Wasm(file, _) => &file.path,
            Self::Recording(recording) => &recording.path,
        }
    }

    /// Passes each function to `handler`, on this thread and in a fixed order.
    /// [`session::function_name`] tells the handler which it has.
    pub fn allocate_each(&self, handler: &mut Handler<'_>) -> Result<()> {
        match self {
            Self::Clif(file, isa) => {
                clif::Compiler::new(&**isa).compile_all(&file.functions, handler).map(drop)
            }
            Self::Wasm(file, options) => {
                wasm::Compiler::new(file, options)?.compile_in_order(handler).map(drop)
            }
            Self::Recording(recording) => replay(recording, handler),
        }
    }

    /// As [`allocate_each`](Self::allocate_each), with the widths that `allocator` may need.
    pub fn allocate_each_for(
        &self,
        allocator: &Selection,
        handler: &mut Handler<'_>,
    ) -> Result<()> {
        let Self::Clif(file, isa) = self else { return self.allocate_each(handler) };
        let compiler = clif::Compiler::for_allocator(&**isa, allocator);
        let mut compiler = compiler.with_context(|| file.path.display().to_string())?;
        compiler.compile_all(&file.functions, handler).map(drop)
    }

    /// Compiles to machine code under a timer. A recording has no code to give.
    pub fn emit(&self, setup: &Setup) -> Result<Option<Emission>> {
        self.emit_with(&setup.allocator, &mut setup.handler())
    }

    /// As [`emit`](Self::emit), with `handler` to run `allocator`.
    pub fn emit_with(
        &self,
        allocator: &Selection,
        handler: &mut Handler<'_>,
    ) -> Result<Option<Emission>> {
        let start = Stopwatch::start();
        let (time, functions, image): (_, Vec<_>, _) = match self {
            Self::Clif(file, isa) => {
                let mut compiler = clif::Compiler::for_allocator(&**isa, allocator)?;
                let functions = compiler.compile_all(&file.functions, handler)?;
                let time = start.elapsed();
                let size = |own: clif::Compiled| (own.name, own.code.code_buffer().len() as u64);
                (time, functions.into_iter().map(size).collect(), None)
            }
            Self::Wasm(file, options) => {
                let compiler = wasm::Compiler::new(file, options)?;
                let image = compiler.compile_unnamed(handler)?;
                let time = start.elapsed();
                let size = |own: wasm::Symbol<'_>| (own.name, own.code.len() as u64);
                let functions = image.symbols()?.into_iter().map(size).collect();
                (time, functions, Some(image))
            }
            Self::Recording(_) => return Ok(None),
        };
        let code_bytes = functions.iter().map(|function| function.1).sum();
        Ok(Some(Emission { time, code_bytes, functions, image }))
    }
}

fn replay(recording: &Recording, handler: &mut Handler<'_>) -> Result<()> {
    let (options, mut ctx) = (RegallocOptions::default(), Ctx::default());
    for problem in &recording.problems {
        session::set_function_name(Some(problem.name()));
        session::set_convention(Convention::of_recorded(problem.name()));
        let allocate = || regalloc2::run_with_ctx(problem, problem.env(), &options, &mut ctx).err();
        let result = session::run(handler, allocate);
        let result = result.and_then(|error| error.map_or(Ok(()), |error| Err(error.into())));
        result.with_context(|| {
            format!("{}: function {}", recording.path.display(), problem.name())
        })?;
    }
    Ok(())
}
