//! The scan at the ends of a block: brings the values to where each successor expects them.
//!
//! The first edge to reach a block settles where its entries are. Each edge then has one parallel
//! copy, of whatever is elsewhere at its source.

use super::edits::Site;
use super::scan::Cursor;
use super::sequence::Place;
use crate::Error;
use crate::heuristics::Heuristic;
use crate::index::{Run, Table};
use crate::machine::{NO_REGISTER, Register, Units, bit, members};
use crate::pipeline::problem::{BlockId, EdgeId, Inst, InstId, ListId, Problem, Value};
use crate::pipeline::spill::SegmentId;

/// What the edges so far leave in registers at the head of each block, besides its entries.
#[derive(Default)]
pub(super) struct Arrivals {
    /// `None` until an edge has reached the block.
    runs: Table<BlockId, Option<Run<ListId>>>,
    copies: Table<ListId, (Register, Value)>,
}

impl Arrivals {
    pub fn reset(&mut self, problem: &Problem) {
        self.runs.reset(problem.blocks.len(), None);
        self.copies.clear();
    }
}

impl Cursor<'_> {
    /// Sets up what the registers hold at the head of the block, and makes the stores there.
    #[inline]
    pub(super) fn enter(&mut self) {
        let (residence, first) = (self.residence, self.problem.blocks[self.block].insts.start);
        (self.contents.occupied, self.contents.known) = (0, 0);
        self.scan.displaced.clear();
        let arrivals = &self.scan.arrivals;
        for &(register, value) in &arrivals.copies[arrivals.runs[self.block].unwrap_or_default()] {
            self.contents.write(register, value);
        }
        let run = residence.entries_of(self.file, self.block);
        for (id, entry) in run.iter().zip(&residence.entries[run]) {
            let (register, value) =
                (self.result.entries[id], residence.segments[entry.segment].value);
            self.result.registers[entry.segment] = register;
            self.scan.planned[entry.segment] = self.plan.at_entry(id, entry.segment);
            self.contents.write(register, value);
            if entry.stores {
                self.store_before(first, value, register);
            }
            if !entry.ends {
                self.contents.occupy(register, entry.segment);
            }
        }
    }

    /// The likelier of two edges goes first: if its moves are lifted, the other must know.
    #[inline]
    pub(super) fn leave(&mut self) -> Result<(), Error> {
        let successors = self.problem.blocks[self.block].successors;
        if successors.len() != 2 {
            return successors.iter().try_for_each(|edge| self.cross(edge, None));
        }
        let (mut likely, mut other) = (successors.start, successors.last());
        let chance = &self.analysis.flow.chance;
        let merit = |edge| if self.problem.moves_cost_a_jump(edge) { chance[edge] } else { 0.0 };
        if merit(other) > merit(likely) {
            (likely, other) = (other, likely);
        }
        self.cross(likely, Some(other))?;
        self.cross(other, None)
    }

    #[inline]
    fn cross(&mut self, edge: EdgeId, sibling: Option<EdgeId>) -> Result<(), Error> {
        let to = self.problem.edges[edge].to;
        if self.scan.arrivals.runs[to].is_none() && !self.place_entries(to) {
            self.repair_entries(to, Some(edge))?;
        }
        let mut kept = self.gather(edge);
        if self.filled != 0
            && self.may_exchange(edge, sibling)
            && Heuristic::Exchange.applies()
            && self.exchange(kept)
        {
            self.filled = 0;
            self.result.edits.pending.clear();
            kept = self.gather(edge);
        }
        let mut written = 0;
        if !self.result.edits.pending.is_empty() {
            match sibling.and_then(|sibling| self.lift(edge, sibling)) {
                Some((inst, needed)) => self.emit_before(inst, kept | needed),
                None => written = self.emit(self.site_of(edge), kept),
            }
        }
        self.carry_copies(to, self.contents.known & !kept & !written);
        Ok(())
    }

    /// Renaming may cost the other edge as many moves as it saves this one, which must therefore be
    /// the likelier, and the first to be crossed.
    fn may_exchange(&self, edge: EdgeId, sibling: Option<EdgeId>) -> bool {
        let (problem, chance) = (self.problem, self.analysis.flow.chance[edge]);
        let is_first = sibling.is_some() || problem.blocks[self.block].successors.len() == 1;
        is_first
            && chance >= 0.5
            && self.liberties.may_deviate
            && !problem.machine.aliased
            && problem.labels.is_empty()
    }

    /// Puts a block's entries where the plan has them. Returns whether that is legal.
    #[inline]
    pub(super) fn place_entries(&mut self, block: BlockId) -> bool {
        let run = self.residence.entries_of(self.file, block);
        let (mut taken, mut is_legal) = (0, !self.problem.machine.aliased);
        for (id, entry) in run.iter().zip(&self.residence.entries[run]) {
            let register = self.plan.at_entry(id, entry.segment);
            is_legal &= bit(register) & !taken != 0;
            taken |= bit(register);
            self.result.entries[id] = register;
        }
        is_legal || run.is_empty()
    }

    /// Makes an edge's parallel copy the pending one. Returns the units of the target's entries.
    #[inline]
    fn gather(&mut self, edge: EdgeId) -> Units {
        let (problem, residence) = (self.problem, self.residence);
        let links = &residence.links[residence.links_of(self.file, edge)];
        let (run, mut kept) = (residence.entries_of(self.file, problem.edges[edge].to), 0);
        for (id, entry) in run.iter().zip(&residence.entries[run]) {
            let (link, to) =
                (entry.link.map(|position| &links[usize::from(position)]), self.result.entries[id]);
            let from = self.register_of(link.map_or(entry.segment, |link| link.from));
            let value = || link.map_or(residence.segments[entry.segment].value, |link| link.source);
            kept |=
                if problem.machine.aliased { problem.class_of(value()).units(to) } else { bit(to) };
            if from != to {
                self.copy(value(), from, to);
            }
        }
        for link in links.iter().filter(|link| link.stores) {
            self.store(link.source, self.register_of(link.from), link.target);
        }
        kept
    }

    #[inline]
    pub(super) fn register_of(&self, segment: SegmentId) -> Register {
        self.result.registers.get(segment.index()).copied().unwrap_or(NO_REGISTER)
    }

    fn site_of(&self, id: EdgeId) -> Site {
        let (problem, edge) = (self.problem, &self.problem.edges[id]);
        let inst = match problem.moves_at_head(id) {
            true => problem.blocks[edge.to].insts.start,
            false => problem.blocks[edge.from].insts.last(),
        };
        Site { before: problem.site_of_moves(id), inst }
    }

    /// Where an edge's pending moves can go above the branch, with the registers that are needed
    /// there. In the edge's own block, `n` moves cost `n + 1` with its jump, whenever the edge is
    /// taken. Above the branch they cost `n` every time.
    ///
    /// ```text
    /// cmp i, n; je done; mov i ← j; jmp loop     becomes     cmp i, n; mov i ← j; jne loop
    /// ```
    fn lift(&self, edge: EdgeId, sibling: EdgeId) -> Option<(InstId, Units)> {
        let (problem, moves) = (self.problem, &self.result.edits.pending);
        let (insts, count) = (problem.blocks[self.block].insts, moves.len() as f32);
        let pays = self.analysis.flow.chance[edge] * (count + 1.0) >= count;
        if !pays
            || !problem.moves_cost_a_jump(edge)
            || problem.machine.aliased
            || self.overwrites_slots(edge)
        {
            return None;
        }
        let written = moves.iter().fold(0, |units, one| match one.to {
            Place::Register(register) => units | bit(register),
            Place::Slot(_) => units,
        });
        // A debug location may name any occupied register up to the end of the block.
        let labelled = if problem.labels.is_empty() { 0 } else { self.contents.occupied };
        let needed = self.sources_of(sibling) | self.inputs_of(insts.last())? | labelled;
        if written & needed != 0 || !Heuristic::Lift.applies() {
            return None;
        }
        // Processors fuse a compare with its branch, so the moves go above both if they can.
        let has_edits =
            self.result.edits.all.last().is_some_and(|edit| edit.site.inst >= insts.last());
        let compare = insts.iter().nth_back(1).filter(|_| !has_edits);
        match compare.and_then(|compare| Some((compare, self.inputs_of(compare)?))) {
            Some((compare, inputs)) if written & inputs == 0 => Some((compare, needed | inputs)),
            _ => Some((insts.last(), needed)),
        }
    }

    /// Whether an edge stores a value in the slot of another class, which may still be in use.
    fn overwrites_slots(&self, edge: EdgeId) -> bool {
        let mut links = self.residence.links[self.residence.links_of(self.file, edge)].iter();
        links.any(|link| link.stores && !link.is_congruent)
    }

    /// The registers that an edge reads or leaves as they are.
    fn sources_of(&self, edge: EdgeId) -> Units {
        let residence = self.residence;
        let entries =
            &residence.entries[residence.entries_of(self.file, self.problem.edges[edge].to)];
        let passing =
            entries.iter().filter(|entry| entry.link.is_none()).map(|entry| entry.segment);
        let linked =
            residence.links[residence.links_of(self.file, edge)].iter().map(|link| link.from);
        passing.chain(linked).fold(0, |units, segment| units | bit(self.register_of(segment)))
    }

    /// The registers that an instruction reads, if it does nothing else to registers or slots.
    fn inputs_of(&self, inst: InstId) -> Option<Units> {
        let Inst { operands, reserved } = self.problem.insts[inst];
        let own = operands.iter().filter(|&id| self.problem.operands[id].file == self.file);
        let only_reads = !reserved.is_some()
            && !self.problem.operands[operands].iter().any(|operand| operand.is_def());
        only_reads.then(|| own.fold(0, |units, id| units | bit(self.result.operands[id])))
    }

    /// Notes which of the `intact` registers hold a live value on every edge into a block so far.
    #[inline]
    fn carry_copies(&mut self, to: BlockId, intact: Units) {
        let (problem, contents) = (self.problem, &self.contents);
        let Arrivals { runs, copies } = &mut self.scan.arrivals;
        if let Some(run) = &mut runs[to] {
            let mut end = run.start;
            for position in run.iter() {
                let (register, value) = copies[position];
                if intact & bit(register) != 0 && contents.holds(register, value) {
                    (copies[end], end) = ((register, value), end.next());
                }
            }
            return run.end = end;
        }
        let start = copies.end();
        // A backward edge comes too late to have a say.
        if intact != 0
            && !self.analysis.flow.blocks[to].is_header
            && !problem.blocks[to].enters_in_memory
            && Heuristic::CarryCopies.applies()
        {
            let held =
                members(intact).map(|register| (register, contents.values[usize::from(register)]));
            copies.extend(
                held.filter(|&(_, value)| self.analysis.liveness.enters(problem, to, value)),
            );
        }
        runs[to] = Some(Run::new(start, copies.end()));
    }
}
