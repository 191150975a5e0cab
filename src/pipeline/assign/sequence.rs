//! Turns a parallel copy into moves that run one after another.
//!
//! A move can run once nothing that is still to run reads its destination. When none can, one
//! source steps aside into a temporary: a free register, or else a slot. A move from memory to
//! memory passes through a free register, or else borrows one. Registers may overlap and differ in
//! width; two slots are the same or disjoint.

use super::edits::{Slot, SlotId};
use crate::index::Table;
use crate::machine::{ClassId, Machine, Register, Units, fitting};
use crate::pipeline::problem::{Problem, Value};
use alloc::vec::Vec;
use core::ops::Range;

/// Where a value is, within a known file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Place {
    Register(Register),
    Slot(SlotId),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Move {
    pub from: Place,
    pub to: Place,
    pub class: ClassId,
    /// What it moves; `NONE` for whatever its source happens to hold.
    pub value: Value,
}

impl Place {
    /// Its register as a set; empty for a slot.
    pub(super) fn bit(self) -> Units {
        if let Self::Register(register) = self { 1 << register } else { 0 }
    }

    pub(super) fn units(self, class: ClassId, machine: &Machine) -> Units {
        if let Self::Register(register) = self { machine.classes[class].units(register) } else { 0 }
    }

    pub(super) fn renamed(self, name: impl Fn(Register) -> Register) -> Self {
        if let Self::Register(register) = self { Self::Register(name(register)) } else { self }
    }
}

impl Move {
    pub(super) fn of(problem: &Problem, value: Value, from: Place, to: Place) -> Self {
        Self { from, to, class: problem.values[value].class, value }
    }

    pub(super) fn between(from: Place, to: Place, class: ClassId) -> Self {
        Self { from, to, class, value: Value::NONE }
    }

    pub(super) fn ends(&self) -> (Place, Place) {
        (self.from, self.to)
    }
}

/// The surroundings of a parallel copy within one file.
pub(super) struct Setting<'a> {
    pub machine: &'a Machine,
    pub slots: &'a mut Table<SlotId, Slot>,
    /// Units that hold something afterwards, whether or not the copy writes them.
    pub kept: Units,
    /// Units that cost nothing more to write.
    pub cheap: Units,
}

/// A unit or a slot, while a copy is being sequenced.
#[derive(Clone, Copy)]
struct Cell {
    readers: u32,
    writer: u32,
}

const UNTOUCHED: Cell = Cell { readers: 0, writer: u32::MAX };

#[derive(Default)]
pub(super) struct Sequencer {
    /// The moves of the last copy, in order.
    moves: Vec<Move>,
    /// The 64 units, then the slots.
    cells: Vec<Cell>,
    pending: Vec<Option<Move>>,
    ready: Vec<u32>,
    /// Loads from slots that the copy does not write. They go last, which keeps their registers free.
    loads: Vec<Move>,
    /// Units that are still to be read, and units that are written before the loads.
    unread: Units,
    written: Units,
    temporaries: Vec<Temporary>,
}

/// A slot that serves copies only.
struct Temporary {
    slot: SlotId,
    class: ClassId,
    is_used: bool,
}

impl Sequencer {
    /// Forgets the temporary slots of the function before.
    pub fn reset(&mut self) {
        self.temporaries.clear();
    }

