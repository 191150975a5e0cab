//! Spill slots, and where they lie in the frame.
//!
//! A slot is needed from the first definition to the last end of the values that touch it. Those
//! intervals are packed by a linear scan. A slot that nothing reads takes no room.

use super::flow::Point;
use super::values::ValueInfo;
use super::{Refusal, Result, require};
use crate::index::{Table, define_index};
use crate::machine::{ClassId, Machine};
use alloc::collections::BinaryHeap;
use alloc::vec::Vec;
use core::cmp::Reverse;
use regalloc2::{Allocation, SpillSlot};

define_index! {
    /// A slot that has no place in the frame yet.
    SlotId(u32)
}

#[derive(Clone, Copy)]
struct Slot {
    /// Both ends are included.
    start: Point,
    end: Point,
    file: u8,
    is_read: bool,
    allocation: Allocation,
}

#[derive(Default)]
pub(super) struct Slots {
    all: Table<SlotId, Slot>,
    order: Vec<(Point, SlotId)>,
    /// The end and the size of each slot that is in use, with its offset.
    active: BinaryHeap<Reverse<(Point, u32, usize)>>,
    /// Offsets that are free, by the first file whose slots have their size.
    free: [Vec<usize>; 3],
}

impl Slots {
    pub fn clear(&mut self) {
        self.all.clear();
    }

    pub fn len(&self) -> usize {
        self.all.len()
    }

    pub fn add(&mut self, file: usize) -> SlotId {
        let (start, end, allocation) = (Point::NONE, Point::new(0), Allocation::none());
        self.all.push(Slot { start, end, file: file as u8, is_read: false, allocation })
    }

    /// The slot of a value that is in memory at `point`. It is then kept for all the value's life.
    pub fn of(&mut self, value: &mut ValueInfo, point: Point) -> SlotId {
        if !value.slot.is_some() {
            value.slot = self.add(value.file());
        }
        let slot = &mut self.all[value.slot];
        slot.start = slot.start.min(value.definition).min(point);
        slot.end = slot.end.max(value.end).max(point);
        value.slot
    }

    /// A slot for the parallel copy at `point` alone.
    pub fn temporary(&mut self, file: usize, point: Point) -> SlotId {
        let id = self.add(file);
        self.all[id] = Slot { start: point, end: point, is_read: true, ..self.all[id] };
        id
    }

    pub fn mark_read(&mut self, slot: SlotId) {
        self.all[slot].is_read = true;
    }

    pub fn is_read(&self, slot: SlotId) -> bool {
        self.all[slot].is_read
    }

    /// Where a slot lies once they are packed.
    pub fn allocation(&self, slot: SlotId) -> Allocation {
        self.all[slot].allocation
    }

    /// Returns the size of the frame. A wide slot is named by its last part if `named_by_last`.
    pub fn pack(&mut self, machine: &Machine, named_by_last: bool) -> Result<usize> {
        let sizes = [0, 1, 2].map(|file| machine.classes[ClassId::new(file)].slot_size as usize);
        let lists = sizes.map(|size| sizes.iter().take_while(|&&other| other != size).count());
        self.order.clear();
        let read = self.all.ids().filter(|&id| self.all[id].is_read);
        self.order.extend(read.map(|id| (self.all[id].start, id)));
        self.order.sort_unstable();
        self.active.clear();
        self.free.iter_mut().for_each(Vec::clear);
        let mut frame = 0_usize;
        for &(start, id) in &self.order {
            while let Some(&Reverse((end, list, offset))) = self.active.peek()
                && end < start
            {
                self.free[list as usize].push(offset);
                self.active.pop();
            }
            let slot = &mut self.all[id];
            let (size, list) = (sizes[usize::from(slot.file)], lists[usize::from(slot.file)]);
            let offset = self.free[list].pop().unwrap_or_else(|| frame.next_multiple_of(size));
            frame = frame.max(offset + size);
            require(frame <= SpillSlot::MAX, Refusal::Unsupported("so large a frame"))?;
            let name = if named_by_last { offset + size - 1 } else { offset };
            slot.allocation = Allocation::stack(SpillSlot::new(name));
            self.active.push(Reverse((slot.end, list as u32, offset)));
        }
        Ok(frame)
    }
}
