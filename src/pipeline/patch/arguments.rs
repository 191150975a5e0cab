//! Knows which registers still hold the function's arguments, so that none is put back needlessly.
//!
//! An argument that outlives a call moves to a callee-saved register or a slot at once. If the first
//! call takes it in the register that it came in, and nothing has written that since, it is there.

use super::Decisions;
use super::sequence::{Move, Place};
use crate::index::{Run, Table};
use crate::machine::{NO_REGISTER, Register, Units};
use crate::pipeline::problem::{BlockId, EdgeId, InstId, Problem, Value};

/// It watches the first file only, where nearly all such arguments are.
pub(super) struct Arguments {
    values: [Value; 64],
    /// The registers that hold their arguments now, and at the end of each block and edge. What has
    /// not been written yet counts as leaving none.
    intact: Units,
    after_blocks: Table<BlockId, Units>,
    after_edges: Table<EdgeId, Units>,
    /// The first instruction whose writes are not yet accounted for.
    next: InstId,
}

impl Default for Arguments {
    fn default() -> Self {
        let (after_blocks, after_edges) = Default::default();
        Self { values: [Value::NONE; 64], intact: 0, after_blocks, after_edges, next: InstId::NONE }
    }
}

impl Arguments {
    pub fn reset(&mut self, problem: &Problem) {
        self.after_blocks.reset(problem.blocks.len(), 0);
        self.after_edges.reset(problem.edges.len(), 0);
    }

    #[inline]
    pub fn begin_edge(&mut self, problem: &Problem, edge: EdgeId) {
        self.intact = self.after_blocks[problem.edges[edge].from];
    }

    #[inline]
    pub fn end_edge(&mut self, edge: EdgeId) {
        self.after_edges[edge] = self.intact;
    }

    #[inline]
    pub fn leave(&mut self, decisions: Decisions<'_>, block: BlockId) {
        self.advance(decisions, decisions.problem.blocks[block].insts.end);
        self.after_blocks[block] = self.intact;
    }

    #[inline]
    pub fn enter(&mut self, problem: &Problem, block: BlockId) {
        let masks = problem.predecessors(block).iter().map(|&edge| self.after_edges[edge]);
        let is_open = !problem.blocks[block].enters_in_memory;
        self.intact = masks.reduce(|one, other| one & other).filter(|_| is_open).unwrap_or(0);
        self.next = problem.blocks[block].insts.start;
    }

    /// Accounts for the instructions before `inst`.
    #[inline]
    pub fn advance(&mut self, decisions: Decisions<'_>, inst: InstId) {
        if self.intact != 0 || self.next.index() == 0 {
            self.run(decisions, Run::new(self.next, inst));
        }
        self.next = inst;
    }

    fn run(&mut self, decisions: Decisions<'_>, insts: Run<InstId>) {
        let Decisions { problem, assignment, .. } = decisions;
        for inst in insts.iter() {
            let run = problem.insts[inst].operands;
            self.intact &= !problem.reservations(inst).late[0];
            for (def, &register) in problem.operands[run].iter().zip(&assignment.operands[run]) {
                if def.is_def() && def.file == 0 && register != NO_REGISTER {
                    self.intact &= !(1 << register);
                    if inst.index() == 0 && !problem.machine.aliased {
                        self.intact |= 1 << register;
                        self.values[usize::from(register)] = def.value;
                    }
                }
            }
            if self.intact == 0 {
                return;
            }
        }
    }

    #[inline]
    pub fn holds(&self, value: Value, register: Register) -> bool {
        register < 64
            && self.intact >> register & 1 != 0
            && self.values[usize::from(register)] == value
    }

    #[inline]
    pub fn note(&mut self, one: Move, file: u8) {
        if let (Place::Register(register), 0) = (one.to, file) {
            self.intact &= !(1 << register);
        }
    }
}
