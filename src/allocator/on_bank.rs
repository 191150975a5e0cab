//! Allocating and checking on a bank.

use super::jobs::OnBank;
use crate::check::{self, CheckError, Classes, Depth, Subject};
use crate::machine::bank::{Bank, BankOutput, Class};
use crate::{Allocator, Error};
use regalloc2::{Function, Output};

impl BankOutput {
    /// Wraps an allocation on a [plain](Bank::is_plain) bank, where a register tells its class.
    pub fn plain(output: Output) -> Self {
        let edit_classes =
            output.edits.iter().map(|(_, edit)| check::class_of_plain_edit(edit)).collect();
        Self { output, edit_classes }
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
        allocator.run(&mut OnBank { function, bank: self, classes: &classes, result: output })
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
        let classes = Some(Classes { values: &classes, edits: &output.edit_classes });
        let subject = Subject::new(function, &self.machine, &output.output);
        check::check_subject(&Subject { classes, ..subject }, depth)
    }
}
