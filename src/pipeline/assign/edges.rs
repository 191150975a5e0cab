//! The edge resolver: brings the values to where each successor expects them.
//!
//! When the scan has finished a block, each of its edges gets one parallel copy, of whatever is not
//! yet where the target begins with it. The copies stay parallel until the whole file is scanned,
//! so that `motion` can still change the registers at either end. Only then do they become edits.
//!
//! ```text
//! end of the source      head of the target      the edge
//! a in r0                a in r0                 r0 stays
//! b in r1                b in r2                 r1 → r2
//! c in its slot          c in r1                 slot → r1
//! ```

use super::Assignment;
use super::edits::{Edits, Site};
use super::registers::Registers;
use super::sequence::{Move, Place};
use crate::index::{Run, Table, define_index};
use crate::machine::{ClassId, NO_REGISTER, Register, Units, bit, members};
use crate::pipeline::problem::{BlockId, EdgeId, Problem, Value};
use crate::pipeline::spill::SpilledFile;

define_index! {
    /// A move on an edge.
    MoveId(u32)
}

/// What one edge does to one file.
#[derive(Clone, Copy, Default)]
struct EdgeCopy {
    /// Units that hold at the source what the target expects in them.
    staying: Units,
    moves: Run<MoveId>,
}

#[derive(Default)]
pub(super) struct Resolver {
    edges: Table<EdgeId, EdgeCopy>,
    /// An edge whose moves change gets a new run at the end.
    moves: Table<MoveId, Move>,
}

impl Resolver {
    pub fn reset(&mut self, problem: &Problem) {
        self.edges.reset(problem.edges.len(), EdgeCopy::default());
        self.moves.clear();
    }

    pub fn staying(&self, edge: EdgeId) -> Units {
        self.edges[edge].staying
    }

    pub fn moves(&self, edge: EdgeId) -> &[Move] {
        &self.moves[self.edges[edge].moves]
    }

    /// The registers whose values at the source an edge needs.
    pub fn sources(&self, edge: EdgeId) -> Units {
        self.moves(edge).iter().fold(self.staying(edge), |units, one| units | one.from.bit())
    }

    /// The registers that an edge neither writes nor leaves to an entry of its target.
    pub fn untouched(&self, edge: EdgeId) -> Units {
        !self.moves(edge).iter().fold(self.staying(edge), |units, one| units | one.to.bit())
    }

    /// Finds the copies of a block's edges. The `registers` are those at its end, and the entries of
    /// its successors have been placed.
    pub fn record(
        &mut self,
        spilled: SpilledFile<'_>,
        block: BlockId,
        registers: &Registers,
        result: &mut Assignment,
    ) {
        for edge in spilled.problem.blocks[block].successors.iter() {
            self.record_edge(spilled, edge, registers, result);
        }
    }

    fn record_edge(
        &mut self,
        spilled: SpilledFile<'_>,
        edge: EdgeId,
        registers: &Registers,
        Assignment { entries, edits, .. }: &mut Assignment,
    ) {
        let SpilledFile { problem, residence, file, .. } = spilled;
        let links = &residence.links[residence.links_of(file, edge)];
        let run = residence.entries_of(file, problem.edges[edge].to);
        let (start, mut staying) = (self.moves.end(), 0);
        for (entry, &to) in residence.entries[run].iter().zip(&entries[run]) {
            let link = entry.link.map(|position| &links[usize::from(position)]);
            let from = registers.of(link.map_or(entry.segment, |link| link.from));
            if from == to && !problem.machine.aliased {
                staying |= bit(to);
                continue;
            }
            let value = link.map_or(residence.segments[entry.segment].value, |link| link.source);
            if from == to || registers.holds(to, value) {
                staying |= problem.class_of(value).units(to);
            } else {
                let from = source(spilled, value, from, registers, edits);
                self.moves.push(Move::of(problem, value, from, Place::Register(to)));
            }
        }
        for link in links.iter().filter(|link| link.stores) {
            let from = source(spilled, link.source, registers.of(link.from), registers, edits);
            let to = edits.place(spilled, link.target, NO_REGISTER);
            self.moves.extend((from != to).then(|| Move::of(problem, link.target, from, to)));
        }
        self.edges[edge] = EdgeCopy { staying, moves: Run::new(start, self.moves.end()) };
    }

    /// Renames the registers at the source of an edge by `at_source`, and at its target by
    /// `at_target`. A register that stayed may now have to move, and the reverse.
    pub fn rename(
        &mut self,
        edge: EdgeId,
        class: ClassId,
        at_source: impl Fn(Register) -> Register,
        at_target: impl Fn(Register) -> Register,
    ) {
        let (old, start) = (self.edges[edge], self.moves.end());
        let mut staying = 0;
        let mut add = |moves: &mut Table<MoveId, Move>, one: Move| {
            let (from, to) = (one.from.renamed(&at_source), one.to.renamed(&at_target));
            if from == to {
                staying |= to.bit();
            } else {
                moves.push(Move { from, to, ..one });
            }
        };
        for place in members(old.staying).map(Place::Register) {
            add(&mut self.moves, Move::between(place, place, class));
        }
        for id in old.moves.iter() {
            let one = self.moves[id];
            add(&mut self.moves, one);
        }
        self.edges[edge] = EdgeCopy { staying, moves: Run::new(start, self.moves.end()) };
    }

    /// If an edge has this move into a register, drops it: it has been made in the source block.
    pub fn drop_move(&mut self, edge: EdgeId, made: &Move) {
        let copy = &mut self.edges[edge];
        let moves = &mut self.moves[copy.moves];
        if let Some(position) = moves.iter().position(|one| one.ends() == made.ends()) {
            moves[position..].rotate_left(1);
            copy.moves.end = copy.moves.last();
            copy.staying |= made.to.bit();
        }
    }

    /// Turns every edge's copy into edits.
    pub fn emit(
        &self,
        SpilledFile { problem, file, .. }: SpilledFile<'_>,
        result: &mut Assignment,
    ) {
        let (machine, file) = (&problem.machine, usize::from(file));
        for edge in self.edges.ids().filter(|&edge| !self.edges[edge].moves.is_empty()) {
            let (moves, site) = (self.moves(edge), Site::on_edge(problem, edge));
            let intact =
                self.staying(edge) | result.leftovers.registers_at_head(problem.edges[edge].to);
            let kept =
                moves.iter().fold(intact, |kept, one| kept | one.to.units(one.class, machine));
            result.edits.add_parallel(machine, site, moves, kept, result.cheap[file]);
        }
    }
}

/// Where to take a value from: its segment's register, else a leftover, else its slot.
pub(super) fn source(
    spilled: SpilledFile<'_>,
    value: Value,
    register: Register,
    registers: &Registers,
    edits: &mut Edits,
) -> Place {
    let register = if register == NO_REGISTER { registers.find_leftover(value) } else { register };
    edits.place(spilled, value, register)
}
