//! Allocating and checking on a bank.

use super::{Bank, Class};
use crate::check::{self, CheckError, Depth};
use crate::machine::ClassId;
use crate::{Allocator, Error};
use alloc::vec::Vec;
use regalloc2::{Function, Output};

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

    /// Wraps an allocation on a [plain](Bank::is_plain) bank, where a register tells its class.
    pub fn plain(output: Output) -> Self {
        let edit_classes = check::plain_edit_classes(&output);
        Self { output, edit_classes }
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

impl Bank {
    /// Allocates `function` on this bank, and overwrites `output` with the result. `classes` has
    /// one class for each vreg. A block parameter has the class of its arguments.
    ///
    /// # Errors
    ///
    /// As for [`Allocator::allocate`], and if an operand asks for what its class cannot give.
    pub fn allocate(
        &self,
        allocator: &mut Allocator,
        function: &dyn Function,
        classes: &[Class],
        output: &mut BankOutput,
    ) -> Result<(), Error> {
        let classes = self.admit(function, classes)?;
        allocator.allocate_on(
            function,
            &self.machine,
            &classes,
            &mut output.output,
            &mut output.edit_classes,
        )
    }

    /// Does what [`check`](crate::check) does, unit by unit. `classes` has one class for each vreg.
    pub fn check(
        &self,
        function: &dyn Function,
        classes: &[Class],
        output: &BankOutput,
    ) -> Result<(), CheckError> {
        self.check_to(Depth::Code, function, classes, output)
    }

    /// Does what [`check_debug_locations`](crate::check_debug_locations) does, unit by unit.
    pub fn check_debug_locations(
        &self,
        function: &dyn Function,
        classes: &[Class],
        output: &BankOutput,
    ) -> Result<(), CheckError> {
        self.check_to(Depth::DebugLocations, function, classes, output)
    }

    fn check_to(
        &self,
        depth: Depth,
        function: &dyn Function,
        classes: &[Class],
        output: &BankOutput,
    ) -> Result<(), CheckError> {
        let classes = self.admit(function, classes).map_err(CheckError::new)?;
        check::check_on(
            function,
            &self.machine,
            &classes,
            &output.output,
            &output.edit_classes,
            depth,
        )
    }
}