    /// No two destinations may overlap, and no move may lead from a place to itself.
    pub fn sequence<'a>(&'a mut self, copy: &'a [Move], setting: &mut Setting<'_>) -> &'a [Move] {
        let is_single = matches!(copy, [one] if !is_between_memory(one, setting.machine));
        if is_single || is_in_order(copy, setting.machine) {
            return copy;
        }
        self.moves.clear();
        self.prepare(copy, setting);
        let mut first = 0;
        loop {
            while let Some(index) = self.ready.pop() {
                self.run_if_ready(index as usize, setting);
            }
            let Some(offset) = self.pending[first..].iter().position(Option::is_some) else {
                break;
            };
            first += offset;
            self.step_aside(first, setting);
        }
        self.load();
        &self.moves
    }

    fn prepare(&mut self, copy: &[Move], setting: &mut Setting<'_>) {
        let machine = setting.machine;
        self.cells.resize(self.cells.len().max(64 + setting.slots.len()), UNTOUCHED);
        self.pending.clear();
        self.loads.clear();
        (self.unread, self.written) = (0, 0);
        for one in copy {
            self.cells[cells(one.to, one.class, machine)]
                .iter_mut()
                .for_each(|cell| cell.writer = 0);
        }
        for &one in copy {
            let is_spared = |slot: SlotId| self.cells[64 + slot.index()].writer == u32::MAX;
            let is_load = matches!(one.from, Place::Slot(slot) if is_spared(slot));
            if is_load && !is_memory(one.to, one.class, machine) {
                setting.kept &= !one.to.units(one.class, machine);
                self.loads.push(one);
            } else {
                self.pending.push(Some(one));
            }
        }
        for one in &self.loads {
            self.cells[cells(one.to, one.class, machine)].fill(UNTOUCHED);
        }
        for (index, one) in self.pending.iter().flatten().enumerate() {
            self.cells[cells(one.to, one.class, machine)]
                .iter_mut()
                .for_each(|cell| cell.writer = index as u32);
            self.cells[cells(one.from, one.class, machine)]
                .iter_mut()
                .for_each(|cell| cell.readers += 1);
            self.unread |= one.from.units(one.class, machine);
            self.written |= one.to.units(one.class, machine);
        }
        self.ready.extend((0..self.pending.len() as u32).rev());
    }

    fn run_if_ready(&mut self, index: usize, setting: &mut Setting<'_>) {
        let Some(one) = self.pending[index] else { return };
        let destination = cells(one.to, one.class, setting.machine);
        if self.cells[destination.clone()].iter().all(|cell| cell.readers == 0) {
            self.pending[index] = None;
            self.cells[destination].fill(UNTOUCHED);
            self.emit(one, setting);
            self.release(one, setting.machine);
        }
    }

    /// A move has read its source.
    fn release(&mut self, one: Move, machine: &Machine) {
        for index in cells(one.from, one.class, machine) {
            let cell = &mut self.cells[index];
            cell.readers -= 1;
            if cell.readers == 0 {
                self.unread &= !Units::checked_shl(1, index as u32).unwrap_or(0);
                self.ready.extend(Some(cell.writer).filter(|&writer| writer != u32::MAX));
            }
        }
        self.vacate(one.from);
    }

    /// If `place` is a temporary slot, it is free again.
    fn vacate(&mut self, place: Place) {
        let slots = self.temporaries.iter_mut();
        slots
            .filter(|temporary| Place::Slot(temporary.slot) == place)
            .for_each(|temporary| temporary.is_used = false);
    }

    /// Saves the source of a move that is in the way of some other, searching from `first` on.
    fn step_aside(&mut self, first: usize, setting: &mut Setting<'_>) {
        let machine = setting.machine;
        let blocks = |one: &Move| {
            self.cells[cells(one.from, one.class, machine)]
                .iter()
                .any(|cell| cell.writer != u32::MAX)
        };
        let mut candidates = self.pending.iter().copied().enumerate().skip(first);
        let (index, one) = candidates
            .find_map(|(index, one)| Some(index).zip(one.filter(blocks)))
            .expect("a stuck copy has a cycle");
        let aside = match self.free_register(one.class, setting) {
            Some(register) => Place::Register(register),
            None => Place::Slot(self.temporary(one.class, setting)),
        };
        self.unread |= aside.units(one.class, machine);
        self.emit(Move { to: aside, ..one }, setting);
        self.cells[cells(aside, one.class, machine)].iter_mut().for_each(|cell| cell.readers += 1);
        self.release(one, machine);
        self.pending[index] = Some(Move { from: aside, ..one });
    }

    /// A second load of one slot becomes a move from the first.
    fn load(&mut self) {
        for (index, &one) in self.loads.iter().enumerate() {
            let earlier = self.loads[..index]
                .iter()
                .find(|other| (other.from, other.class) == (one.from, one.class));
            self.moves.push(Move { from: earlier.map_or(one.from, |other| other.to), ..one });
        }
    }

    fn emit(&mut self, one: Move, setting: &mut Setting<'_>) {
        let (machine, class) = (setting.machine, one.class);
        if !is_between_memory(&one, machine) {
            self.moves.push(one);
            return;
        }
        let free = self.free_register(class, setting);
        let via = free.unwrap_or(machine.classes[class].registers.trailing_zeros() as Register);
        let passage =
            [Move { to: Place::Register(via), ..one }, Move { from: Place::Register(via), ..one }];
        if free.is_some() {
            self.moves.extend(passage);
            return;
        }
        // It may be part of a wider value, whose rest a narrow move is free to clear.
        let (class, whole) = machine.widest_around(class, via);
        let saved = Place::Slot(self.temporary(class, setting));
        let restore = Move::between(saved, Place::Register(whole), class);
        // If the move before borrowed it too, it need not be given back in between.
        if self.moves.pop_if(|last| *last == restore).is_none() {
            self.moves.push(Move::between(restore.to, saved, class));
        }
        self.moves.extend(passage);
        self.moves.push(restore);
        self.vacate(saved);
    }

    fn free_register(&self, class: ClassId, setting: &Setting<'_>) -> Option<Register> {
        let class = &setting.machine.classes[class];
        let scratch = setting.machine.files[usize::from(class.file)]
            .scratch
            .filter(|_| !setting.machine.aliased);
        let free = fitting(!(setting.kept | self.unread | self.written), class.width);
        let tiers = [
            scratch.map_or(0, |scratch| 1 << scratch),
            class.registers & setting.cheap,
            class.registers,
        ];
        tiers
            .into_iter()
            .map(|tier| tier & free)
            .find(|&tier| tier != 0)
            .map(|tier| tier.trailing_zeros() as Register)
    }

    fn temporary(&mut self, class: ClassId, setting: &mut Setting<'_>) -> SlotId {
        let is_free = |temporary: &&mut Temporary| temporary.class == class && !temporary.is_used;
        if let Some(temporary) = self.temporaries.iter_mut().find(is_free) {
            temporary.is_used = true;
            return temporary.slot;
        }
        let slot = setting.slots.push(Slot { leader: Value::NONE, class });
        self.temporaries.push(Temporary { slot, class, is_used: true });
        self.cells.resize(self.cells.len().max(64 + setting.slots.len()), UNTOUCHED);
        slot
    }
}

