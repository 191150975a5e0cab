//! What the verifier reports, and the words for it.

use super::subject::{Location, Subject};
use alloc::format;
use alloc::string::{String, ToString};
use core::fmt::{self, Display};
use regalloc2::{Allocation, Edit, Inst, InstPosition, ProgPoint};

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

impl Subject<'_> {
    #[cold]
    pub(super) fn operand_error(
        &self,
        inst: Inst,
        index: usize,
        cause: impl Display,
    ) -> CheckError {
        CheckError::at(inst, self.describe_operand(inst, index), cause)
    }

    #[cold]
    pub(super) fn edit_error(&self, index: usize, cause: impl Display) -> CheckError {
        let inst = Inst(self.output.edits[index].0.to_index() / 2);
        match inst.index() < self.function.num_insts() {
            true => CheckError::at(inst, self.describe_edit(index), cause),
            false => CheckError::new(format_args!("{}: {cause}", self.describe_edit(index))),
        }
    }

    /// The allocations of `inst` have been found to be in place.
    pub(super) fn describe_operand(&self, inst: Inst, index: usize) -> String {
        let operand = self.function.inst_operands(inst)[index];
        let offset = self.output.inst_alloc_offsets[inst.index()] as usize;
        format!("operand {index} ({operand}) in {}", describe(self.output.allocs[offset + index]))
    }

    pub(super) fn describe_edit(&self, index: usize) -> String {
        let (point, Edit::Move { from, to }) = self.output.edits[index];
        let recomputed = self.recomputed_by(index).map(|value| format!("rematerialised {value}"));
        let (from, to) = (recomputed.unwrap_or_else(|| describe(from)), describe(to));
        format!("edit {index} ({from} -> {to} {})", describe_point(point))
    }

    /// The allocations of `inst` are not at `offset`, or do not all exist.
    #[cold]
    pub(super) fn offset_error(&self, inst: Inst, offset: usize) -> CheckError {
        match self.output.inst_alloc_offsets[inst.index()] {
            found if found as usize == offset => self.count_error(),
            found => {
                CheckError::new(format_args!("inst{} has offset {found}, not {offset}", inst.0))
            }
        }
    }

    #[cold]
    pub(super) fn count_error(&self) -> CheckError {
        let instructions = (0..self.function.num_insts()).map(Inst::new);
        let operands: usize =
            instructions.map(|inst| self.function.inst_operands(inst).len()).sum();
        CheckError::new(format_args!(
            "{} allocations for {operands} operands",
            self.output.allocs.len()
        ))
    }
}

pub(super) fn describe(allocation: Allocation) -> String {
    let is_printable = allocation == Allocation::none() || Location::of(allocation).is_some();
    if is_printable { allocation.to_string() } else { "?".into() }
}

pub(super) fn describe_point(point: ProgPoint) -> String {
    let side = if point.pos() == InstPosition::Before { "before" } else { "after" };
    format!("{side} inst{}", point.to_index() / 2)
}

/// Keeps the making of a message out of the hot code.
#[cold]
#[inline(never)]
pub(super) fn cold(message: impl FnOnce() -> String) -> String {
    message()
}

/// Returns the formatted message as an error unless the condition holds.
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {{
        let holds: bool = $condition;
        if !holds {
            return Err($crate::check::error::cold(move || alloc::format!($($message)+)));
        }
    }};
}
pub(super) use require;
