//! The drop-in: allocates with Tessera when no hook is installed, and proves that it did.
//!
//! The environment variable `TESSERA_ALLOCATOR`, read once, takes the text of the `tessera`
//! command's `--allocator`. It alone selects: the compiler's own `RegallocOptions::algorithm`, and
//! so Cranelift's `single_pass` setting, is ignored. Without the feature `std`, and on bare
//! metal, there is no environment, and Tessera's default pipeline runs.
//!
//! Every allocation by Tessera is proved before the compiler sees it; see [`faults`].

use crate::Ctx;
use crate::hook::Request;
use alloc::format;
use alloc::string::String;
use core::fmt;
use core::sync::atomic::{AtomicUsize, Ordering};
use tessera_regalloc::{Allocator, Choice, Error};
use upstream::{Algorithm, Allocation, Function, Inst, Output, RegAllocError, SpillSlot};

const VARIABLE: &str = "TESSERA_ALLOCATOR";

/// How many functions Tessera has allocated through [`allocate`], on any thread. It wraps.
static ALLOCATED: AtomicUsize = AtomicUsize::new(0);

static FAULTS: AtomicUsize = AtomicUsize::new(0);

/// How many functions Tessera has allocated wrongly at the first attempt, on any thread.
///
/// Each is a bug in Tessera, but no miscompile: the verifier refused that allocation, and the
/// compiler got a second one that it proved. Each fault is logged as an error, and if
/// `TESSERA_FAULTS` names a folder, the function is written there.
///
/// ```
/// assert_eq!(regalloc2::tessera::faults(), 0);
/// ```
pub fn faults() -> usize {
    FAULTS.load(Ordering::Relaxed)
}

/// Allocates a request as the drop-in does. A [hook](crate::hook) may call it to wrap it.
///
/// Cranelift panics on any `RegAllocError`, but returns "implementation limit exceeded" for too
/// large a frame. So for a function past Tessera's limits on size this returns `Ok`, with more than
/// `SpillSlot::MAX` spill slots and no operand allocated. [`run`](crate::run) and
/// [`run_with_ctx`](crate::run_with_ctx) turn that into an error for any other compiler:
///
/// ```
/// use regalloc2::*;
/// # struct Huge;
/// # impl Function for Huge {
/// #     fn num_insts(&self) -> usize { (1 << 24) + 1 }
/// #     fn num_blocks(&self) -> usize { 1 }
/// #     fn entry_block(&self) -> Block { Block::new(0) }
/// #     fn block_insns(&self, _: Block) -> InstRange {
/// #         InstRange::new(Inst::new(0), Inst::new(self.num_insts()))
/// #     }
/// #     fn block_succs(&self, _: Block) -> &[Block] { &[] }
/// #     fn block_preds(&self, _: Block) -> &[Block] { &[] }
/// #     fn block_params(&self, _: Block) -> &[VReg] { &[] }
/// #     fn is_ret(&self, inst: Inst) -> bool { inst.index() == 1 << 24 }
/// #     fn is_branch(&self, _: Inst) -> bool { false }
/// #     fn branch_blockparams(&self, _: Block, _: Inst, _: usize) -> &[VReg] { &[] }
/// #     fn inst_operands(&self, _: Inst) -> &[Operand] { &[] }
/// #     fn inst_clobbers(&self, _: Inst) -> PRegSet { PRegSet::empty() }
/// #     fn num_vregs(&self) -> usize { 0 }
/// #     fn spillslot_size(&self, _: RegClass) -> usize { 1 }
/// # }
/// # let env = MachineEnv {
/// #     preferred_regs_by_class: Default::default(),
/// #     non_preferred_regs_by_class: Default::default(),
/// #     scratch_by_class: [None; 3],
/// #     fixed_stack_slots: Vec::new(),
/// # };
/// let result = run(&Huge, &env, &RegallocOptions::default());
/// assert!(matches!(result, Err(RegAllocError::TooManyLiveRegs)));
/// ```
///
/// # Panics
///
/// If `TESSERA_ALLOCATOR` is not valid, which `RegAllocError` cannot say. [`prove`] returns that as
/// an error instead. Also if no allocation could be proved, with the cause.
pub fn allocate(request: &Request<'_>, ctx: &mut Ctx) -> Result<(), RegAllocError> {
    match choice().unwrap_or_else(|error| panic!("{error}")) {
        Choice::Ion => request.run_upstream(Algorithm::Ion, ctx),
        Choice::Fastalloc => request.run_upstream(Algorithm::Fastalloc, ctx),
        Choice::Tessera(options) => {
            let (allocator, output) = ctx.state(|| Allocator::new(options));
            let result = allocator.allocate(request.function(), request.env(), output);
            if allocator.fault().is_some() {
                FAULTS.fetch_add(1, Ordering::Relaxed);
            }
            result.or_else(|error| report(error, request.function(), output))?;
            ALLOCATED.fetch_add(1, Ordering::Relaxed);
            Ok(())
        }
        other => panic!("{VARIABLE}: the drop-in cannot run `{other}`"),
    }
}

