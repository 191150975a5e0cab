//! Checks each instruction and each edit on its own, whatever the places hold.

use super::error::{CheckError, require};
use super::subject::{Region, Subject, User};
use crate::machine::{Units, span};
use alloc::string::String;
use alloc::vec::Vec;
use regalloc2::{
    Allocation, Edit, Inst, Operand, OperandConstraint, OperandKind, OperandPos, VReg,
};

pub(super) fn check(subject: &Subject) -> Result<(), CheckError> {
    let mut writes = Writes::default();
    for inst in subject.instructions() {
        let allocations = subject.output.inst_allocs(inst);
        for (index, &operand) in subject.function.inst_operands(inst).iter().enumerate() {
            check_constraint(subject, operand, allocations[index], allocations)
                .map_err(|cause| subject.operand_error(inst, index, cause))?;
        }
        writes.load(subject, inst);
        writes.check_defs(subject, inst)?;
        writes.drop_repeats(subject.function.inst_operands(inst));
        for (index, operand, allocation) in subject.operands(inst) {
            (writes.check_operand(subject, inst, operand, allocation))
                .map_err(|cause| subject.operand_error(inst, index, cause))?;
        }
    }
    for (index, (point, _)) in subject.output.edits.iter().enumerate() {
        check_edit(subject, index)
            .map_err(|cause| CheckError::at(point.inst(), subject.describe_edit(index), cause))?;
    }
    Ok(())
}

fn check_constraint(
    subject: &Subject,
    operand: Operand,
    allocation: Allocation,
    all: &[Allocation],
) -> Result<(), String> {
    if let OperandConstraint::FixedReg(register) = operand.constraint() {
        require!(allocation == Allocation::reg(register), "it must be in {register}");
    }
    if operand.as_fixed_nonallocatable().is_some() {
        return Ok(());
    }
    subject.admit(allocation, subject.operand_class(operand, allocation), User::Operand)?;
    let on_stack = subject.is_on_stack(allocation);
    match operand.constraint() {
        OperandConstraint::Any | OperandConstraint::FixedReg(_) => {}
        OperandConstraint::Stack => require!(on_stack, "it must be on the stack"),
        OperandConstraint::Reg => require!(!on_stack, "it must be in a register"),
        OperandConstraint::Limit(limit) => require!(
            !on_stack && allocation.as_reg().is_some_and(|register| register.hw_enc() < limit),
            "it must be in a register below {limit}"
        ),
        OperandConstraint::Reuse(input) => {
            // A fixed stack slot counts, as it does for regalloc2's checker.
            require!(allocation.is_reg(), "it must be in a register");
            require!(allocation == all[input], "it must be in the register of operand {input}");
        }
    }
    Ok(())
}

fn check_edit(subject: &Subject, index: usize) -> Result<(), String> {
    let (_, Edit::Move { from, to }) = subject.output.edits[index];
    for end in [from, to] {
        subject.admit(end, subject.edit_classes[index], User::Edit)?;
    }
    if let Some(value) = subject.recomputed_by(index) {
        let class = subject.classes.get(value.vreg());
        require!(class == Some(&subject.edit_classes[index]), "no such value has that class");
        require!(!subject.is_on_stack(to), "it must write a register");
    }
    require!(!subject.is_on_stack(from) || !subject.is_on_stack(to), "it goes from stack to stack");
    Ok(())
}

/// All that one instruction writes.
#[derive(Default)]
struct Writes {
    /// Each def's places and operand index, sorted.
    defs: Vec<(Region, usize)>,
    /// Each def's value and operand index, sorted.
    values: Vec<(VReg, usize)>,
    /// Each def that reuses a register, and the value whose register that is.
    ties: Vec<(VReg, VReg)>,
    destroyed: [Units; 3],
}

