//! What the checker reports.

use alloc::format;
use alloc::string::{String, ToString};
use core::fmt::{self, Display};
use regalloc2::Inst;

/// A fault in an allocation. Its text names the instruction, the operand or edit, and the cause.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CheckError {
    instruction: Option<Inst>,
    message: String,
}

impl CheckError {
    /// The instruction at or beside which the fault shows, unless it concerns the whole function.
    pub fn instruction(&self) -> Option<Inst> {
        self.instruction
    }

    pub(crate) fn new(cause: impl Display) -> Self {
        Self { instruction: None, message: cause.to_string() }
    }

    pub(crate) fn at(inst: Inst, what: impl Display, cause: impl Display) -> Self {
        Self { instruction: Some(inst), message: format!("inst{}, {what}: {cause}", inst.0) }
    }
}

impl Display for CheckError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl core::error::Error for CheckError {}

/// Returns the formatted message as an error unless the condition holds.
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {{
        let holds: bool = $condition;
        if !holds {
            return Err(alloc::format!($($message)+));
        }
    }};
}
pub(super) use require;