/// Passes an error on in the way that tells Cranelift's user the most.
#[cold]
fn report(error: Error, function: &dyn Function, output: &mut Output) -> Result<(), RegAllocError> {
    log::error!("Tessera cannot allocate a function: {error}");
    assert!(!error.is_unproved(), "Tessera has no proved allocation: {error}");
    if !error.is_too_large() {
        return Err(error.into());
    }
    *output = Output { num_spillslots: SpillSlot::MAX + 1, ..Output::default() };
    // Cranelift indexes the allocations before it looks at the frame.
    for inst in (0..function.num_insts()).map(Inst::new) {
        output.inst_alloc_offsets.push(output.allocs.len() as u32);
        output.allocs.extend(function.inst_operands(inst).iter().map(|_| Allocation::none()));
    }
    Ok(())
}

/// Runs `compile`, and returns its result if Tessera allocated a function meanwhile.
///
/// Cargo can leave Cranelift on the real regalloc2 without a word, and this is how a program finds
/// out. Compilers use thread pools, so allocations on every thread count: call it while nothing
/// else compiles, such as at start-up. Under Winch it succeeds too, since Wasmtime still compiles
/// its trampolines with Cranelift.
///
/// # Errors
///
/// If `TESSERA_ALLOCATOR` is not valid or names one of regalloc2's allocators, in which case
/// `compile` does not run, or if no function reached Tessera.
///
/// ```
/// let error = regalloc2::tessera::prove(|| "compiles nothing").unwrap_err();
/// assert!(error.to_string().contains("cargo update"));
/// ```
pub fn prove<T>(compile: impl FnOnce() -> T) -> Result<T, NotTessera> {
    let choice = choice()?;
    if !matches!(choice, Choice::Tessera(_)) {
        return Err(NotTessera(format!("{VARIABLE} selects `{choice}`, which is not Tessera")));
    }
    let before = ALLOCATED.load(Ordering::Relaxed);
    let result = compile();
    if ALLOCATED.load(Ordering::Relaxed) == before {
        return Err(NotTessera(String::from(
            "Tessera allocated no function: either none was compiled, or Cranelift still links the \
             real regalloc2 (check `[patch.crates-io]`, then run `cargo update -p cranelift-codegen`)",
        )));
    }
    Ok(result)
}

/// Why [`prove`] found no allocation by Tessera. It displays as the cause.
#[derive(Clone, Debug)]
pub struct NotTessera(String);

impl fmt::Display for NotTessera {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl core::error::Error for NotTessera {}

#[cfg(all(feature = "std", not(target_os = "none")))]
fn choice() -> Result<Choice, NotTessera> {
    static CHOICE: std::sync::LazyLock<Result<Choice, NotTessera>> =
        std::sync::LazyLock::new(|| match std::env::var_os(VARIABLE) {
            Some(text) if !text.is_empty() => parse(&text.to_string_lossy()),
            _ => Ok(Choice::default()),
        });
    CHOICE.clone()
}

#[cfg(any(not(feature = "std"), target_os = "none"))]
fn choice() -> Result<Choice, NotTessera> {
    Ok(Choice::default())
}

#[cfg(all(feature = "std", not(target_os = "none")))]
fn parse(text: &str) -> Result<Choice, NotTessera> {
    match text.parse().map_err(|error| NotTessera(format!("{VARIABLE}: {error}")))? {
        Choice::Tessera(options) if options.bytes() == tessera_regalloc::options::Bytes::High => {
            Err(NotTessera(format!(
                "{VARIABLE}: the drop-in sees no widths, so it cannot do `bytes=high`; \
                 `tessera_bytes::compile` can"
            )))
        }
        choice => Ok(choice),
    }
}
