//! The planted solution of a case: every value lives in a slot of its own, and visits its planted
//! place for one instruction at a time.

use crate::blocks::{CaseBlock, Edge, Instruction, Planted};
use crate::case::Case;
use crate::graph;
use regalloc2::{Allocation, Edit, Inst, OperandKind, Output, PReg, ProgPoint, SpillSlot, VReg};
use tessera_regalloc::bank::{BankOutput, Class};

impl Case {
    /// A correct and very slow allocation, which proves that the problem has one.
    pub fn planted(&self) -> BankOutput {
        let stride = self.target.kinds.iter().map(|kind| kind.slot_size).max().unwrap_or(1);
        let output = Output { num_spillslots: 2 * stride * self.kinds.len(), ..Output::default() };
        let point = ProgPoint::from_index(0);
        let mut solver = Solver { case: self, stride, point, output, moved: Vec::new() };
        let predecessors = graph::predecessors(&self.graph());
        let is_join = |block: usize| predecessors[block].len() > 1 || block == self.entry;
        for (index, block) in self.blocks.iter().enumerate() {
            solver.point = ProgPoint::before(solver.next_instruction());
            if let (false, &[source]) = (is_join(index), &predecessors[index][..]) {
                let source = &self.blocks[source];
                solver.store_defs(&source.instructions[source.instructions.len() - 1]);
                source.edges.iter().filter(|e| e.target == index).for_each(|e| solver.send(e));
            }
            solver.block(block, block.edges.first().filter(|edge| is_join(edge.target)));
        }
        BankOutput::new(solver.output, solver.moved)
    }
}

struct Solver<'a> {
    case: &'a Case,
    /// The largest slot size.
    stride: usize,
    point: ProgPoint,
    output: Output,
    moved: Vec<Class>,
}

impl Solver<'_> {
    fn next_instruction(&self) -> Inst {
        Inst::new(self.output.inst_alloc_offsets.len())
    }

    fn slot(&self, value: VReg, number: usize) -> Allocation {
        let size = self.case.target.kinds[self.case.kinds[value.vreg()]].slot_size;
        let name = if self.case.slots_named_by_last { size - 1 } else { 0 };
        Allocation::stack(SpillSlot::new((2 * value.vreg() + number) * self.stride + name))
    }

    fn home(&self, value: VReg) -> Allocation {
        self.slot(value, 0)
    }

    /// Where a parameter's argument waits, so that an edge's copies do not disturb each other.
    fn inbox(&self, parameter: VReg) -> Allocation {
        self.slot(parameter, 1)
    }

    fn block(&mut self, block: &CaseBlock, jump_to_join: Option<&Edge>) {
        for &parameter in &block.parameters {
            self.copy(parameter, self.inbox(parameter), self.home(parameter));
        }
        for (index, instruction) in block.instructions.iter().enumerate() {
            let (inst, is_last) = (self.next_instruction(), index + 1 == block.instructions.len());
            self.point = ProgPoint::before(inst);
            jump_to_join.filter(|_| is_last).into_iter().for_each(|edge| self.send(edge));
            for (value, place) in self.transfers(instruction, OperandKind::Use).into_iter().rev() {
                self.copy(value, self.home(value), Allocation::reg(place));
            }
            self.output.inst_alloc_offsets.push(self.output.allocs.len() as u32);
            for &Planted { operand, place } in &instruction.operands {
                let allocation = place.map_or_else(|| self.home(operand.vreg()), Allocation::reg);
                self.output.allocs.push(allocation);
            }
            if !is_last {
                self.point = ProgPoint::after(inst);
                self.store_defs(instruction);
            }
        }
    }

    fn send(&mut self, edge: &Edge) {
        let parameters = &self.case.blocks[edge.target].parameters;
        for (&argument, &parameter) in edge.arguments.iter().zip(parameters) {
            self.copy(argument, self.home(argument), self.inbox(parameter));
        }
    }

    fn store_defs(&mut self, instruction: &Instruction) {
        for (value, place) in self.transfers(instruction, OperandKind::Def) {
            self.copy(value, Allocation::reg(place), self.home(value));
        }
    }

    /// The operands of one kind that are not at home. Those in fixed stack slots come last, for
    /// they need a free register to pass through.
    fn transfers(&self, instruction: &Instruction, kind: OperandKind) -> Vec<(VReg, PReg)> {
        let mut transfers: Vec<_> = (instruction.operands.iter())
            .filter(|p| p.operand.kind() == kind && p.operand.as_fixed_nonallocatable().is_none())
            .filter_map(|planted| Some((planted.operand.vreg(), planted.place?)))
            .collect();
        transfers.sort_by_key(|&(_, place)| self.is_on_stack(Allocation::reg(place)));
        transfers
    }

    fn is_on_stack(&self, allocation: Allocation) -> bool {
        allocation.as_reg().is_none_or(|r| self.case.target.env.fixed_stack_slots.contains(&r))
    }

    fn copy(&mut self, value: VReg, from: Allocation, to: Allocation) {
        let kind = &self.case.target.kinds[self.case.kinds[value.vreg()]];
        if self.is_on_stack(from) && self.is_on_stack(to) {
            let register = Allocation::reg(kind.registers[0]);
            self.copy(value, from, register);
            return self.copy(value, register, to);
        }
        self.output.edits.push((self.point, Edit::Move { from, to }));
        self.moved.push(kind.class);
    }
}