impl Writes {
    fn load(&mut self, subject: &Subject, inst: Inst) {
        self.defs.clear();
        self.values.clear();
        self.ties.clear();
        self.destroyed = subject.destroyed(inst);
        for (index, operand, allocation) in subject.operands(inst) {
            if operand.kind() == OperandKind::Def {
                self.defs.push((subject.operand_region(operand, allocation), index));
                self.values.push((operand.vreg(), index));
            }
            if let OperandConstraint::Reuse(input) = operand.constraint() {
                let input = subject.function.inst_operands(inst)[input];
                self.ties.push((operand.vreg(), input.vreg()));
            }
        }
        self.defs.sort_unstable();
        self.values.sort_unstable();
    }

    /// Defs of one value coincide, and defs of different values are disjoint.
    fn check_defs(&self, subject: &Subject, inst: Inst) -> Result<(), CheckError> {
        let operands = subject.function.inst_operands(inst);
        let allocations = subject.output.inst_allocs(inst);
        let fail = |index, cause, other| {
            let other = subject.describe_operand(inst, other);
            Err(subject.operand_error(inst, index, format_args!("{cause} {other}")))
        };
        for &[(value, first), (next_value, second)] in self.values.array_windows() {
            if value == next_value && !subject.function.allow_multiple_vreg_defs() {
                return fail(second, "it repeats the def of", first);
            }
            if value == next_value && allocations[first] != allocations[second] {
                return fail(second, "it must share the place of", first);
            }
        }
        for &[(region, first), (next_region, second)] in self.defs.array_windows() {
            if next_region.start < region.end && operands[first].vreg() != operands[second].vreg() {
                return fail(second, "it overlaps", first);
            }
        }
        Ok(())
    }

    /// Keeps one of the defs that are alike, so that each operand meets only a few.
    fn drop_repeats(&mut self, operands: &[Operand]) {
        let key =
            |&(region, def): &(Region, usize)| (region, operands[def].pos() == OperandPos::Late);
        self.defs.sort_by_key(key);
        self.defs.dedup_by_key(|def| key(def));
        self.ties.sort_unstable();
        self.ties.dedup();
    }

    /// Checks that nothing which the instruction writes destroys an operand while it matters.
    fn check_operand(
        &self,
        subject: &Subject,
        inst: Inst,
        operand: Operand,
        allocation: Allocation,
    ) -> Result<(), String> {
        let region = subject.operand_region(operand, allocation);
        let late = operand.kind() == OperandKind::Def || self.is_read_late(operand);
        if let Some(register) = allocation.as_reg() {
            let units = span(register.hw_enc() as u8, (region.end - region.start) as u8);
            let destroyed = self.destroyed[register.class() as usize];
            require!(!late || units & destroyed == 0, "the instruction clobbers that register");
        }
        if operand.kind() == OperandKind::Def {
            return Ok(());
        }
        let operands = subject.function.inst_operands(inst);
        let first = self.defs.partition_point(|(def, _)| def.end <= region.start);
        for &(_, def) in self.defs[first..].iter().take_while(|(def, _)| def.start < region.end) {
            // A tie binds every def of its value.
            let may_share = match self.ties.iter().find(|tie| tie.0 == operands[def].vreg()) {
                Some(&(_, input)) => input == operand.vreg(),
                None => operands[def].pos() == OperandPos::Late,
            };
            require!(
                may_share && !late,
                "{} may overwrite it before it is read",
                subject.describe_operand(inst, def)
            );
        }
        Ok(())
    }

    /// Beside a `Reuse` def, Ion keeps the other inputs to the end of the instruction, and
    /// lowerings rely on that. A fixed input has no choice of register, so it is as it says.
    fn is_read_late(&self, input: Operand) -> bool {
        input.pos() == OperandPos::Late
            || !self.ties.is_empty()
                && self.ties.iter().all(|tie| tie.1 != input.vreg())
                && !matches!(input.constraint(), OperandConstraint::FixedReg(_))
    }
}
