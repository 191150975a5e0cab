//! Finds the stretches of a scanned block in which two registers could swap names.
//!
//! A *cut* is a point at which both are dead, or hold the same value. Between two cuts they can swap
//! names for free, unless an instruction there names one of them itself. One backward pass finds the
//! cuts, by following the liveness of the two. The aim is to take moves off edges, so only a stretch
//! that reaches the block's head or its end is of use.
//!
//! ```text
//!                    live afterwards    swapped from the cut to the end
//! r0 = load r2       r0                 r1 = load r2       a cut between its read and its write
//! r1 = load r0       r0, r1             r0 = load r1
//! use r0, r1         r0                 use r1, r0
//! r0 → r1, on edge   r1                 nothing
//! ```

use super::Assignment;
use super::sequence::{Move, Place};
use crate::index::Run;
use crate::machine::{Register, Units, bit};
use crate::pipeline::problem::{BlockId, Constraint, InstId, Role};
use crate::pipeline::spill::SpilledFile;

/// The instructions that a hoisted move may pass, which keeps each search short.
const LONGEST_HOIST: usize = 64;

/// Two registers that are to swap names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Pair(Register, Register);

impl Pair {
    pub fn new(one: Register, other: Register) -> Self {
        Self(one.min(other), one.max(other))
    }

    pub fn swap(self, register: Register) -> Register {
        match register {
            _ if register == self.0 => self.1,
            _ if register == self.1 => self.0,
            _ => register,
        }
    }

    pub fn swap_place(self, place: Place) -> Place {
        place.renamed(|register| self.swap(register))
    }

    pub fn units(self) -> Units {
        bit(self.0) | bit(self.1)
    }
}

/// A point in a block. Those within it have the first instruction and the first edit that come
/// wholly after them, the edit as a position in `Edits::all`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Cut {
    /// On the edges into the block.
    Head,
    Before(InstId, usize),
    /// Between the read and the write of the preceding edit.
    InEdit(InstId, usize),
    /// Between the reads and the writes of the preceding instruction.
    InInst(InstId, usize),
    /// On the edges out of the block.
    End,
}

/// Code in which a pair can swap names.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stretch {
    pub start: Cut,
    pub end: Cut,
    /// It is cut in a move within the pair, which the swap makes needless.
    pub saves_move: bool,
    /// If only one of the pair is dead at the start, the other. It has to be moved there.
    pub moved: Option<Register>,
}

/// The registers that an instruction's operands have in one file.
#[derive(Default)]
struct Accesses {
    early_reads: Units,
    /// With the inputs that are overwritten.
    late_reads: Units,
    early_writes: Units,
    /// With the early ones.
    writes: Units,
}

/// The backward pass for one pair.
struct Search {
    /// The stretch that the pass is in, and whether it has met an instruction that names the pair.
    current: Stretch,
    is_blocked: bool,
    /// The stretch that reaches the end of the block.
    last: Option<Stretch>,
}

impl Search {
    /// Closes the stretch that begins here, and opens the one before.
    fn cut(&mut self, start: Cut, saves_move: bool) {
        if !self.is_blocked && self.current.end == Cut::End {
            self.last = Some(Stretch { start, saves_move, ..self.current });
        }
        (self.current.end, self.current.saves_move) = (start, saves_move);
        self.is_blocked = false;
    }
}

/// One scanned block's code, in one file.
pub(super) struct BlockCode<'a> {
    pub spilled: SpilledFile<'a>,
    pub block: BlockId,
    pub assignment: &'a Assignment,
    /// The block's edits are those from this position on.
    pub first_edit: usize,
}

