//! Checks that the function and the output have the shape that the later steps index by.

use super::error::{CheckError, require};
use super::subject::Subject;
use crate::machine::ClassId;
use alloc::string::String;
use alloc::vec::Vec;
use alloc::{format, vec};
use regalloc2::{Block, Function, Inst, OperandConstraint, OperandKind, ProgPoint, RegClass, VReg};

/// Returns the register class of each value.
pub(super) fn check_function(function: &dyn Function) -> Result<Vec<RegClass>, CheckError> {
    let mut survey = Survey {
        function,
        classes: vec![None; function.num_vregs()],
        owned: vec![false; function.num_insts()],
    };
    survey.run().map_err(|cause| CheckError::new(format!("invalid function: {cause}")))?;
    Ok(survey.classes.into_iter().map(|class| class.unwrap_or(RegClass::Int)).collect())
}

struct Survey<'a> {
    function: &'a dyn Function,
    classes: Vec<Option<RegClass>>,
    /// Whether each instruction has been seen in a block.
    owned: Vec<bool>,
}

impl Survey<'_> {
    fn run(&mut self) -> Result<(), String> {
        let count = self.function.num_blocks();
        require!((self.function.entry_block().0 as usize) < count, "it has no entry block");
        for block in (0..count).map(Block::new) {
            self.block(block).map_err(|cause| format!("block{}: {cause}", block.0))?;
        }
        let orphan = self.owned.iter().position(|&owned| !owned);
        orphan.map_or(Ok(()), |inst| Err(format!("inst{inst} is in no block")))
    }

    fn block(&mut self, block: Block) -> Result<(), String> {
        let (function, range) = (self.function, self.function.block_insns(block));
        require!(range.len() > 0, "it has no instructions");
        require!(range.last().index() < self.owned.len(), "it ends past the last instruction");
        function.block_params(block).iter().try_for_each(|&value| self.value(value))?;
        for inst in range.iter() {
            self.instruction(inst).map_err(|cause| format!("inst{}: {cause}", inst.0))?;
        }
        for (edge, &successor) in function.block_succs(block).iter().enumerate() {
            let target = successor.0 as usize;
            require!(target < function.num_blocks(), "its successor block{target} does not exist");
            let (arguments, parameters) =
                (arguments(function, block, edge), function.block_params(successor));
            arguments.iter().try_for_each(|&value| self.value(value))?;
            require!(
                arguments.iter().map(|v| v.class()).eq(parameters.iter().map(|v| v.class())),
                "its arguments do not match the parameters of block{target}"
            );
        }
        Ok(())
    }

    fn instruction(&mut self, inst: Inst) -> Result<(), String> {
        require!(!core::mem::replace(&mut self.owned[inst.index()], true), "it is in two blocks");
        let operands = self.function.inst_operands(inst);
        for operand in operands.iter().filter(|o| o.as_fixed_nonallocatable().is_none()) {
            self.value(operand.vreg())?;
            if let OperandConstraint::Reuse(input) = operand.constraint() {
                let input = operands.get(input).filter(|o| o.as_fixed_nonallocatable().is_none());
                require!(
                    operand.kind() == OperandKind::Def
                        && input.is_some_and(|input| input.kind() == OperandKind::Use),
                    "({operand}) is not a def that reuses a use"
                );
            }
        }
        Ok(())
    }

    fn value(&mut self, value: VReg) -> Result<(), String> {
        require!(value.vreg() < self.classes.len(), "{value} is past the number of values");
        let class = *self.classes[value.vreg()].get_or_insert(value.class());
        require!(class == value.class(), "{value} has two classes");
        Ok(())
    }
}

/// What `block` passes along one of its edges.
pub(super) fn arguments(function: &dyn Function, block: Block, edge: usize) -> &[VReg] {
    let last = function.block_insns(block).last();
    if function.is_branch(last) { function.branch_blockparams(block, last, edge) } else { &[] }
}

pub(super) fn check_output(subject: &Subject) -> Result<(), CheckError> {
    check_classes(subject)
        .and_then(|()| check_offsets(subject))
        .and_then(|()| check_edit_points(subject))
        .map_err(CheckError::new)
}

fn check_classes(subject: &Subject) -> Result<(), String> {
    let fits = |classes: &[ClassId], count| {
        classes.len() == count && classes.iter().all(|c| c.index() < subject.machine.classes.len())
    };
    require!(fits(subject.classes, subject.function.num_vregs()), "a value has no class");
    require!(fits(subject.edit_classes, subject.output.edits.len()), "an edit has no class");
    subject.blocks().try_for_each(|block| check_argument_classes(subject, block))
}

/// `check_function` has only compared the files.
fn check_argument_classes(subject: &Subject, block: Block) -> Result<(), String> {
    let function = subject.function;
    for (edge, &successor) in function.block_succs(block).iter().enumerate() {
        let parameters = function.block_params(successor);
        for (&argument, &parameter) in arguments(function, block, edge).iter().zip(parameters) {
            require!(
                subject.class_of(argument) == subject.class_of(parameter),
                "invalid function: block{} passes {argument} to {parameter}, of another class",
                block.0
            );
        }
    }
    Ok(())
}

fn check_offsets(subject: &Subject) -> Result<(), String> {
    let (offsets, count) = (&subject.output.inst_alloc_offsets, subject.function.num_insts());
    require!(
        offsets.len() == count,
        "{} allocation offsets for {count} instructions",
        offsets.len()
    );
    let mut expected = 0;
    for (inst, &offset) in subject.instructions().zip(offsets) {
        let number = inst.0;
        require!(offset as usize == expected, "inst{number} has offset {offset}, not {expected}");
        expected += subject.function.inst_operands(inst).len();
    }
    let found = subject.output.allocs.len();
    require!(found == expected, "{found} allocations for {expected} operands");
    Ok(())
}

fn check_edit_points(subject: &Subject) -> Result<(), String> {
    let function = subject.function;
    let mut ends_block = vec![false; function.num_insts()];
    for block in subject.blocks() {
        ends_block[function.block_insns(block).last().index()] = true;
    }
    // The entry's first instruction defines the arguments, which are in their registers already.
    let start = ProgPoint::before(function.block_insns(function.entry_block()).first());
    let mut previous = ProgPoint::from_index(0);
    for (index, &(point, _)) in subject.output.edits.iter().enumerate() {
        let edit = || subject.describe_edit(index);
        let inst = Inst(point.to_index() / 2);
        require!(inst.index() < ends_block.len(), "{} is past the last instruction", edit());
        require!(previous <= point, "{} is out of order", edit());
        require!(point != start, "{} runs before the function's arguments are defined", edit());
        require!(
            !ends_block[inst.index()] || point == ProgPoint::before(inst),
            "{} follows the end of its block, so it never runs",
            edit()
        );
        previous = point;
    }
    Ok(())
}
