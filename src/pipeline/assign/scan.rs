//! Walks one block's instructions, and gives each operand its register.
//!
//! An instruction takes the first of three paths that can handle it. Most need no edit, and pass
//! through `follow_without_edits`. `follow` adds loads and copies into free registers. Only if a value
//! is in the way, or no register is vacant, does the `solver` place all the values anew.

use super::Assignment;
use super::edges::source;
use super::edits::Site;
use super::registers::Registers;
use super::sequence::{Move, Place};
use super::solver::Solver;
use crate::Error;
use crate::index::Run;
use crate::machine::puzzle::NO_PIECE;
use crate::machine::{NO_REGISTER, Register, Units, bit, span};
use crate::pipeline::plan::{Plan, Relocation};
use crate::pipeline::problem::{BlockId, Constraint, EdgeId, InstId, OperandId, Value};
use crate::pipeline::spill::SpilledFile;
use alloc::vec::Vec;

/// What the scan keeps from block to block.
#[derive(Default)]
pub(super) struct ScanBuffers {
    pub registers: Registers,
    pub solver: Solver,
    /// The parallel copy that is being gathered for an instruction.
    pending: Vec<Move>,
}

impl ScanBuffers {
    pub fn reset(&mut self, plan: &Plan) {
        self.registers.current.reset(plan.registers.len(), NO_REGISTER);
        self.registers.planned.clone_from(&plan.registers);
        self.pending.clear();
    }
}

/// The scan of one block in one file.
pub(super) struct Scan<'a> {
    pub spilled: SpilledFile<'a>,
    pub plan: &'a Plan,
    pub block: BlockId,
    pub registers: &'a mut Registers,
    pub result: &'a mut Assignment,

    solver: &'a mut Solver,
    pending: &'a mut Vec<Move>,
}

impl<'a> Scan<'a> {
    pub fn new(
        spilled: SpilledFile<'a>,
        plan: &'a Plan,
        block: BlockId,
        ScanBuffers { registers, solver, pending }: &'a mut ScanBuffers,
        result: &'a mut Assignment,
    ) -> Self {
        Self { spilled, plan, block, registers, result, solver, pending }
    }

    /// Also places the entries of the successors that no edge has reached before. Unless it
    /// `may_follow`, every instruction goes to the solver. It consumes the block's `relocations`.
    pub fn run(&mut self, may_follow: bool, relocations: &mut &[Relocation]) -> Result<(), Error> {
        let (problem, block) = (self.spilled.problem, &self.spilled.problem.blocks[self.block]);
        // Nothing reaches the first block, or one that is unreachable.
        self.place_entries(self.block, None)?;
        self.enter();
        let mut rest = block.insts;
        while !rest.is_empty() {
            if may_follow && self.registers.displaced.is_empty() {
                let until = relocations.first().map_or(rest.end, |next| next.inst.min(rest.end));
                rest.start = self.follow_without_edits(Run::new(rest.start, until));
            }
            let Some(inst) = rest.iter().next() else { break };
            while let Some(next) = relocations.first().filter(|next| next.inst == inst) {
                self.registers.planned[next.segment] = next.register;
                self.registers.displaced.push(next.segment);
                *relocations = &relocations[1..];
            }
            if !(may_follow && self.follow(inst)) {
                self.solve(inst)?;
            }
            rest.start = inst.next();
        }
        let mut edges = block.successors.iter();
        edges.try_for_each(|edge| self.place_entries(problem.edges[edge].to, Some(edge)))
    }

    /// Sets up what the registers hold at the head of the block, and makes the stores there.
    fn enter(&mut self) {
        let SpilledFile { problem, residence, file, .. } = self.spilled;
        (self.registers.occupied, self.registers.known) = (0, 0);
        self.registers.displaced.clear();

        for &(register, value) in self.result.leftovers.at_head(self.block) {
            self.registers.write(register, value);
        }
        let run = residence.entries_of(file, self.block);
        for (id, entry) in run.iter().zip(&residence.entries[run]) {
            let (register, value) =
                (self.result.entries[id], residence.segments[entry.segment].value);
            self.registers.planned[entry.segment] = self.plan.at_entry(id, entry.segment);
            self.registers.write(register, value);
            self.registers.occupy(register, entry.segment);
            if entry.stores {
                self.store(problem.blocks[self.block].insts.start, value, register);
            }
            self.registers.vacate_if(entry.ends, register);
        }
    }

    /// Settles where a block begins with its entries, unless that has been done: as planned, or else
    /// where this edge has them.
    fn place_entries(&mut self, block: BlockId, edge: Option<EdgeId>) -> Result<(), Error> {
        let SpilledFile { problem, residence, file, .. } = self.spilled;
        let run = residence.entries_of(file, block);
        let places = &mut self.result.entries[run];
        if places.first().is_none_or(|&register| register != NO_REGISTER) {
            return Ok(());
        }
        let entries = run.iter().zip(&residence.entries[run]);
        let (mut taken, mut is_legal) = (0, !problem.machine.aliased);
        for ((id, entry), place) in entries.clone().zip(places.iter_mut()) {
            *place = self.plan.at_entry(id, entry.segment);
            is_legal &= bit(*place) & !taken != 0;
            taken |= bit(*place);
        }
        if is_legal {
            return Ok(());
        }
        let hints = entries.zip(places.iter()).map(|((_, entry), &planned)| {
            let source = edge.map(|edge| residence.source_of(file, edge, entry));
            [planned, source.map_or(NO_REGISTER, |source| self.registers.of(source))]
        });
        self.solver.solve_entries(self.spilled, block, hints, self.registers.cheap)?;
        for (place, piece) in places.iter_mut().zip(&self.solver.puzzle.pieces) {
            *place = piece.register;
            self.registers.cheap |= span(piece.register, piece.shape.width);
        }
        Ok(())
    }