/// Whether the moves can simply run as they are listed, which is usual, with no load repeated.
#[inline]
fn is_in_order(copy: &[Move], machine: &Machine) -> bool {
    let (mut written, mut has_stored, mut loaded) = (0, false, 0u64);
    copy.iter().all(|one| {
        let is_intact = match one.from {
            Place::Slot(slot) => {
                let (before, mark) = (loaded, 1 << (slot.index() % 64));
                loaded |= mark;
                !has_stored && before & mark == 0
            }
            register => written & register.units(one.class, machine) == 0,
        };
        written |= one.to.units(one.class, machine);
        has_stored |= matches!(one.to, Place::Slot(_));
        is_intact && !is_between_memory(one, machine)
    })
}

#[inline]
fn cells(place: Place, class: ClassId, machine: &Machine) -> Range<usize> {
    match place {
        Place::Register(register) => {
            usize::from(register)..usize::from(register + machine.classes[class].width)
        }
        Place::Slot(slot) => 64 + slot.index()..65 + slot.index(),
    }
}

fn is_between_memory(one: &Move, machine: &Machine) -> bool {
    is_memory(one.from, one.class, machine) && is_memory(one.to, one.class, machine)
}

/// Whether a place is a slot, or a register that stands for one.
#[inline]
fn is_memory(place: Place, class: ClassId, machine: &Machine) -> bool {
    match place {
        Place::Register(register) => {
            machine.files[usize::from(machine.classes[class].file)].stack >> register & 1 != 0
        }
        Place::Slot(_) => true,
    }
}
