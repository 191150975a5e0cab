//! Saves an edge's moves by renaming registers in the block before it.
//!
//! Where two registers are both dead, or hold the same value, they can trade names for the rest of
//! the block at no cost. So if a value ends the block in `a` and the edge wants it in `b`, one such
//! point saves the move. This mends the loops that fill every register, where the plan breaks down.
//!
//! ```text
//! a ← load; b ← load                b ← load; a ← load
//! a ← a + b                         b ← b + a
//! b ← a; jmp loop                   jmp loop
//! ```

use super::scan::Cursor;
use super::sequence::Place;
use crate::machine::{NO_REGISTER, Register, Units, bit, members};
use crate::pipeline::problem::{Constraint, InstId, OperandId, Role};
use alloc::vec::Vec;

/// Where the block names a register.
#[derive(Clone, Copy)]
enum Mention {
    Operand(OperandId),
    /// By position in `Edits::all`.
    Source(usize),
    Destination(usize),
}

#[derive(Default)]
pub(super) struct Exchanges {
    /// From the end of the block backwards.
    mentions: Vec<Mention>,
    /// Two registers, and how many mentions lie after the point where they trade names.
    trades: Vec<(usize, Register, Register)>,
}

/// The backward search for points of exchange.
struct Search {
    /// For each register in `astray`, where the edge wants what it holds at the end of the block.
    wanted: [Register; 64],
    astray: Units,
    live: Units,
    /// The registers that some later instruction names itself, or clobbers.
    pinned: Units,
}

impl Search {
    /// Makes every trade among `interchangeable` registers that puts a value where it is wanted.
    fn trade(&mut self, interchangeable: Units, exchanges: &mut Exchanges) {
        let open = interchangeable & !self.pinned;
        while let Some(one) =
            members(self.astray & open).find(|&one| bit(self.wanted[usize::from(one)]) & open != 0)
        {
            let other = self.wanted[usize::from(one)];
            let next = self.wanted[usize::from(other)];
            let is_still_astray = self.astray & bit(other) != 0 && next != one;
            self.astray &= !(bit(one) | bit(other));
            self.astray |= Units::from(is_still_astray) << one;
            self.wanted[usize::from(one)] = next;
            self.live |= if self.live & open != 0 { open } else { 0 };
            exchanges.trades.push((exchanges.mentions.len(), one, other));
        }
    }
}

impl Cursor<'_> {
    /// Renames registers so that some of the pending moves are needless. Returns whether it did.
    #[inline(never)]
    pub(super) fn exchange(&mut self, kept: Units) -> bool {
        let (wanted, live) = ([NO_REGISTER; 64], self.contents.occupied);
        let mut search = Search { wanted, astray: 0, live, pinned: 0 };
        for one in &self.result.edits.pending {
            let Place::Register(from) = one.from else { continue };
            search.live |= bit(from);
            // A value that also stays where it is has to be copied anyway.
            if let (Place::Register(to), 0) = (one.to, bit(from) & kept & !self.filled) {
                search.wanted[usize::from(from)] = to;
                search.astray |= bit(from);
            }
        }
        search.pinned = !self.problem.machine.files[usize::from(self.file)].allocatable;
        search.pinned |= kept & !self.filled;
        let live_out = search.live;
        self.search_backwards(&mut search);
        let has_trades = !self.scan.exchanges.trades.is_empty();
        if has_trades {
            let names = self.rename();
            self.contents.rename(&names, live_out);
            for register in members(self.contents.occupied) {
                self.result.registers[self.contents.segments[usize::from(register)]] = register;
            }
        }
        has_trades
    }

    fn search_backwards(&mut self, search: &mut Search) {
        let exchanges = &mut core::mem::take(&mut self.scan.exchanges);
        exchanges.mentions.clear();
        exchanges.trades.clear();
        let all = &self.result.edits.all;
        let mut edits = (self.first_edit..all.len()).rev().peekable();
        for inst in self.problem.blocks[self.block].insts.iter().rev() {
            if search.astray & !search.pinned == 0 {
                break;
            }
            self.pass_instruction(inst, search, exchanges);
            while let Some(position) = edits.next_if(|&position| all[position].site.inst >= inst) {
                let [from, to] = [all[position].action.from, all[position].action.to].map(units);
                search.trade(if from == 0 { 0 } else { from | to }, exchanges);
                exchanges.mentions.push(Mention::Destination(position));
                search.live &= !to;
                search.trade(!search.live, exchanges);
                exchanges.mentions.push(Mention::Source(position));
                search.live |= from;
            }
        }
        core::mem::swap(&mut self.scan.exchanges, exchanges);
    }

    /// Names can be traded in the middle of an instruction: after its early uses, before all else.
    fn pass_instruction(&self, inst: InstId, search: &mut Search, exchanges: &mut Exchanges) {
        let (problem, file) = (self.problem, usize::from(self.file));
        let (run, reserved) = (problem.insts[inst].operands, problem.reservations(inst));
        search.pinned |= reserved.early[file] | reserved.late[file];
        search.pinned |= if reserved.has_limit { Units::MAX } else { 0 };
        let is_divisible = problem.operands[run].iter().all(|one| one.role != Role::EarlyDef);
        let own = run.iter().filter(|&id| problem.operands[id].file == self.file);
        for is_late in [true, false] {
            let mut read = 0;
            for id in own.clone() {
                let (operand, register) = (&problem.operands[id], bit(self.result.operands[id]));
                let is_early = operand.role == Role::EarlyUse
                    && !matches!(operand.constraint, Constraint::Overwritten(_));
                if is_late != (is_early && is_divisible) {
                    exchanges.mentions.push(Mention::Operand(id));
                    search.live &= !register;
                    read |= if operand.is_use() { register } else { 0 };
                }
            }
            search.live |= read;
            search.trade(!search.live, exchanges);
        }
    }

    /// Carries out the trades, from the earliest. Returns each register's name at the end.
    fn rename(&mut self) -> [Register; 64] {
        let Exchanges { mentions, trades } = &self.scan.exchanges;
        let (operands, edits) = (&mut self.result.operands, &mut self.result.edits.all);
        let mut names = core::array::from_fn(|register| register as Register);
        for (position, &(end, one, other)) in trades.iter().enumerate().rev() {
            names.swap(one.into(), other.into());
            let start = position.checked_sub(1).map_or(0, |later| trades[later].0);
            for &mention in &mentions[start..end] {
                let register = match mention {
                    Mention::Operand(id) => Some(&mut operands[id]),
                    Mention::Source(position) => register_of(&mut edits[position].action.from),
                    Mention::Destination(position) => register_of(&mut edits[position].action.to),
                };
                if let Some(register) = register.filter(|register| **register != NO_REGISTER) {
                    *register = names[usize::from(*register)];
                }
            }
        }
        edits.extract_if(self.first_edit.., |edit| edit.action.from == edit.action.to).count();
        names
    }
}

fn units(place: Place) -> Units {
    if let Place::Register(register) = place { bit(register) } else { 0 }
}

fn register_of(place: &mut Place) -> Option<&mut Register> {
    if let Place::Register(register) = place { Some(register) } else { None }
}
