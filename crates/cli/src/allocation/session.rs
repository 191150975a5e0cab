//! Routes the allocations of one compilation to a handler of its own.
//!
//! The facade has one hook a process. Ours passes each request to the handler of the thread that
//! asks, so compilations with different allocators can run side by side.

use super::{Convention, panics};
use anyhow::{Context, Result, anyhow};
use regalloc2::hook::{self, Request};
use regalloc2::{Ctx, RegAllocError};
use std::cell::{Cell, RefCell};
use std::ptr::NonNull;
use std::sync::OnceLock;

/// Fills `ctx.output` for one function.
pub type Handler<'a> = dyn FnMut(&Request<'_>, &mut Ctx) -> Result<()> + 'a;

/// Who is blamed for a panic outside the handler.
pub const COMPILER: &str = "Cranelift";

/// As much as a main thread has.
const STACK_BYTES: usize = 8 << 20;

thread_local! {
    static HANDLER: Cell<Option<NonNull<Handler<'static>>>> = const { Cell::new(None) };
    static HAS_WIDTHS: Cell<bool> = const { Cell::new(false) };
    static FUNCTION_NAME: RefCell<Option<String>> = const { RefCell::new(None) };
    static CONVENTION: Cell<Option<Convention>> = const { Cell::new(None) };
}

/// Runs `compile` on this thread, with its allocations sent to `handler`. The handler's error, or
/// a panic in either, ends it with an error.
pub fn run<T>(handler: &mut Handler<'_>, compile: impl FnOnce() -> T) -> Result<T> {
    install_hook()?;
    // SAFETY: only the lifetime changes. The pointer leaves the thread-local below, while the
    // borrow still holds: `catch` lets no unwinding skip that.
    let erased = unsafe {
        std::mem::transmute::<NonNull<Handler<'_>>, NonNull<Handler<'static>>>(handler.into())
    };
    let outer = HANDLER.replace(Some(erased));
    let result = panics::catch(COMPILER, compile);
    HANDLER.set(outer);
    result
}

/// Like [`run`], for a compilation by `tessera_bytes::driver`. The handler gets one request: the
/// driver answers the others itself.
pub fn run_with_widths<T>(handler: &mut Handler<'_>, compile: impl FnOnce() -> T) -> Result<T> {
    let mut once = |request: &Request<'_>, ctx: &mut Ctx| {
        if tessera_bytes::driver::intercept(request, ctx)? { Ok(()) } else { handler(request, ctx) }
    };
    let outer = HAS_WIDTHS.replace(true);
    let result = run(&mut once, compile);
    HAS_WIDTHS.set(outer);
    result
}

/// Whether this thread's requests come from [`run_with_widths`].
pub fn has_widths() -> bool {
    HAS_WIDTHS.get()
}

/// Like [`run`], on a thread pool of its own, which the parallel iterators in `compile` use.
pub fn run_parallel<T: Send>(
    handler: impl Fn(&Request<'_>, &mut Ctx) -> Result<()> + Sync,
    compile: impl FnOnce() -> T + Send,
) -> Result<T> {
    install_hook()?;
    let serve = |thread: rayon::ThreadBuilder| {
        // The pool hands a job's panic to whoever waits for that job.
        run(&mut &handler, || thread.run()).expect("a pool's thread does not fail");
    };
    let work = |pool: &rayon::ThreadPool| panics::catch(COMPILER, || pool.install(compile));
    let pool = rayon::ThreadPoolBuilder::new().stack_size(STACK_BYTES);
    pool.build_scoped(serve, work).context("cannot start the compiler's threads")?
}

/// The function that this thread is compiling, if its driver has said.
pub fn function_name() -> Option<String> {
    FUNCTION_NAME.with_borrow(Clone::clone)
}

/// Tells handlers which function this thread compiles next.
pub fn set_function_name(name: Option<&str>) {
    FUNCTION_NAME.set(name.map(Into::into));
}

/// The convention of the function that this thread is compiling, if its driver has said.
pub fn convention() -> Option<Convention> {
    CONVENTION.get()
}

/// Tells handlers the convention of the function that this thread compiles next.
pub fn set_convention(convention: Option<Convention>) {
    CONVENTION.set(convention);
}

fn install_hook() -> Result<()> {
    static INSTALLED: OnceLock<bool> = OnceLock::new();
    let installed = *INSTALLED.get_or_init(|| hook::install(dispatch));
    installed.then_some(()).context("another allocation hook is installed in this process")
}

/// Cranelift turns a returned error into a panic with no detail, so errors unwind past it.
fn dispatch(request: &Request<'_>, ctx: &mut Ctx) -> Result<(), RegAllocError> {
    let Some(mut pointer) = HANDLER.take() else {
        panics::raise(anyhow!("a function was compiled outside an allocation session"));
    };
    // SAFETY: `run` is further up this thread's stack and holds the exclusive borrow. The pointer
    // is out of the thread-local for the call, so a nested request cannot alias it.
    let handler = unsafe { pointer.as_mut() };
    let result = panics::catch("the allocator", || handler(request, ctx));
    HANDLER.set(Some(pointer));
    match result.flatten() {
        Ok(()) => Ok(()),
        Err(error) => panics::raise(error),
    }
}
