//! Walks the instructions and carries out a plan.

use super::contents::Contents;
use super::edges::Arrivals;
use super::edits::Site;
use super::exchange::Exchanges;
use super::sequence::{Move, Place};
use super::{Assignment, Plan, Relocation};
use crate::Error;
use crate::heuristics::Heuristic;
use crate::index::{Run, Table};
use crate::machine::puzzle::Puzzle;
use crate::machine::puzzle::chains::Nudger;
use crate::machine::{NO_REGISTER, Register, Units, bit, members};
use crate::pipeline::analysis::Analysis;
use crate::pipeline::problem::{BlockId, Constraint, InstId, OperandId, Problem, Value};
use crate::pipeline::spill::{Residence, SegmentId};
use alloc::vec::Vec;

/// What the scan may do to save edits.
#[derive(Clone, Copy)]
pub(crate) struct Liberties {
    /// It leaves a segment that is off its plan where it is, until that is in the way. Otherwise
    /// each is where the plan has it at every instruction, even if that takes a move.
    pub may_deviate: bool,
    /// It leaves out a load or a move if a register still holds the value from before.
    pub reuses_copies: bool,
}

impl Liberties {
    pub const ALL: Self = Self { may_deviate: true, reuses_copies: true };
}

/// The buffers of the scan.
#[derive(Default)]
pub(crate) struct Scan {
    /// Where the plan has each segment now.
    pub(super) planned: Table<SegmentId, Register>,
    /// Segments that should move before the next instruction.
    pub(super) displaced: Vec<SegmentId>,
    pub(super) arrivals: Arrivals,
    pub(super) puzzle: Puzzle,
    /// The segment of each of the puzzle's residents, and whether it outlasts the instruction.
    pub(super) residents: Vec<(SegmentId, bool)>,
    pub(super) nudger: Nudger,
    pub(super) exchanges: Exchanges,
}

/// The scan of one file, in progress.
pub(super) struct Cursor<'a> {
    pub problem: &'a Problem,
    pub analysis: &'a Analysis,
    pub residence: &'a Residence,
    pub plan: &'a Plan,
    pub liberties: Liberties,
    pub file: u8,
    pub block: BlockId,
    /// The position of the block's first edit.
    pub first_edit: usize,
    pub contents: Contents,
    /// The registers that the pending parallel copy fills, and with what.
    pub filled: Units,
    fillings: [Value; 64],
    pub scan: &'a mut Scan,
    pub result: &'a mut Assignment,
}

impl Scan {
    pub fn run(
        &mut self,
        (problem, analysis, residence): (&Problem, &Analysis, &Residence),
        plan: &Plan,
        liberties: Liberties,
        result: &mut Assignment,
    ) -> Result<(), Error> {
        result.operands.reset(problem.operands.len(), NO_REGISTER);
        result.entries.reset(residence.entries.len(), NO_REGISTER);
        result.registers.reset(residence.segments.len(), NO_REGISTER);
        result.edits.reset(problem);
        result.spans.reset(problem);
        result.cheap = plan.cheap;
        self.planned.clear();
        self.planned.extend_from_slice(&plan.registers);
        let mut relocations = &plan.relocations[..];
        for file in problem.files() {
            self.arrivals.reset(problem);
            let allocatable = problem.machine.files[usize::from(file)].allocatable;
            let contents = Contents::new(
                if liberties.reuses_copies
                    && !problem.machine.aliased
                    && Heuristic::ReuseCopies.applies()
                {
                    allocatable
                } else {
                    0
                },
            );
            let (block, filled, fillings) = (BlockId::NONE, 0, [Value::NONE; 64]);
            let mut cursor = Cursor {
                problem,
                analysis,
                residence,
                plan,
                liberties,
                file,
                block,
                first_edit: 0,
                contents,
                filled,
                fillings,
                scan: self,
                result,
            };
            let mut blocks =
                problem.blocks.ids().filter(|&block| !analysis.uses.is_idle(block, file));
            blocks.try_for_each(|block| cursor.walk(block, &mut relocations))?;
        }
        debug_assert!(
            residence
                .operand_segments
                .iter()
                .zip(result.operands.iter())
                .all(|(segment, &register)| segment.is_some() == (register != NO_REGISTER)),
            "an operand has a segment or a register, but not both"
        );
        Ok(())
    }
}

