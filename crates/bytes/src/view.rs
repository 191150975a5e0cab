//! A function with its own control flow, but without the width labels, and perhaps on other registers.

use crate::widths::{self, Label};
use regalloc2::{Block, Function, Inst, InstRange, Operand, PRegSet, RegClass, VReg};
use std::ops::Range;

pub(crate) struct View<'a> {
    function: &'a dyn Function,
    labels: Vec<Label>,
    operands: Vec<Operand>,
    /// Each instruction's operands and clobbers; empty if they are the function's own.
    instructions: Vec<(Range<usize>, PRegSet)>,
}

impl<'a> View<'a> {
    pub fn new(function: &'a dyn Function) -> Self {
        let labels = widths::own_labels(function);
        Self { function, labels, operands: Vec::new(), instructions: Vec::new() }
    }

    /// Replaces the registers of the next instruction. It is called for all or for none.
    pub fn replace(&mut self, operands: &[Operand], clobbers: PRegSet) {
        let start = self.operands.len();
        self.operands.extend_from_slice(operands);
        self.instructions.push((start..self.operands.len(), clobbers));
    }
}

macro_rules! forward {
    ($(fn $name:ident($($argument:ident: $kind:ty),*) -> $result:ty;)*) => {$(
        fn $name(&self, $($argument: $kind),*) -> $result {
            self.function.$name($($argument),*)
        }
    )*};
}

impl Function for View<'_> {
    fn inst_operands(&self, inst: Inst) -> &[Operand] {
        match self.instructions.get(inst.index()) {
            Some((range, _)) => &self.operands[range.clone()],
            None => self.function.inst_operands(inst),
        }
    }

    fn inst_clobbers(&self, inst: Inst) -> PRegSet {
        match self.instructions.get(inst.index()) {
            Some(&(_, clobbers)) => clobbers,
            None => self.function.inst_clobbers(inst),
        }
    }

    fn debug_value_labels(&self) -> &[Label] {
        &self.labels
    }

    forward! {
        fn num_insts() -> usize;
        fn num_blocks() -> usize;
        fn num_vregs() -> usize;
        fn entry_block() -> Block;
        fn block_insns(block: Block) -> InstRange;
        fn block_succs(block: Block) -> &[Block];
        fn block_preds(block: Block) -> &[Block];
        fn block_params(block: Block) -> &[VReg];
        fn is_block_cold(block: Block) -> bool;
        fn is_ret(inst: Inst) -> bool;
        fn is_branch(inst: Inst) -> bool;
        fn branch_blockparams(block: Block, inst: Inst, edge: usize) -> &[VReg];
        fn spillslot_size(class: RegClass) -> usize;
        fn multi_spillslot_named_by_last_slot() -> bool;
        fn allow_multiple_vreg_defs() -> bool;
    }
}
