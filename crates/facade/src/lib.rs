//! Stands in for regalloc2, so that unmodified Cranelift allocates registers with Tessera.
//!
//! Every type is the real crate's own, except [`Ctx`]. The entry points, [`run`] and
//! [`run_with_ctx`], go to the first of these that exists:
//!
//! 1. the hook that the program gave to [`hook::install`];
//! 2. with the feature `tessera`, the drop-in, which the module `tessera` describes.
//!
//! With neither they panic: regalloc2's own allocators never run unasked.
//!
//! Cranelift always turns on the default feature `std`, so that feature has no effect on bare metal
//! (`target_os = "none"`). Without `std` there is no hook and no environment variable.

#![no_std]
#![forbid(unsafe_code)]

extern crate alloc;
#[cfg(all(feature = "std", not(target_os = "none")))]
extern crate std;

mod context;
pub mod hook;
#[cfg(feature = "tessera")]
pub mod tessera;

pub use context::Ctx;
pub use upstream::*;

/// Allocates registers for `function` with fresh buffers.
///
/// # Panics
///
/// As [`run_with_ctx`] does.
#[track_caller]
pub fn run<F: Function>(
    function: &F,
    env: &MachineEnv,
    options: &RegallocOptions,
) -> Result<Output, RegAllocError> {
    let mut ctx = Ctx::default();
    run_with_ctx(function, env, options, &mut ctx)?;
    Ok(ctx.output)
}

/// Allocates registers for `function` into `ctx.output`, reusing the buffers in `ctx`.
///
/// # Panics
///
/// With a cause that `RegAllocError` cannot say: if no allocator is set up, or as the drop-in's
/// `tessera::allocate` does.
#[track_caller]
pub fn run_with_ctx<'a, F: Function>(
    function: &F,
    env: &MachineEnv,
    options: &RegallocOptions,
    ctx: &'a mut Ctx,
) -> Result<&'a Output, RegAllocError> {
    let allocate = hook::installed().unwrap_or(unhooked);
    allocate(&hook::Request::new(function, env, options), ctx)?;
    Ok(&ctx.output)
}

#[cfg(feature = "tessera")]
use tessera::allocate as unhooked;

#[cfg(not(feature = "tessera"))]
fn unhooked(_: &hook::Request<'_>, _: &mut Ctx) -> Result<(), RegAllocError> {
    panic!(
        "Tessera's regalloc2 facade has no allocator: \
         enable its feature `tessera`, or call `regalloc2::hook::install` first"
    )
}
