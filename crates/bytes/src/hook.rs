//! The entry points for embedders, and the facade's hook that serves them.

use crate::{Error, Options, driver};
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::{CompiledCode, Context};
use cranelift_module::{FuncId, Module, ModuleReloc};
use regalloc2::hook::{self, Request};
use regalloc2::{Ctx, RegAllocError};
use std::cell::RefCell;
use std::sync::LazyLock;

/// The call that a thread is in.
struct Job {
    options: Options,
    /// Set by the request that allocates the function.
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

/// Does what `module.define_function(id, context)` does, with high bytes where they lower the
/// overhead, and returns the code with its tables. `options` select the other parts of the allocator.
///
/// A module takes rewritten code as bare bytes, without an exception table or unwind information. So
/// that it loses neither, a function keeps whole registers if it has a `try_call`, or if Cranelift's
/// setting `unwind_info` is on, as it is by default.
///
/// The first call installs the facade's hook. From then on, functions that are compiled in the usual
/// way need this crate's feature `drop-in`.
///
/// ```
/// use cranelift_codegen::Context;
/// use cranelift_module::{FuncId, Module};
///
/// fn define(module: &mut dyn Module, id: FuncId, context: &mut Context) -> Result<(), tessera_bytes::Error> {
///     tessera_bytes::define_function(module, id, context, &Default::default()).map(drop)
/// }
/// ```
///
/// # Errors
///
/// As for [`compile`], and if the module refuses the definition.
pub fn define_function(
    module: &mut dyn Module,
    id: FuncId,
    context: &mut Context,
    options: &Options,
) -> Result<CompiledCode, Error> {
    driver::check_target(module.isa())?;
    if module.isa().flags().unwind_info() || !context.func.dfg.exception_tables.is_empty() {
        run(options, || Ok(module.define_function(id, context)?))?;
        let none = || Error::Unsupported("the module did not compile the function".into());
        return context.take_compiled_code().ok_or_else(none);
    }
    let code = compile(context, module.isa(), options)?;
    let relocations: Vec<_> = (code.buffer.relocs().iter())
        .map(|relocation| ModuleReloc::from_mach_reloc(relocation, &context.func, id))
        .collect();
    let alignment = code.buffer.alignment.into();
    module.define_function_bytes(id, alignment, code.code_buffer(), &relocations)?;
    Ok(code)
}

/// Does what `Context::compile` does, with high bytes where they lower the overhead. The result has
/// all of Cranelift's tables, but `Module::define_function_bytes` takes none of them: for a module,
/// use [`define_function`]. Like that, it installs the facade's hook.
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
    driver::check_target(isa)?;
    run(options, || driver::compile(context, isa, &mut Ctx::default()))
}

/// Serves the requests of one function while `work` compiles it.
fn run<T>(options: &Options, work: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
    static IS_INSTALLED: LazyLock<bool> = LazyLock::new(|| hook::install(serve));
    let unsupported = |cause: &str| Error::Unsupported(cause.into());
    options.validate().map_err(|error| unsupported(&error.to_string()))?;
    if !*IS_INSTALLED {
        return Err(unsupported("another allocation hook is installed in this process"));
    }
    JOB.set(Some(Job { options: options.clone(), verdict: None }));
    let _guard = Guard;
    let result = work()?;
    let verdict = JOB.take().and_then(|job| job.verdict);
    verdict.ok_or_else(|| unsupported("Cranelift did not allocate through Tessera's facade"))??;
    Ok(result)
}

/// Cranelift panics on any error from here, so what can wait is kept in the job.
fn serve(request: &Request<'_>, ctx: &mut Ctx) -> Result<(), RegAllocError> {
    JOB.with_borrow_mut(|job| {
        let Some(Job { options, verdict }) = job else { return serve_others(request, ctx) };
        if !driver::intercept(request, ctx)? {
            *verdict = Some(driver::allocate(options, request, ctx)?);
        }
        Ok(())
    })
}

#[cfg(feature = "drop-in")]
use regalloc2::tessera::allocate as serve_others;

#[cfg(not(feature = "drop-in"))]
fn serve_others(_: &Request<'_>, _: &mut Ctx) -> Result<(), RegAllocError> {
    panic!("to compile without `tessera_bytes` too, enable that crate's feature `drop-in`")
}
