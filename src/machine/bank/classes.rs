//! Checks that a function's operands agree with the classes given to its values.

use super::{Bank, Class};
use crate::Error;
use crate::machine::{ClassId, Register};
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use regalloc2::{Block, Function, Inst, Operand, OperandConstraint, RegAllocError, VReg};

impl Bank {
    /// `classes` as the allocator and the checker take them.
    pub(crate) fn admit(
        &self,
        function: &dyn Function,
        classes: &[Class],
    ) -> Result<Vec<ClassId>, Error> {
        let (count, wanted) = (classes.len(), function.num_vregs());
        if count != wanted || classes.iter().any(|class| class.0.index() >= self.rows.len()) {
            return Err(Error::new(
                RegAllocError::SSA(VReg::invalid(), Inst::invalid()),
                format_args!("{wanted} values need a class of this bank each; got {count} classes"),
            ));
        }
        for block in (0..function.num_blocks()).map(Block::new) {
            for &value in function.block_params(block) {
                self.class_of(value, classes, Inst::invalid())?;
            }
        }
        for inst in (0..function.num_insts()).map(Inst::new) {
            let operands = function.inst_operands(inst);
            for &operand in operands.iter().filter(|o| o.as_fixed_nonallocatable().is_none()) {
                let class = self.touched(self.class_of(operand.vreg(), classes, inst)?);
                (self.meet(operand, class, operands, classes))
                    .map_err(|cause| Error::unsatisfiable(inst, &cause))?;
            }
        }
        Ok(classes.iter().map(|class| class.0).collect())
    }

    fn class_of(&self, value: VReg, classes: &[Class], inst: Inst) -> Result<Class, Error> {
        let class = classes.get(value.vreg()).filter(|&&class| self.file(class) == value.class());
        class.copied().ok_or_else(|| {
            let message = format_args!("{value} needs a class of the {:?} file", value.class());
            Error::new(RegAllocError::SSA(value, inst), message)
        })
    }

    /// Whether a register of `class` can meet the constraint of `operand`, one of `all`.
    fn meet(
        &self,
        operand: Operand,
        class: Class,
        all: &[Operand],
        classes: &[Class],
    ) -> Result<(), String> {
        let (value, model, name) = (operand.vreg(), self.model(class), self.class_name(class));
        match operand.constraint() {
            OperandConstraint::FixedReg(register) => {
                let first = register.hw_enc() as Register;
                let allocatable = self.machine.files[usize::from(model.file)].allocatable;
                let is_apart =
                    first.is_multiple_of(model.width) && model.units(first) & allocatable == 0;
                if model.registers >> first & 1 == 0 && !is_apart {
                    return Err(format!(
                        "{value} is fixed to {register}, where class {name} has no register"
                    ));
                }
            }
            OperandConstraint::Reuse(input) => {
                let input = all.get(input).and_then(|input| classes.get(input.vreg().vreg()));
                let other = input.map_or(model, |&input| self.model(self.touched(input)));
                if (other.width, other.registers) != (model.width, model.registers) {
                    return Err(format!(
                        "{value} reuses an input that has other registers than class {name}"
                    ));
                }
            }
            _ => {}
        }
        Ok(())
    }
}
