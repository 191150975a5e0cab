//! Notes where labelled values are, as the scan passes, for their debug locations.

use super::scan::Cursor;
use crate::index::Table;
use crate::machine::{Register, members};
use crate::pipeline::analysis::next_use::NEVER;
use crate::pipeline::problem::{BlockId, InstId, Point, Problem, Role, Value};
use alloc::vec::Vec;

/// Within one block, a value is in a register, or for `NO_REGISTER` an operand has it in its slot.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Span {
    pub value: Value,
    pub block: BlockId,
    pub from: Point,
    pub to: Point,
    pub register: Register,
}

#[derive(Default)]
pub(crate) struct Spans {
    pub all: Vec<Span>,
    /// By labelled value, the position of its latest span, which may be past the end.
    latest: Table<Value, Option<u32>>,
}

impl Spans {
    pub(super) fn reset(&mut self, problem: &Problem) {
        self.all.clear();
        self.latest.reset(if problem.labels.is_empty() { 0 } else { problem.values.len() }, None);
        problem.labels.iter().for_each(|label| self.latest[label.value] = Some(u32::MAX));
    }

    fn add(&mut self, span: Span) {
        let Some(latest) = &mut self.latest[span.value] else { return };
        match self.all.get_mut(*latest as usize) {
            Some(last) if last.to > span.from => {}
            Some(last)
                if (last.block, last.to, last.register)
                    == (span.block, span.from, span.register) =>
            {
                last.to = span.to
            }
            _ => {
                *latest = self.all.len() as u32;
                self.all.push(span);
            }
        }
    }
}

impl Cursor<'_> {
    /// Follows an instruction. An input whose segment ends while its value lives on gets no span:
    /// it is in its slot, and at a call only that outlasts the instruction.
    #[cold]
    pub(super) fn note_spans(&mut self, inst: InstId) {
        let (block, after) = (self.block, inst.next().early());
        for id in self.problem.insts[inst].operands.iter() {
            let (operand, register) = (&self.problem.operands[id], self.result.operands[id]);
            let (from, to) = match operand.role {
                _ if operand.file != self.file => continue,
                Role::EarlyDef | Role::LateDef => (inst.late(), after),
                Role::Pinned | Role::Repeat => continue,
                _ if self.analysis.uses.next[id] == NEVER => (inst.early(), operand.boundary()),
                _ => continue,
            };
            self.result.spans.add(Span { value: operand.value, block, from, to, register });
        }
        for register in members(self.contents.occupied) {
            let value =
                self.residence.segments[self.contents.segments[usize::from(register)]].value;
            self.result.spans.add(Span { value, block, from: inst.early(), to: after, register });
        }
    }
}
