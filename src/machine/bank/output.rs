//! An allocation on a bank.

use super::Class;
use crate::machine::ClassId;
use alloc::vec::Vec;
use regalloc2::Output;

/// An allocation on a bank: regalloc2's `Output`, and the class of register that each edit moves.
#[derive(Clone, Debug, Default)]
pub struct BankOutput {
    pub(crate) output: Output,
    pub(crate) edit_classes: Vec<ClassId>,
}

impl BankOutput {
    /// Wraps an allocation made elsewhere, with a class for each of its edits, to be checked.
    pub fn new(output: Output, edit_classes: impl IntoIterator<Item = Class>) -> Self {
        Self { output, edit_classes: edit_classes.into_iter().map(|class| class.0).collect() }
    }

    /// The allocations and the edits. Each register is named by its first unit.
    pub fn output(&self) -> &Output {
        &self.output
    }

    /// Gives up the allocations and the edits.
    pub fn into_output(self) -> Output {
        self.output
    }

    /// What each edit moves, in the order of the edits. It must leave the rest of a larger
    /// register as it is.
    pub fn edit_classes(&self) -> impl ExactSizeIterator<Item = Class> {
        self.edit_classes.iter().copied().map(Class)
    }
}