impl Cursor<'_> {
    #[inline]
    fn walk(&mut self, id: BlockId, relocations: &mut &[Relocation]) -> Result<(), Error> {
        let (problem, block) = (self.problem, &self.problem.blocks[id]);
        (self.block, self.first_edit) = (id, self.result.edits.all.len());
        // Nothing reaches the first block, or one that is unreachable.
        if problem.predecessors(id).is_empty() && !self.place_entries(id) {
            self.repair_entries(id, None)?;
        }
        self.enter();
        let may_follow = !problem.machine.aliased && self.liberties.may_deviate;
        let mut rest = block.insts;
        let is_switch = block.successors.len() > 2;
        rest.end = if is_switch { block.insts.last() } else { rest.end };
        while !rest.is_empty() {
            let own = relocations.first().filter(|next| next.file == self.file);
            let until = own.map_or(rest.end, |next| next.inst.min(rest.end));
            if may_follow && problem.labels.is_empty() && self.scan.displaced.is_empty() {
                rest.start = self.follow_simply(Run::new(rest.start, until));
            }
            if let Some(inst) = rest.iter().next() {
                self.step(inst, may_follow, relocations)?;
                rest.start = inst.next();
            }
        }
        if is_switch {
            let is_on_plan = !(Heuristic::Recall.applies() && self.recall_displaced());
            self.step(block.insts.last(), may_follow && is_on_plan, relocations)?;
        }
        self.leave()
    }

    /// Before a switch, one move back to the plan spares one on each edge. Returns whether any is due.
    fn recall_displaced(&mut self) -> bool {
        for register in members(self.contents.occupied) {
            let segment = self.contents.segments[usize::from(register)];
            if ![register, NO_REGISTER].contains(&self.scan.planned[segment]) {
                self.scan.displaced.push(segment);
            }
        }
        !self.scan.displaced.is_empty()
    }

    #[inline]
    fn step(
        &mut self,
        inst: InstId,
        may_follow: bool,
        relocations: &mut &[Relocation],
    ) -> Result<(), Error> {
        while let [next, rest @ ..] = relocations
            && (next.inst, next.file) == (inst, self.file)
        {
            self.scan.planned[next.segment] = next.register;
            self.scan.displaced.push(next.segment);
            *relocations = rest;
        }
        if !(may_follow && self.follow(inst)) {
            self.repair(inst)?;
        }
        if !self.problem.labels.is_empty() {
            self.note_spans(inst);
        }
        Ok(())
    }

    #[inline]
    pub fn site(&self, inst: InstId) -> Site {
        Site { before: self.problem.original_in(self.block, inst), inst }
    }

    /// A value's register, or its slot for `NO_REGISTER`.
    #[inline]
    pub fn place(&mut self, value: Value, register: Register) -> Place {
        match register {
            NO_REGISTER => {
                Place::Slot(self.result.edits.slot(self.problem, &self.analysis.congruence, value))
            }
            _ => Place::Register(register),
        }
    }

    /// Adds a copy into a register to the pending parallel copy, unless the value is there.
    #[inline]
    pub fn copy(&mut self, value: Value, from: Register, to: Register) {
        if from == to || self.filled & bit(to) != 0 || self.contents.holds(to, value) {
            return;
        }
        let from =
            self.place(value, if from == NO_REGISTER { self.contents.find(value) } else { from });
        let class = self.problem.values[value].class;
        self.result.edits.pending.push(Move { from, to: Place::Register(to), class });
        self.filled |= bit(to);
        self.fillings[usize::from(to % 64)] = value;
    }

    /// Adds a copy of `source` into the slot of `target`.
    #[inline]
    pub fn store(&mut self, source: Value, from: Register, target: Value) {
        let from =
            self.place(source, if from == NO_REGISTER { self.contents.find(source) } else { from });
        let (to, class) = (self.place(target, NO_REGISTER), self.problem.values[target].class);
        self.result.edits.pending.extend((from != to).then_some(Move { from, to, class }));
    }

    /// Stores a value, as an edit of its own.
    #[inline(never)]
    pub fn store_before(&mut self, inst: InstId, value: Value, register: Register) {
        self.store(value, register, value);
        self.emit_before(inst, Units::MAX);
    }

    /// Emits the pending parallel copy, and leaves `contents` as it was. Returns the units written.
    #[inline]
    pub fn emit(&mut self, site: Site, kept: Units) -> Units {
        self.filled = 0;
        let cheap = self.result.cheap[usize::from(self.file)];
        self.result.edits.flush(&self.problem.machine, site, kept, cheap)
    }

    /// Emits the pending parallel copy before an instruction, and notes what it has filled.
    #[inline]
    pub fn emit_before(&mut self, inst: InstId, kept: Units) {
        if self.result.edits.pending.is_empty() {
            return;
        }
        let filled = self.filled;
        self.contents.known &= !self.emit(self.site(inst), kept);
        members(filled).for_each(|register| {
            self.contents.write(register, self.fillings[usize::from(register)])
        });
    }

    /// Begins the segment of a result, once all the edits before its instruction are out.
    #[inline(always)]
    pub fn define(&mut self, inst: InstId, operand: OperandId) {
        let (id, register) =
            (self.residence.operand_segments[operand], self.result.operands[operand]);
        let segment = &self.residence.segments[id];
        self.result.registers[id] = register;
        self.contents.write(register, segment.value);
        if segment.stores {
            self.store_before(inst.next(), segment.value, register);
        }
        if !self.residence.ends[operand] {
            self.contents.occupy(register, id);
            if matches!(self.problem.operands[operand].constraint, Constraint::Fixed(_))
                && self.scan.planned[id] != register
            {
                self.scan.displaced.push(id);
            }
        }
    }
}