impl BlockCode<'_> {
    /// Finds three stretches, given the registers that are `live` at the end:
    ///
    /// 1. from the last cut to the end;
    /// 2. from the head to the first cut, or to the end if there is none. Unless the caller
    ///    `needs_head`, the pass stops before that;
    /// 3. from a new move to the end. That move goes as early as it can while one of the two stays
    ///    dead, which frees its source for a later step.
    pub fn find_stretches(
        &self,
        pair: Pair,
        live: Units,
        needs_head: bool,
    ) -> [Option<Stretch>; 3] {
        let (problem, file) = (self.spilled.problem, usize::from(self.spilled.file));
        let (both, mut edit) = (pair.units(), self.assignment.edits.all.len());
        let current = Stretch { start: Cut::Head, end: Cut::End, saves_move: false, moved: None };
        let mut search = Search { current, is_blocked: false, last: None };
        let (mut live, mut with_move, mut is_settled) = (live & both, None, false);
        for inst in problem.blocks[self.block].insts.iter().rev() {
            let (reserved, accesses) = (problem.reservations(inst), self.accesses(inst));
            let blocks =
                (reserved.early[file] | reserved.late[file]) & both != 0 || reserved.has_limit;
            search.is_blocked |= blocks;
            live = (live & !accesses.writes | accesses.late_reads) & both;
            if !blocks && live | accesses.early_writes & both == 0 {
                search.cut(Cut::InInst(inst.next(), edit), false);
            }
            live |= accesses.early_reads & both;
            if live == 0 {
                search.cut(Cut::Before(inst, edit), false);
            }
            is_settled |= search.is_blocked || search.current.end != Cut::End;
            is_settled |= live == both && with_move.is_some();
            // Saving a borrowed register can make it seem live before the function's first
            // instruction, where no edit may go.
            if live != both && !is_settled && inst != InstId::new(0) {
                let moved = Some(live.trailing_zeros() as Register);
                with_move = Some(Stretch { start: Cut::Before(inst, edit), moved, ..current });
            }
            while let Some(Move { from, to, .. }) = self.edit_before(inst, edit) {
                let is_within_pair = from.bit() | to.bit() == both;
                live &= !to.bit();
                if live == 0 {
                    search.cut(Cut::InEdit(inst, edit), is_within_pair);
                } else if is_within_pair {
                    search.cut(Cut::Before(inst, edit), false);
                }
                (live, edit) = (live | from.bit() & both, edit - 1);
            }
            if !needs_head && (search.is_blocked || search.current.end != Cut::End) {
                return [search.last, None, with_move];
            }
        }
        [search.last, Some(search.current).filter(|_| !search.is_blocked), with_move]
    }

    /// The earliest point from which a move could wait until the end of the block: nothing later
    /// writes its source, or touches its destination.
    pub fn earliest_place_for(&self, action: &Move) -> Option<Cut> {
        let (problem, mut edit) = (self.spilled.problem, self.assignment.edits.all.len());
        let mut earliest = None;
        for inst in problem.blocks[self.block].insts.iter().rev().take(LONGEST_HOIST) {
            let Accesses { early_reads, late_reads, writes, .. } = self.accesses(inst);
            // An instruction with reservations may clobber registers, or write a slot.
            if problem.insts[inst].reserved.is_some()
                || (early_reads | late_reads | writes) & action.to.bit() != 0
                || writes & action.from.bit() != 0
            {
                break;
            }
            earliest = Some(Cut::Before(inst, edit));
            while let Some(Move { from, to, .. }) = self.edit_before(inst, edit) {
                if to == action.from || [from, to].contains(&action.to) {
                    return earliest;
                }
                edit -= 1;
            }
        }
        earliest
    }

    /// The edit that precedes position `next`, if it is one of those before `inst`.
    fn edit_before(&self, inst: InstId, next: usize) -> Option<Move> {
        let last = self.assignment.edits.all[self.first_edit..next].last();
        last.filter(|edit| edit.site.inst == inst).map(|edit| edit.action)
    }

    fn accesses(&self, inst: InstId) -> Accesses {
        let (problem, mut accesses) = (self.spilled.problem, Accesses::default());
        for id in problem.insts[inst].operands.iter() {
            let operand = &problem.operands[id];
            if operand.file != self.spilled.file {
                continue;
            }
            let register = bit(self.assignment.register(id));
            match (operand.role, operand.constraint) {
                (Role::LateUse, _) | (_, Constraint::Overwritten(_)) => {
                    accesses.late_reads |= register
                }
                (Role::EarlyUse, _) => accesses.early_reads |= register,
                (Role::EarlyDef, _) => accesses.early_writes |= register,
                (Role::LateDef, _) => accesses.writes |= register,
                (Role::Pinned | Role::Repeat, _) => {}
            }
        }
        Accesses { writes: accesses.writes | accesses.early_writes, ..accesses }
    }
}

impl Assignment {
    /// Swaps a pair's names from a cut to the end of a block, whose edits are the last.
    pub(super) fn rename(
        &mut self,
        SpilledFile { problem, residence, file, .. }: SpilledFile<'_>,
        block: BlockId,
        first_edit: usize,
        cut: Cut,
        pair: Pair,
    ) {
        let insts = problem.blocks[block].insts;
        let (first_inst, first_edit) = match cut {
            Cut::Head => {
                let entries = &mut self.entries[residence.entries_of(file, block)];
                entries.iter_mut().for_each(|register| *register = pair.swap(*register));
                (insts.start, first_edit)
            }
            Cut::Before(inst, edit) => (inst, edit),
            Cut::InEdit(inst, edit) => {
                let action = &mut self.edits.all[edit - 1].action;
                action.to = pair.swap_place(action.to);
                (inst, edit)
            }
            Cut::InInst(inst, edit) => (inst.previous(), edit),
            Cut::End => return,
        };
        for edit in &mut self.edits.all[first_edit..] {
            let Move { from, to, .. } = &mut edit.action;
            (*from, *to) = (pair.swap_place(*from), pair.swap_place(*to));
        }
        for id in problem.operands_of(Run::new(first_inst, insts.end)).iter() {
            let (operand, register) = (&problem.operands[id], self.register(id));
            let is_before =
                matches!(cut, Cut::InInst(..)) && operand.inst == first_inst && operand.is_use();
            if operand.file == file && pair.swap(register) != register && !is_before {
                self.set_register(id, file, pair.swap(register));
            }
        }
    }
}
