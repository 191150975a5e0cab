//! Checks that a function's operands agree with the classes given to its values.

use super::{Bank, Class};
use crate::machine::{ClassId, Register};
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use regalloc2::{Block, Function, Inst, Operand, OperandConstraint, VReg};

/// A value whose class does not suit it. The instruction is invalid unless one is to blame.
pub(super) struct Misfit {
    pub value: VReg,
    pub inst: Inst,
    pub message: String,
}

impl Bank {
    /// `classes` as the allocator and the checker take them.
    pub(super) fn admit(
        &self,
        function: &dyn Function,
        classes: &[Class],
    ) -> Result<Vec<ClassId>, Misfit> {
        let misfit = |value, inst, message| Misfit { value, inst, message };
        let (count, wanted) = (classes.len(), function.num_vregs());
        if count != wanted || classes.iter().any(|class| class.0.index() >= self.rows.len()) {
            let message =
                format!("{wanted} values need a class of this bank each; got {count} classes");
            return Err(misfit(VReg::invalid(), Inst::invalid(), message));
        }
        for block in (0..function.num_blocks()).map(Block::new) {
            for &value in function.block_params(block) {
                self.class_of(value, classes).map_err(|cause| {
                    misfit(value, Inst::invalid(), format!("the block parameter {value} {cause}"))
                })?;
            }
        }
        for inst in (0..function.num_insts()).map(Inst::new) {
            let operands = function.inst_operands(inst);
            for &operand in operands.iter().filter(|o| o.as_fixed_nonallocatable().is_none()) {
                self.admit_operand(operand, operands, classes).map_err(|cause| {
                    let (value, number) = (operand.vreg(), inst.index());
                    misfit(value, inst, format!("{value} {cause}, at instruction {number}"))
                })?;
            }
        }
        Ok(classes.iter().map(|class| class.0).collect())
    }

    fn class_of(&self, value: VReg, classes: &[Class]) -> Result<Class, String> {
        let &class = classes.get(value.vreg()).ok_or("is past the function's count of vregs")?;
        if self.file(class) != value.class() {
            return Err(format!("is not in the file of its class, {}", self.class_name(class)));
        }
        Ok(class)
    }

    fn admit_operand(
        &self,
        operand: Operand,
        all: &[Operand],
        classes: &[Class],
    ) -> Result<(), String> {
        let class = self.touched(self.class_of(operand.vreg(), classes)?);
        let (model, name) = (self.model(class), self.class_name(class));
        match operand.constraint() {
            OperandConstraint::FixedReg(register) => {
                let first = register.hw_enc() as Register;
                let allocatable = self.machine.files[usize::from(model.file)].allocatable;
                let is_apart =
                    first.is_multiple_of(model.width) && model.units(first) & allocatable == 0;
                if model.registers >> first & 1 == 0 && !is_apart {
                    return Err(format!(
                        "is fixed to {register}, where class {name} has no register"
                    ));
                }
            }
            OperandConstraint::Reuse(input) => {
                let input = all.get(input).and_then(|input| classes.get(input.vreg().vreg()));
                let other = input.map_or(model, |&input| self.model(self.touched(input)));
                if (other.width, other.registers) != (model.width, model.registers) {
                    return Err(format!(
                        "reuses an input that has other registers than class {name}"
                    ));
                }
            }
            _ => {}
        }
        Ok(())
    }
}
