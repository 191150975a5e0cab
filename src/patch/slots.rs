//! Gives a slot to each group that needs one. Groups whose live ranges lie apart share a slot.

use crate::Error;
use crate::analysis::Groups;
use crate::assign::Assignment;
use crate::index::Table;
use crate::machine::NO_REGISTER;
use crate::problem::{Point, Problem, Role, Value};
use crate::spill::Residence;
use alloc::collections::BinaryHeap;
use alloc::vec::Vec;
use core::cmp::Reverse;

/// What a `SpillSlot` can name.
const MAX_SLOTS: u32 = 1 << 24;
const NO_SLOT: u32 = u32::MAX;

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
    /// By the leader of each group.
    of_leader: Table<Value, u32>,
    /// The groups that need a slot, each after the start of its hull.
    needy: Vec<(Point, Value)>,
    /// For each class, its slots by the point from which they are free.
    pools: Vec<BinaryHeap<Reverse<(Point, u32)>>>,
}

impl Slots {
    #[inline]
    pub fn of(&self, groups: &Groups, value: Value) -> u32 {
        self.of_leader[groups.leader(value)]
    }

    pub fn find(&self, groups: &Groups, value: Value) -> Option<u32> {
        self.of_leader.get(groups.leader(value).index()).copied().filter(|&slot| slot != NO_SLOT)
    }

    pub fn assign(
        &mut self,
        problem: &Problem,
        groups: &Groups,
        residence: &Residence,
        assignment: &Assignment,
    ) {
        self.frame = Frame {
            size: problem.recomputed.phantom_slots,
            names_last: problem.slots_named_by_last,
        };
        self.of_leader.reset(if residence.uses_memory { problem.values.len() } else { 0 }, NO_SLOT);
        if !residence.uses_memory {
            return;
        }
        problem.recomputed.values().for_each(|value| self.of_leader[value] = value.index() as u32);
        self.find_needy(problem, groups, residence, assignment);
        self.needy.sort_unstable();
        self.pools.iter_mut().for_each(BinaryHeap::clear);
        self.pools.resize_with(problem.machine.classes.len(), BinaryHeap::new);
        for &(start, leader) in &self.needy {
            let pool = &mut self.pools[problem.values[leader].class.index()];
            let is_free = pool.peek().is_some_and(|first| first.0.0 <= start);
            let reused = is_free.then(|| pool.pop()).flatten().map(|first| first.0.1);
            let slot = reused.unwrap_or_else(|| self.frame.add(problem.class_of(leader).slot_size));
            pool.push(Reverse((groups.hull(leader).1, slot)));
            self.of_leader[leader] = slot;
        }
    }

    fn find_needy(
        &mut self,
        problem: &Problem,
        groups: &Groups,
        residence: &Residence,
        assignment: &Assignment,
    ) {
        self.needy.clear();
        let mut need = |value| {
            let leader = groups.leader(value);
            if self.of_leader[leader] == NO_SLOT {
                self.of_leader[leader] = 0;
                self.needy.push((groups.hull(leader).0, leader));
            }
        };
        for transfer in assignment
            .transfers
            .iter()
            .filter(|transfer| transfer.from.max(transfer.to) == NO_REGISTER)
        {
            need(transfer.value);
        }
        for link in residence.links.iter() {
            if link.stores {
                need(link.target);
            }
            if !link.from.is_some() && (link.stores || link.to.is_some()) {
                need(link.source);
            }
        }
        for (operand, stay) in problem.operands.iter().zip(residence.operand_stays.iter()) {
            if !stay.is_some() && !matches!(operand.role, Role::Pinned | Role::Repeat) {
                need(operand.value);
            }
        }
    }
}
