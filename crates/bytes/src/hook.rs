//! The entry point for embedders, and the facade's hook that serves it.

use crate::{Error, Options, driver};
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::{CompiledCode, Context};
use regalloc2::hook::{self, Request};
use regalloc2::{Ctx, RegAllocError};
use std::cell::RefCell;
use std::sync::LazyLock;

/// The call of `compile` that a thread is in.
struct Job {
    options: Options,
    /// Set by the function's first request.
    verdict: Option<Result<(), Error>>,
}

thread_local! {
    static JOB: RefCell<Option<Job>> = const { RefCell::new(None) };
}

/// Ends the job even if Cranelift panics.
struct Guard;

impl Drop for Guard {
    fn drop(&mut self) {
        JOB.set(None);
    }
}

/// Does what `Context::compile` does, with high bytes where they save spill code. `options` select
/// the other parts of the allocator. Give the result to `Module::define_function_bytes`.
///
/// The first call installs the facade's hook. From then on, functions that are compiled in the usual
/// way need this crate's feature `drop-in`.
///
/// ```
/// use cranelift_codegen::Context;
/// use cranelift_module::{FuncId, Module, ModuleReloc};
///
/// fn define(
///     module: &mut dyn Module,
///     id: FuncId,
///     context: &mut Context,
/// ) -> Result<(), Box<dyn std::error::Error>> {
///     let code = tessera_bytes::compile(context, module.isa(), &Default::default())?;
///     let relocations: Vec<_> = (code.buffer.relocs().iter())
///         .map(|relocation| ModuleReloc::from_mach_reloc(relocation, &context.func, id))
///         .collect();
///     let alignment = code.buffer.alignment.into();
///     Ok(module.define_function_bytes(id, alignment, code.code_buffer(), &relocations)?)
/// }
/// ```
///
/// # Errors
///
/// If Cranelift refuses the function, the target is not x86-64, the program has a hook of its own,
/// Cranelift does not allocate through the facade, or the result fails its checks.
pub fn compile(
    context: &mut Context,
    isa: &dyn TargetIsa,
    options: &Options,
) -> Result<CompiledCode, Error> {
    static IS_INSTALLED: LazyLock<bool> = LazyLock::new(|| hook::install(serve));
    let unsupported = |cause: &str| Error::Unsupported(cause.into());
    driver::check_target(isa)?;
    options.validate().map_err(|error| unsupported(&error.to_string()))?;
    if !*IS_INSTALLED {
        return Err(unsupported("another allocation hook is installed in this process"));
    }
    JOB.set(Some(Job { options: options.clone(), verdict: None }));
    let _guard = Guard;
    let code = driver::compile(context, isa, &mut Ctx::default())?;
    let verdict = JOB.take().and_then(|job| job.verdict);
    verdict.ok_or_else(|| unsupported("Cranelift did not allocate through Tessera's facade"))??;
    Ok(code)
}

/// Cranelift panics on any error from here, so what can wait is kept in the job.
fn serve(request: &Request<'_>, ctx: &mut Ctx) -> Result<(), RegAllocError> {
    JOB.with_borrow_mut(|job| match job {
        Some(Job { options, verdict: verdict @ None }) => {
            *verdict = Some(driver::allocate(options, request, ctx)?);
            Ok(())
        }
        Some(_) => Ok(()),
        None => serve_others(request, ctx),
    })
}

#[cfg(feature = "drop-in")]
use regalloc2::tessera::allocate as serve_others;

#[cfg(not(feature = "drop-in"))]
fn serve_others(_: &Request<'_>, _: &mut Ctx) -> Result<(), RegAllocError> {
    panic!("to compile without `tessera_bytes::compile` too, enable that crate's feature `drop-in`")
}
