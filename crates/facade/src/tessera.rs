//! The drop-in: allocates with Tessera when no hook is installed, and tells an operator about it.
//!
//! The *choice* of allocator is the text of the `tessera` command's `--allocator`, such as `best`
//! or `default,fallback=ion`. A process has one, taken from the first of these:
//!
//! 1. the environment variable `TESSERA_ALLOCATOR`, unless it is empty;
//! 2. the program's call of [`choose`];
//! 3. `default`.
//!
//! While the variable is unset, a compiler that asks for its single-pass algorithm gets `fast` in
//! place of Tessera's other allocators. The choice `upstream` leaves all to stock regalloc2.
//! Without the feature `std`, and on bare metal, there is no variable.
//!
//! A service gives [`fingerprint`] to its caches, runs a [`StartupCheck`], and watches [`status`].

mod fingerprint;
mod limits;
mod selection;
mod startup;
mod status;

pub use fingerprint::fingerprint;
pub use selection::choose;
pub use startup::{StartupCheck, prove};
pub use status::{Status, faults, status};

use crate::Ctx;
use crate::hook::Request;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::fmt;
use selection::Selection;
use status::Counter;
use tessera_regalloc::options::{Fallback, Verify};
use tessera_regalloc::{Allocator, Choice, Error, Options};
use upstream::{Algorithm, RegAllocError, SpillSlot};

/// The target of the drop-in's lines in the log.
const LOG: &str = module_path!();

/// Allocates a request as the drop-in does. A [hook](crate::hook) may call it to wrap it.
///
/// # Errors
///
/// If the function is invalid, or cannot be allocated on its machine. A function past Tessera's
/// limits on size is `TooManyLiveRegs`, except for Cranelift, which would panic on that without the
/// cause. A release that checks the size of its frames gets `Ok` with too large a one, and returns
/// its own "implementation limit exceeded".
///
/// # Panics
///
/// With the cause, where `RegAllocError` cannot say it: if `TESSERA_ALLOCATOR` is not valid, which
/// a [`StartupCheck`] returns as an error; if no allocation could be proved; or if any other
/// release of Cranelift sends a function past the limits.
pub fn allocate(request: &Request<'_>, ctx: &mut Ctx) -> Result<(), RegAllocError> {
    let selection = Selection::fix().unwrap_or_else(|error| panic!("{error}"));
    selection.announce();
    let algorithm = request.options().algorithm;
    match selection.choice_for(algorithm) {
        Choice::Tessera(options) => run_tessera(options, request, ctx)?,
        Choice::Ion => request.run_upstream(Algorithm::Ion, ctx)?,
        Choice::Fastalloc => request.run_upstream(Algorithm::Fastalloc, ctx)?,
        Choice::Upstream => request.run_upstream(algorithm, ctx)?,
        other => panic!("the drop-in cannot run `{other}`"),
    }
    Counter::Functions.add(1);
    Ok(())
}

fn run_tessera(
    options: &Options,
    request: &Request<'_>,
    ctx: &mut Ctx,
) -> Result<(), RegAllocError> {
    let (allocators, output) = ctx.state(Allocators::default);
    let allocator = allocators.with(options);
    let result = allocator.allocate(request.function(), request.env(), output);
    let has_fault = allocator.fault().is_some();
    Counter::Faults.add(has_fault.into());
    Counter::Rescues.add((has_fault && result.is_ok()).into());
    Counter::HandOvers.add(allocator.handed_over().into());
    Counter::ExceededBudgets.add(allocator.exceeded_budgets());
    result.or_else(|error| recover(error, options, request, ctx))
}

/// A context's allocators. It has two if it serves engines with both of Cranelift's algorithms.
#[derive(Default)]
struct Allocators(Vec<Allocator>);

impl Allocators {
    fn with(&mut self, options: &Options) -> &mut Allocator {
        let known = self.0.iter().position(|allocator| allocator.options() == options);
        let index = known.unwrap_or_else(|| {
            self.0.push(Allocator::new(options.clone()));
            self.0.len() - 1
        });
        &mut self.0[index]
    }
}

/// Gives Ion a function that Tessera failed on, if the options allow that. Otherwise passes the
/// error on in the way that tells the compiler's user the most.
#[cold]
fn recover(
    error: Error,
    options: &Options,
    request: &Request<'_>,
    ctx: &mut Ctx,
) -> Result<(), RegAllocError> {
    log::error!(target: LOG, "Tessera cannot allocate a function: {error}");
    // Any other kind says that the function is malformed, and on that Ion may panic.
    let is_well_formed = matches!(error.clone().into(), RegAllocError::TooManyLiveRegs);
    let must_stop = error.is_unproved() && options.verify() == Verify::Strict;
    if options.fallback() == Fallback::Ion && is_well_formed && !must_stop {
        match run_ion_and_prove(request, ctx) {
            Ok(()) => {
                log::warn!(target: LOG, "Ion allocated that function, and its result is proved");
                Counter::Fallbacks.add(1);
                return Ok(());
            }
            Err(cause) => log::error!(target: LOG, "Ion cannot allocate it either: {cause}"),
        }
    }
    assert!(!error.is_unproved(), "Tessera has no proved allocation: {error}");
    if error.is_too_large() { limits::refuse(error, request, ctx) } else { Err(error.into()) }
}

fn run_ion_and_prove(request: &Request<'_>, ctx: &mut Ctx) -> Result<(), String> {
    request.run_upstream(Algorithm::Ion, ctx).map_err(|error| error.to_string())?;
    // Ion does not check this itself, and its slots' numbers wrap.
    if ctx.output.num_spillslots > SpillSlot::MAX {
        return Err("it needs too many spill slots".into());
    }
    tessera_regalloc::check(request.function(), request.env(), &ctx.output)
        .map_err(|error| error.to_string())
}

/// Why the process does not allocate as the program asked. It displays as the cause.
#[derive(Clone, Debug)]
pub struct NotTessera(String);

impl fmt::Display for NotTessera {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl core::error::Error for NotTessera {}
