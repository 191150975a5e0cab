//! The board: which value each register holds, and the two choices that change it.
//!
//! A live value is in at most one register, and otherwise in its slot. One in a register is *dirty*
//! unless its slot holds it too.

use super::copy::Site;
use super::edits::{Edit, Edits, Eviction, Place, Stage};
use super::flow::{Block, BlockId, Flow, Point};
use super::liveness::Liveness;
use super::registers::{ByRegister, Register, RegisterSet, members};
use super::slots::SlotId;
use super::values::{Values, successors};
use super::{Refusal, Result, stores};
use crate::index::Value;
use crate::machine::{Machine, Units};
use core::ops::Range;

/// A value in a register.
#[derive(Clone, Copy, Default)]
pub(super) struct Entry {
    pub value: Value,
    pub register: Register,
    pub is_dirty: bool,
}

#[derive(Default)]
pub(super) struct Board {
    pub values: Values,
    pub edits: Edits,
    pub allocatable: RegisterSet,
    pub preferred: RegisterSet,
    pub callee_saved: RegisterSet,
    /// Those that have held a value. If one has to be saved, that is paid for already.
    pub used: RegisterSet,
    pub occupied: RegisterSet,
    /// By register. It means nothing for one that is not occupied.
    entries: ByRegister<Entry>,
    /// The instruction that edits go before, and whether they belong to the edge into its block.
    pub now: Point,
    pub is_entering: bool,
    pub frequency: f32,
    /// The innermost loop around `inst`, or else the whole function.
    pub current_loop: Range<Point>,
    pub next_call: Point,
}

impl Board {
    /// Becomes empty. `go_to` must follow.
    pub fn reset(&mut self, machine: &Machine, callee_saved: RegisterSet) {
        self.edits.clear();
        self.allocatable = RegisterSet::from_fn(|file| machine.files[file].allocatable);
        self.preferred = RegisterSet::from_fn(|file| machine.files[file].preferred);
        (self.callee_saved, self.used) = (callee_saved, self.preferred);
        (self.occupied, self.is_entering) = (RegisterSet::default(), false);
    }

    pub fn go_to(&mut self, flow: &Flow, block: &Block) {
        (self.now, self.frequency) = (Point::at(block.first), block.frequency);
        self.current_loop = flow.blocks[block.header].start()..flow.end_of_loop(block.header);
    }

    pub fn holder(&self, register: Register) -> Value {
        self.entries[register].value
    }

    pub fn entry(&mut self, register: Register) -> &mut Entry {
        &mut self.entries[register]
    }

    pub fn register_of(&self, value: Value) -> Option<Register> {
        let register = self.values[value].register;
        (self.occupied.contains(register) & (self.holder(register) == value)).then_some(register)
    }

    pub fn free(&self, file: usize) -> Units {
        self.allocatable.0[file] & !self.occupied.0[file]
    }

    pub fn entries(&self) -> impl Iterator<Item = Entry> {
        self.occupied.iter().map(|register| self.entries[register])
    }

    pub fn restore(&mut self, entries: &[Entry]) {
        self.occupied = RegisterSet::default();
        entries.iter().for_each(|&entry| self.enter(entry));
    }

    fn enter(&mut self, entry: Entry) {
        debug_assert!(self.free(entry.register.file()) & entry.register.bit() != 0);
        *self.entry(entry.register) = entry;
        self.values[entry.value].register = entry.register;
        self.occupied.insert(entry.register);
    }

    pub fn put(&mut self, value: Value, register: Register, is_dirty: bool) {
        self.enter(Entry { value, register, is_dirty });
        self.used.insert(register);
    }

    /// Puts a new value in its first register.
    pub fn define(&mut self, value: Value, register: Register) {
        self.put(value, register, true);
        self.values[value].first_register = register;
    }

    /// Drops the values that are not live into a block.
    pub fn keep_live_in(&mut self, liveness: &Liveness, block: BlockId) {
        let live = &liveness.blocks[block].live_in;
        for register in self.occupied.iter() {
            let is_live = liveness.contains(live, &self.values, self.holder(register));
            self.occupied.set(register, is_live);
        }
    }

    /// Notes a use at the present instruction. Returns whether the value dies there.
    pub fn note_use(&mut self, value: Value, next_use: Point, is_last: bool) -> bool {
        let info = &mut self.values[value];
        (info.previous_use, info.next_use) = (self.now, next_use);
        is_last & (info.definition >= self.current_loop.start)
    }

    pub fn evict(&mut self, register: Register) {
        self.clean(register);
        self.occupied.remove(register);
    }

