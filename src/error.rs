//! Why a function could not be allocated.

use alloc::boxed::Box;
use alloc::string::{String, ToString};
use core::fmt;
use regalloc2::{Inst, RegAllocError};

/// An invalid, unsatisfiable or oversized problem, or an allocation that could not be proved. It
/// displays as the cause and the place, and converts to the nearest `RegAllocError`.
#[derive(Clone, Debug)]
pub struct Error(Box<Cause>);

/// Boxed, so that results on the hot paths stay small.
#[derive(Clone, Debug)]
struct Cause {
    kind: RegAllocError,
    instruction: Option<Inst>,
    message: String,
    /// What `kind` cannot say.
    detail: Option<Detail>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Detail {
    BadOptions,
    TooLarge,
    Unproved,
}

impl Error {
    /// The instruction at fault, if it is one instruction.
    pub fn instruction(&self) -> Option<Inst> {
        match self.0.kind {
            RegAllocError::SSA(_, inst)
            | RegAllocError::Branch(inst)
            | RegAllocError::DisallowedBranchArg(inst) => inst.is_valid().then_some(inst),
            _ => self.0.instruction,
        }
    }

    /// Whether the function is past one of the allocator's limits on size.
    pub fn is_too_large(&self) -> bool {
        self.0.detail == Some(Detail::TooLarge)
    }

    /// Whether a fault left the function without a proved allocation. That is a bug in Tessera, unless the
    /// message says that the function is invalid.
    pub fn is_unproved(&self) -> bool {
        self.0.detail == Some(Detail::Unproved)
    }

    pub(crate) fn is_about_options(&self) -> bool {
        self.0.detail == Some(Detail::BadOptions)
    }

    #[cold]
    pub(crate) fn new(kind: RegAllocError, message: fmt::Arguments<'_>) -> Self {
        Self(Box::new(Cause {
            kind,
            instruction: None,
            message: message.to_string(),
            detail: None,
        }))
    }

    /// No placement meets the constraints of the instruction with this index in the client's function.
    #[cold]
    pub(crate) fn unsatisfiable(inst: Inst, cause: &str) -> Self {
        let message = format_args!("instruction {} cannot be allocated: {cause}", inst.index());
        let mut error = Self::new(RegAllocError::TooManyLiveRegs, message);
        error.0.instruction = Some(inst);
        error
    }

    /// The options do not go together. regalloc2 has no kind for that.
    #[cold]
    pub(crate) fn bad_options(error: &crate::ChoiceError) -> Self {
        Self::detailed(Detail::BadOptions, format_args!("{error}"))
    }

    #[cold]
    pub(crate) fn no_phases() -> Self {
        Self::detailed(
            Detail::BadOptions,
            format_args!("`fast` has no phases to show; `default` has"),
        )
    }

    /// High bytes need widths before allocation, and a rewrite of the code after it.
    #[cold]
    pub(crate) fn needs_driver() -> Self {
        let message = format_args!(
            "`bytes=high` applies only where `tessera` or `tessera_bytes::compile` turns CLIF into \
             x86-64 code; not to Wasmtime, the drop-in, recordings or problem files"
        );
        Self::detailed(Detail::BadOptions, message)
    }

    /// The problem is past a limit of the allocator.
    #[cold]
    pub(crate) fn too_large(message: fmt::Arguments<'_>) -> Self {
        Self::detailed(Detail::TooLarge, message)
    }

    #[cold]
    pub(crate) fn unproved(message: fmt::Arguments<'_>) -> Self {
        Self::detailed(Detail::Unproved, message)
    }

    fn detailed(detail: Detail, message: fmt::Arguments<'_>) -> Self {
        let mut error = Self::new(RegAllocError::TooManyLiveRegs, message);
        error.0.detail = Some(detail);
        error
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0.message)
    }
}

impl core::error::Error for Error {}

impl From<Error> for RegAllocError {
    fn from(error: Error) -> Self {
        error.0.kind
    }
}