    #[inline(never)]
    fn solve(&mut self, inst: InstId) -> Result<(), Error> {
        let SpilledFile { problem, residence, file, .. } = self.spilled;
        let reserved = problem.reservations(inst);
        let (early, late) = (reserved.early[usize::from(file)], reserved.late[usize::from(file)]);
        let own =
            problem.insts[inst].operands.iter().filter(|&id| problem.operands[id].file == file);
        let may_have_to_move =
            early | late != 0 || !self.solver.may_deviate || !self.registers.displaced.is_empty();
        if (self.registers.occupied != 0 && may_have_to_move) || own.clone().next().is_some() {
            log::trace!("{inst:?}: the plan does not hold, so its puzzle is solved");
            self.solver.solve(self.spilled, self.registers, inst)?;
            self.move_to_solution(inst);
            self.note_solution(inst);
        }
        self.registers.displaced.clear();
        self.registers.known &= !late;
        for id in own.filter(|&id| problem.operands[id].is_def()) {
            if residence.operand_segments[id].is_some() {
                self.define(inst, id);
            }
        }
        Ok(())
    }

    fn move_to_solution(&mut self, inst: InstId) {
        let mut kept = 0;
        for position in 0..self.solver.puzzle.pieces.len() {
            let piece = self.solver.puzzle.pieces[position];
            let units = span(piece.register, piece.shape.width);
            self.registers.cheap |= units;
            if let Some(resident) = piece.holds {
                let (segment, _) = self.solver.residents[usize::from(resident)];
                let value = self.spilled.residence.segments[segment].value;
                self.copy(value, self.registers.current[segment], piece.register);

                kept |= units;
            }
        }
        self.emit(inst, kept);
    }

    /// Gives the operands their pieces' registers, and leaves occupied what outlasts the instruction.
    fn note_solution(&mut self, inst: InstId) {
        let (SpilledFile { problem, file, .. }, puzzle) = (self.spilled, &self.solver.puzzle);
        let register_of = |piece| puzzle.pieces[usize::from(piece)].register;
        self.registers.occupied = 0;
        for (&(segment, survives), resident) in self.solver.residents.iter().zip(&puzzle.residents)
        {
            if survives {
                self.registers.occupy(register_of(resident.home), segment);
            }
        }
        for (id, &piece) in problem.insts[inst].operands.iter().zip(&puzzle.operand_pieces) {
            if piece != NO_PIECE {
                self.result.set_register(id, file, register_of(piece));
            }
        }
    }

    /// Adds a copy into a register to the pending parallel copy, unless the value is there.
    pub fn copy(&mut self, value: Value, from: Register, to: Register) {
        let is_filled = || self.pending.iter().any(|one| one.to == Place::Register(to));
        if from != to && !self.registers.holds(to, value) && !is_filled() {
            let from = source(self.spilled, value, from, self.registers, &mut self.result.edits);
            self.pending.push(Move::of(self.spilled.problem, value, from, Place::Register(to)));
        }
    }

    fn store(&mut self, inst: InstId, value: Value, register: Register) {
        let slot = self.result.edits.place(self.spilled, value, NO_REGISTER);
        self.pending.push(Move::of(self.spilled.problem, value, Place::Register(register), slot));
        self.emit(inst, Units::MAX);
    }

    /// Makes the pending parallel copy before an instruction, sparing the `kept` units.
    pub fn emit(&mut self, inst: InstId, kept: Units) {
        if self.pending.is_empty() {
            return;
        }
        let (problem, edits) = (self.spilled.problem, &mut self.result.edits);
        let (site, cheap) = (Site::in_block(problem, self.block, inst), self.registers.cheap);
        self.registers.known &=
            !edits.add_parallel(&problem.machine, site, self.pending, kept, cheap);
        for one in self.pending.iter() {
            if let Place::Register(register) = one.to {
                self.registers.write(register, one.value);
            }
        }
        self.pending.clear();
    }

    /// Begins the segment of a result, once all the edits before its instruction are out.
    pub fn define(&mut self, inst: InstId, operand: OperandId) {
        let SpilledFile { problem, residence, .. } = self.spilled;
        let (id, register) = (residence.operand_segments[operand], self.result.register(operand));
        let (segment, ends) = (&residence.segments[id], residence.ends[operand]);
        self.registers.write(register, segment.value);
        self.registers.occupy(register, id);
        self.registers.vacate_if(ends, register);
        if segment.stores {
            self.store(inst.next(), segment.value, register);
        }
        let is_fixed = matches!(problem.operands[operand].constraint, Constraint::Fixed(_));
        if is_fixed && !ends && self.registers.planned[id] != register {
            self.registers.displaced.push(id);
        }
    }
}
