//! Turns moves that happen at once into a sequence of edits.
//!
//! A move runs once no other reads its destination. Those that are left form cycles, and each is
//! broken by setting one value aside, in a free register or else in a slot:
//!
//! ```text
//! r0 <- r1, r1 <- r0, r2 <- r0      becomes      r2 <- r0;  r3 <- r0;  r0 <- r1;  r1 <- r3
//! ```
//!
//! No edit may go from a slot to a slot, so such a move passes through a free register. If there
//! is none, one is borrowed: it is stored first, and loaded again when it is next needed.

use super::edits::{Edit, Place, Stage};
use super::flow::Point;
use super::registers::{Register, RegisterSet};
use super::slots::{SlotId, Slots};
use crate::machine::Units;
use alloc::vec::Vec;
use regalloc2::Inst;

/// Slots are numbered after the registers.
const REGISTERS: usize = 192;

#[derive(Clone, Copy)]
struct Move {
    from: Place,
    to: Place,
    file: u8,
    is_done: bool,
}

#[derive(Clone, Copy, Default)]
struct Traffic {
    /// The moves that have yet to read a place.
    readers: u32,
    /// The index of the move that has yet to write it.
    writer: Option<u32>,
}

#[derive(Default)]
pub(super) struct ParallelCopy {
    moves: Vec<Move>,
    /// By place. Between copies, every entry is empty.
    traffic: Vec<Traffic>,
}

/// Where the edits of a copy go.
pub(super) struct Site<'a> {
    pub inst: Inst,
    pub stage: Stage,
    pub allocatable: &'a RegisterSet,
    /// Registers that hold nothing before the copy or after it.
    pub free: RegisterSet,
    pub slots: &'a mut Slots,
    pub edits: &'a mut Vec<Edit>,
    /// The register that has been borrowed, and the slot that holds its value.
    pub borrowed: Option<(Register, SlotId)>,
}

impl ParallelCopy {
    pub fn clear(&mut self) {
        // Only a copy that was left half way leaves any traffic.
        if !self.moves.is_empty() {
            *self = Self::default();
        }
    }

    pub fn is_empty(&self) -> bool {
        self.moves.is_empty()
    }

    /// No two moves have the same destination.
    pub fn add(&mut self, from: Place, to: Place, file: usize) {
        if from != to {
            self.moves.push(Move { from, to, file: file as u8, is_done: false });
        }
    }

    /// Emits the moves that were added, and forgets them.
    pub fn emit(&mut self, mut site: Site<'_>) {
        if let [only] = self.moves[..] {
            site.emit(only.from, only.to, only.file.into());
        } else {
            self.count_traffic(site.slots);
            (0..self.moves.len()).for_each(|index| self.run_chain(index, &mut site));
            (0..self.moves.len()).for_each(|index| self.break_cycle(index, &mut site));
        }
        site.give_back();
        self.moves.clear();
    }

    fn count_traffic(&mut self, slots: &Slots) {
        if self.traffic.len() < REGISTERS + slots.len() {
            self.traffic.resize(REGISTERS + slots.len(), Traffic::default());
        }
        for (own, index) in self.moves.iter().zip(0..) {
            self.traffic[number(own.from)].readers += 1;
            let rival = self.traffic[number(own.to)].writer.replace(index);
            debug_assert!(rival.is_none(), "two moves write {:?}", own.to);
        }
    }

    /// Runs a move if it is ready, then the one that waited for it, and so on.
    fn run_chain(&mut self, mut index: usize, site: &mut Site<'_>) {
        loop {
            let Move { from, to, file, is_done } = self.moves[index];
            if is_done || self.traffic[number(to)].readers > 0 {
                return;
            }
            site.emit(from, to, file.into());
            let Some(waiting) = self.retire(index) else { return };
            index = waiting;
        }
    }

    /// Marks a move as done. Returns the one that writes its source.
    fn retire(&mut self, index: usize) -> Option<usize> {
        let own = &mut self.moves[index];
        own.is_done = true;
        self.traffic[number(own.to)].writer = None;
        let source = &mut self.traffic[number(own.from)];
        source.readers -= 1;
        source.writer.map(|writer| writer as usize)
    }

    fn break_cycle(&mut self, index: usize, site: &mut Site<'_>) {
        let Move { from, to, file, is_done } = self.moves[index];
        if is_done {
            return;
        }
        let (file, free) = (usize::from(file), site.free);
        let aside = site.set_aside(file);
        site.emit(from, aside, file);
        let next = self.retire(index).expect("a move that still waits is on a cycle");
        self.run_chain(next, site);
        site.emit(aside, to, file);
        site.free = free;
    }
}

fn number(place: Place) -> usize {
    match place {
        Place::Register(register) => register.index(),
        Place::Slot(slot) => REGISTERS + slot.index(),
    }
}

impl Site<'_> {
    fn emit(&mut self, from: Place, to: Place, file: usize) {
        let borrowed = self.borrowed.map(|(register, _)| Place::Register(register));
        if borrowed == Some(from) || borrowed == Some(to) {
            self.give_back();
        }
        if let (Place::Slot(_), Place::Slot(_)) = (from, to) {
            let via = Place::Register(self.scratch(file));
            self.push(from, via);
            self.push(via, to);
        } else {
            self.push(from, to);
        }
    }

    fn push(&mut self, from: Place, to: Place) {
        self.edits.push(Edit { inst: self.inst, stage: self.stage, from, to });
    }

    fn set_aside(&mut self, file: usize) -> Place {
        let Some(register) = lowest(file, self.free.0[file]) else {
            return Place::Slot(self.slots.temporary(file, Point::at(self.inst)));
        };
        self.free.remove(register);
        Place::Register(register)
    }

    fn scratch(&mut self, file: usize) -> Register {
        let borrowed = self.borrowed.map(|own| own.0).filter(|own| own.file() == file);
        lowest(file, self.free.0[file]).or(borrowed).unwrap_or_else(|| self.borrow(file))
    }

    fn borrow(&mut self, file: usize) -> Register {
        self.give_back();
        let register = Register::lowest(file, self.allocatable.0[file]);
        let slot = self.slots.temporary(file, Point::at(self.inst));
        self.push(Place::Register(register), Place::Slot(slot));
        self.borrowed = Some((register, slot));
        register
    }

    fn give_back(&mut self) {
        if let Some((register, slot)) = self.borrowed.take() {
            self.push(Place::Slot(slot), Place::Register(register));
        }
    }
}

fn lowest(file: usize, set: Units) -> Option<Register> {
    (set != 0).then(|| Register::lowest(file, set))
}
