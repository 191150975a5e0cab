//! Checks that the compiler reaches the drop-in. Cargo can leave Cranelift on the real regalloc2
//! without a word, and only a compilation shows that.

use super::selection::Selection;
use super::status::Counter;
use super::{LOG, NotTessera};
use alloc::format;

const NO_FUNCTION: &str = "Tessera allocated no function: either none was compiled, as on a hit \
    in a cache, or Cranelift still links the real regalloc2 (run `tessera adopt`, or check \
    `[patch.crates-io]` and run `cargo update -p cranelift-codegen`)";

/// A check for a service's start-up. It accepts a deliberate rollback to `upstream`, `ion` or
/// `fastalloc`, and refuses a missing patch or `verify=off` unless it is told to allow them.
///
/// ```
/// use regalloc2::tessera::StartupCheck;
///
/// assert!(StartupCheck::new().run(|| "compiles nothing").is_err());
/// assert!(StartupCheck::new().allow_missing_patch().run(|| "compiles nothing").is_ok());
/// ```
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct StartupCheck {
    allows_unproved: bool,
    allows_missing_patch: bool,
}

impl StartupCheck {
    /// A check that allows neither.
    pub fn new() -> Self {
        Self::default()
    }

    /// Accepts `verify=off`.
    pub fn allow_unproved(self) -> Self {
        Self { allows_unproved: true, ..self }
    }

    /// Only logs a warning if no function reaches the drop-in.
    pub fn allow_missing_patch(self) -> Self {
        Self { allows_missing_patch: true, ..self }
    }

    /// Runs `compile`, which must compile a function, and returns its result.
    ///
    /// A hit in a cache compiles nothing, so under Wasmtime use `Engine::precompile_module`, which
    /// reads no cache. Allocations on every thread count, since compilers use thread pools.
    ///
    /// # Errors
    ///
    /// If `TESSERA_ALLOCATOR` is not valid or the choice is unproved, in which case `compile` does
    /// not run, or if no function reached the drop-in.
    pub fn run<T>(self, compile: impl FnOnce() -> T) -> Result<T, NotTessera> {
        let selection = Selection::fix()?;
        if !(selection.is_proved() || selection.is_rollback() || self.allows_unproved) {
            return Err(NotTessera(format!(
                "{selection}, so a bug in the allocator would be a miscompile: remove \
                 `verify=off`, or call `allow_unproved`"
            )));
        }
        match reaches_drop_in(compile) {
            (result, true) => Ok(result),
            (result, false) if self.allows_missing_patch => {
                log::warn!(target: LOG, "{NO_FUNCTION}");
                Ok(result)
            }
            (_, false) => Err(NotTessera(NO_FUNCTION.into())),
        }
    }
}

/// Runs `compile`, and returns its result if Tessera allocated a function meanwhile.
///
/// This suits tests and benchmarks. A service wants a [`StartupCheck`], since this refuses a
/// rollback and accepts `verify=off`. Allocations on every thread count, so call it while nothing
/// else compiles. Under Winch it succeeds too, since Wasmtime still compiles its trampolines with
/// Cranelift.
///
/// # Errors
///
/// If `TESSERA_ALLOCATOR` is not valid or the choice is one of regalloc2's allocators, in which
/// case `compile` does not run, or if no function reached Tessera.
///
/// ```
/// let error = regalloc2::tessera::prove(|| "compiles nothing").unwrap_err();
/// assert!(error.to_string().contains("cargo update"));
/// ```
pub fn prove<T>(compile: impl FnOnce() -> T) -> Result<T, NotTessera> {
    let selection = Selection::fix()?;
    if selection.is_rollback() {
        let Selection { origin, choice, .. } = selection;
        return Err(NotTessera(format!("{origin} selects `{choice}`, which is not Tessera")));
    }
    let (result, has_allocated) = reaches_drop_in(compile);
    has_allocated.then_some(result).ok_or_else(|| NotTessera(NO_FUNCTION.into()))
}

/// The result of `compile`, and whether the drop-in allocated a function meanwhile.
fn reaches_drop_in<T>(compile: impl FnOnce() -> T) -> (T, bool) {
    let before = Counter::Functions.get();
    (compile(), Counter::Functions.get() != before)
}
