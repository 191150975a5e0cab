//! Gives a slot to each group that needs one. Congruence that need them at different times share one.

use super::Decisions;
use super::needs::{Need, Needs, Outline};
use crate::Error;
use crate::pipeline::analysis::Congruence;
use crate::pipeline::problem::{Point, Value};
use alloc::collections::BinaryHeap;
use alloc::vec::Vec;
use core::cmp::Reverse;

/// What a `SpillSlot` can name.
const MAX_SLOTS: u32 = 1 << 24;
/// Slots that are searched for a hole.
const PROBES: usize = 64;

/// The logical slots handed out so far.
#[derive(Default)]
pub(super) struct Frame {
    pub size: u32,
    names_last: bool,
}

impl Frame {
    /// Adds an aligned slot of `size` logical ones, and returns its name.
    pub fn add(&mut self, size: u32) -> u32 {
        let first = self.size.checked_next_multiple_of(size).unwrap_or(u32::MAX);
        self.size = first.saturating_add(size);
        if self.names_last { self.size - 1 } else { first }.min(MAX_SLOTS - 1)
    }

    pub fn check(&self) -> Result<(), Error> {
        if self.size >= MAX_SLOTS {
            return Err(Error::too_large(format_args!(
                "the function needs {MAX_SLOTS} spill slots or more"
            )));
        }
        Ok(())
    }
}

#[derive(Default)]
pub(super) struct Slots {
    pub frame: Frame,
    pub needs: Needs,
    /// By the position of each need.
    names: Vec<u32>,
    order: Vec<(Point, u32)>,
    pools: Vec<Pool>,
}

/// The slots of one class.
#[derive(Default)]
struct Pool {
    slots: Vec<Slot>,
    /// Positions in `slots`, by a point before which each is not free for good.
    queue: BinaryHeap<Reverse<(Point, u32)>>,
}

#[derive(Clone, Copy)]
struct Slot {
    name: u32,
    end: Point,
    outline: Outline,
}

impl Slots {
    #[inline]
    pub fn of(&self, groups: &Congruence, value: Value) -> u32 {
        self.names[self.needs.position(groups, value)]
    }

    pub fn assign(&mut self, decisions: Decisions<'_>) {
        let problem = decisions.problem;
        self.frame = Frame {
            size: problem.recomputed.phantom_slots,
            names_last: problem.slots_named_by_last,
        };
        self.needs.compute(decisions);
        self.order.clear();
        self.order
            .extend(self.needs.all.iter().zip(0..).map(|(need, position)| (need.start, position)));
        self.order.sort_unstable();
        self.names.resize(self.order.len(), 0);
        self.pools.resize_with(problem.machine.classes.len(), Pool::default);
        for pool in &mut self.pools {
            pool.slots.clear();
            pool.queue.clear();
        }
        for &(_, position) in &self.order {
            let need = &self.needs.all[position as usize];
            if problem.recomputed.cost(need.leader).is_some() {
                self.names[position as usize] = need.leader.index() as u32;
                continue;
            }
            let pool = &mut self.pools[problem.values[need.leader].class.index()];
            let outline = need.outline(decisions);
            let index = pool.find(need, outline).unwrap_or_else(|| {
                let name = self.frame.add(problem.class_of(need.leader).slot_size);
                pool.queue.push(Reverse((need.end, pool.slots.len() as u32)));
                pool.slots.push(Slot { name, end: need.end, outline: 0 });
                pool.slots.len() - 1
            });
            let slot = &mut pool.slots[index];
            (slot.end, slot.outline) = (slot.end.max(need.end), slot.outline | outline);
            self.names[position as usize] = slot.name;
        }
    }
}

impl Pool {
    /// A slot whose tenants leave a hole for the need, or else are all gone.
    fn find(&mut self, need: &Need, outline: Outline) -> Option<usize> {
        let has_hole = |slot: &Slot| slot.outline & outline == 0 && slot.end > need.start;
        if let Some(index) = self.slots.iter().take(PROBES).position(has_hole) {
            return Some(index);
        }
        loop {
            let mut first = self.queue.peek_mut().filter(|first| first.0.0 <= need.start)?;
            let index = first.0.1 as usize;
            let end = self.slots[index].end;
            first.0.0 = if end <= need.start { need.end } else { end };
            if end <= need.start {
                return Some(index);
            }
        }
    }
}