    /// Sees to it that the slot of the register's value holds that too.
    pub fn clean(&mut self, register: Register) {
        if core::mem::take(&mut self.entry(register).is_dirty) {
            self.store(self.holder(register), register);
        }
    }

    /// The store is only noted. It reads `register` before any move of the same instruction.
    pub fn store(&mut self, value: Value, register: Register) {
        self.slot(value);
        self.values[value].eviction_cost += stores::cost(self.frequency);
        let stage = if self.is_entering { Stage::EntryStores } else { Stage::Stores };
        self.edits.evictions.push(Eviction { inst: self.now.inst(), stage, register, value });
    }

    pub fn slot(&mut self, value: Value) -> SlotId {
        self.edits.slots.of(&mut self.values[value], self.now)
    }

    /// The value's slot, which is thereby known to be needed.
    pub fn needed_slot(&mut self, value: Value) -> SlotId {
        let slot = self.slot(value);
        self.edits.slots.mark_read(slot);
        slot
    }

    /// Where to copy a live value from.
    pub fn source(&mut self, value: Value) -> Place {
        self.register_of(value)
            .map_or_else(|| Place::Slot(self.needed_slot(value)), Place::Register)
    }

    pub fn emit(&mut self, from: Place, to: Register) {
        let (inst, to) = (self.now.inst(), Place::Register(to));
        self.edits.all.push(Edit { inst, stage: Stage::Moves, from, to });
    }

    /// Emits the parallel copy that has been built up. It may use any register but those in `busy`.
    pub fn emit_copy(&mut self, busy: RegisterSet) {
        let Edits { all, slots, copy, .. } = &mut self.edits;
        if copy.is_empty() {
            return;
        }
        copy.emit(Site {
            inst: self.now.inst(),
            stage: if self.is_entering { Stage::EntryMoves } else { Stage::Moves },
            allocatable: &self.allocatable,
            free: RegisterSet::from_fn(|file| self.used.0[file] & !busy.0[file]),
            slots,
            edits: all,
            borrowed: None,
        });
    }

    /// The register that would save a move: the value's own hint, or else that of a successor.
    pub fn hint(&self, value: Value) -> Register {
        let [first, second] = successors(&self.values, value);
        self.values[value].hint.or(first.hint).or(second.hint)
    }

    /// The best register for a value among some that are free.
    pub fn choose(&self, value: Value, mut free: Units) -> Register {
        let (info, hint) = (&self.values[value], self.hint(value));
        let file = info.file();
        let narrow =
            |free: Units, better: Units| if free & better != 0 { free & better } else { free };
        let has_call_ahead =
            (self.next_call < info.end) | (info.definition < self.current_loop.start);
        let wants_saved = has_call_ahead & info.pays_for_a_save();
        free = narrow(free, if wants_saved { self.callee_saved.0[file] } else { 0 });
        free = narrow(free, if hint.file() == file { hint.bit() } else { 0 });
        free = narrow(free, self.used.0[file]);
        Register::lowest(file, narrow(free, self.preferred.0[file]))
    }

    /// A register among `allowed` for the value: a free one, or else the best to evict.
    pub fn choose_or_victim(&self, value: Value, allowed: Units) -> Result<Register> {
        let file = self.values[value].file();
        match self.free(file) & allowed {
            0 => self.victim(file, allowed),
            free => Ok(self.choose(value, free)),
        }
    }

    /// The register among `allowed` whose value is needed last.
    fn victim(&self, file: usize, allowed: Units) -> Result<Register> {
        let candidates = members(file, self.occupied.0[file] & allowed);
        // A dirty value costs a store as well as a load, so it counts as half as far.
        let victim = candidates.max_by_key(|&register| {
            let entry = self.entries[register];
            self.distance(entry.value) >> u32::from(entry.is_dirty)
        });
        victim.ok_or(Refusal::Unsupported("an instruction that leaves no register to spare"))
    }

    /// How far away a value's next use is. The present loop is taken to run on.
    fn distance(&self, value: Value) -> u32 {
        /// Further than any point.
        const FAR: usize = 1 << 27;
        let (info, now) = (&self.values[value], self.now.index());
        let Range { start, end } = self.current_loop;
        let distance = if info.next_use <= end && info.next_use.is_some() {
            info.next_use.index() - now
        } else if info.definition < start && info.previous_use > start {
            (end.index() - now) + (info.previous_use.index() - start.index())
        } else {
            FAR + info.next_use.min(info.end).index()
        };
        distance as u32
    }
}
