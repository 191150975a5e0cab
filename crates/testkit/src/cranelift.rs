//! Takes out of a case all that Cranelift never emits.

use crate::blocks::{CaseBlock, Edge, Instruction, Planted};
use crate::{Case, graph};
use regalloc2::OperandConstraint::{Any, FixedReg, Limit, Reg, Stack};
use regalloc2::{Operand, PRegSet};

impl Case {
    /// Leaves the reachable blocks in reverse postorder, behind an entry that nothing branches to.
    /// Constraints are only relaxed, so the case stays satisfiable.
    pub(crate) fn restrict_to_cranelift(&mut self) {
        let edges = vec![Edge { target: self.entry, arguments: Vec::new() }];
        let instructions = vec![Instruction::default()];
        if !graph::predecessors(&self.graph())[self.entry].is_empty() {
            self.entry = self.blocks.len();
            self.blocks.push(CaseBlock { instructions, edges, ..CaseBlock::default() });
        }
        self.reorder(&graph::reachable(&self.graph(), self.entry));
        let (joins, allocatable) = (graph::joins(&self.graph()), PRegSet::from(&self.target.env));
        for block in &mut self.blocks {
            let operands = block.instructions.iter_mut().flat_map(|own| &mut own.operands);
            operands.for_each(|planted| relax(planted, allocatable));
            if let (Some(jump), [edge]) = (block.instructions.last_mut(), &block.edges[..])
                && joins[edge.target]
            {
                jump.clobbers = PRegSet::empty();
            }
        }
    }
}

fn relax(Planted { operand, place }: &mut Planted, allocatable: PRegSet) {
    let constraint = match operand.constraint() {
        Limit(_) => Reg,
        Stack => Any,
        FixedReg(register)
            if !allocatable.contains(register) && operand.as_fixed_nonallocatable().is_none() =>
        {
            *place = None;
            Any
        }
        _ => return,
    };
    *operand = Operand::new(operand.vreg(), constraint, operand.kind(), operand.pos());
}
