//! Finds which registers hold labelled values, by replaying each block's finished code.
//!
//! The scan knows nothing of labels, so they cannot change the code. The replay costs only the
//! functions that have any.

use super::Decisions;
use crate::index::Table;
use crate::machine::{NO_REGISTER, Register, Units};
use crate::pipeline::analysis::next_use::NEVER;
use crate::pipeline::assign::{Edit, Owner, Place};
use crate::pipeline::problem::{BlockId, InstId, Point, Role, Value};
use alloc::vec::Vec;

/// Within one block, a value is in a register, or for `NO_REGISTER` an operand has it in its slot.
#[derive(Clone, Copy, Debug)]
pub(super) struct Span {
    pub value: Value,
    pub block: BlockId,
    pub from: Point,
    pub to: Point,
    pub register: Register,
}

/// A register that holds a labelled value.
#[derive(Clone, Copy)]
struct Holder {
    value: Value,
    file: u8,
    register: Register,
    units: Units,
}

#[derive(Default)]
pub(super) struct Spans {
    /// By value, and then in order.
    pub all: Vec<Span>,
    /// By labelled value, the position of its latest span, which may be past the end.
    latest: Table<Value, Option<u32>>,
    /// The oldest first, so that a value's location changes seldom.
    holders: Vec<Holder>,
    /// The holders as they were when a parallel copy borrowed a register.
    lent: Vec<Holder>,
}

impl Spans {
    pub fn is_labelled(&self, value: Value) -> bool {
        self.latest.get(value.index()).is_some_and(Option::is_some)
    }

    pub fn compute(&mut self, decisions: Decisions<'_>) {
        let problem = decisions.problem;
        self.all.clear();
        self.latest.reset(problem.values.len(), None);
        problem.labels.iter().for_each(|label| self.latest[label.value] = Some(u32::MAX));
        let edits = decisions.assignment.edits.all.iter();
        let mut edits = edits.filter(|edit| edit.site.owner == Owner::Block).peekable();
        for &block in &problem.layout {
            self.enter(decisions, block);
            for inst in problem.blocks[block].insts.iter() {
                while let Some(edit) = edits.next_if(|edit| edit.site.inst == inst) {
                    self.replay_edit(decisions, edit);
                }
                self.replay_inst(decisions, block, inst);
            }
        }
        debug_assert!(edits.next().is_none(), "the edits are in the client's order");
        self.all.sort_unstable_by_key(|span| (span.value, span.from));
    }

    fn enter(&mut self, decisions: Decisions<'_>, block: BlockId) {
        let Decisions { problem, residence, assignment, .. } = decisions;
        self.holders.clear();
        for file in problem.files() {
            for id in residence.entries_of(file, block).iter() {
                let value = residence.segments[residence.entries[id].segment].value;
                self.hold(decisions, value, assignment.entries[id]);
            }
            for &(register, value) in assignment.copies[usize::from(file)].at_head(block) {
                self.hold(decisions, value, register);
            }
        }
    }

    fn replay_edit(&mut self, decisions: Decisions<'_>, Edit { action, .. }: &Edit) {
        let class = &decisions.problem.machine.classes[action.class];
        let Place::Register(to) = action.to else {
            if !action.value.is_some() {
                self.lent.clone_from(&self.holders);
            }
            return;
        };
        // A move that copy motion has made names no value.
        let source = self.holders.iter().find(|holder| {
            (holder.file, Place::Register(holder.register)) == (class.file, action.from)
        });
        let value =
            source.filter(|_| !action.value.is_some()).map_or(action.value, |one| one.value);
        let is_overwritten =
            |one: &Holder| one.file == class.file && one.units & class.units(to) != 0;
        self.holders.retain(|holder| !is_overwritten(holder));
        self.hold(decisions, value, to);
        if !action.value.is_some() && matches!(action.from, Place::Slot(_)) {
            self.holders.extend(self.lent.iter().copied().filter(is_overwritten));
        }
    }

    /// A register that the instruction overwrites is a location only for a value that dies there. One
    /// that lives on is elsewhere too, and at a call only that place outlasts the instruction.
    fn replay_inst(&mut self, decisions: Decisions<'_>, block: BlockId, inst: InstId) {
        let Decisions { problem, analysis, assignment, .. } = decisions;
        let (run, after) = (problem.insts[inst].operands, inst.next().early());
        let operands = run.iter().map(|id| (id, &problem.operands[id], assignment.register(id)));
        let mut written = problem.reservations(inst).late;
        for (_, def, register) in
            operands.clone().filter(|one| one.1.is_def() && one.2 != NO_REGISTER)
        {
            written[usize::from(def.file)] |= problem.touched_class_of(def.value).units(register);
        }
        // A fixed late use reserves its register, and leaves it as it is.
        for (_, input, register) in
            operands.clone().filter(|one| one.1.role == Role::LateUse && one.2 != NO_REGISTER)
        {
            written[usize::from(input.file)] &= !problem.class_of(input.value).units(register);
        }
        self.holders.retain(|holder| holder.units & written[usize::from(holder.file)] == 0);
        for position in 0..self.holders.len() {
            let Holder { value, register, .. } = self.holders[position];
            self.add(Span { value, block, from: inst.early(), to: after, register });
        }
        for (id, operand, register) in operands {
            let span = |from, to| Span { value: operand.value, block, from, to, register };
            if operand.is_def() {
                self.add(span(inst.late(), after));
                self.hold(decisions, operand.value, register);
            } else if operand.is_use() && analysis.uses.next[id] == NEVER {
                self.add(span(inst.early(), operand.boundary()));
            }
        }
    }

    fn hold(&mut self, Decisions { problem, .. }: Decisions<'_>, value: Value, register: Register) {
        if self.is_labelled(value) && register != NO_REGISTER {
            let class = problem.class_of(value);
            let units = class.units(register);
            self.holders.push(Holder { value, file: class.file, register, units });
        }
    }

    /// Unless the value has no label, or a location there already.
    fn add(&mut self, span: Span) {
        let Some(latest) = &mut self.latest[span.value] else { return };
        match self.all.get_mut(*latest as usize).filter(|last| last.block == span.block) {
            Some(last) if last.to > span.from => {}
            Some(last) if (last.to, last.register) == (span.from, span.register) => {
                last.to = span.to
            }
            _ => {
                *latest = self.all.len() as u32;
                self.all.push(span);
            }
        }
    }
}
