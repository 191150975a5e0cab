//! Tells which place holds which value, as the proof of an allocation finds it.

use super::demands::Demand;
use super::error::CheckError;
use super::flow;
use super::subject::{FIRST_SLOT, Subject};
use crate::machine::{ClassId, Machine};
use alloc::vec::Vec;
use regalloc2::{Allocation, Block, Function, Output, PReg, SpillSlot, VReg};

/// Calls `show` with a reachable block, a position in it and the sorted values that are there to be
/// read later. Position 0 is the block's start; each edit and instruction then leads to the next.
/// The allocation has passed the checker.
pub(crate) fn holdings(
    function: &dyn Function,
    machine: &Machine,
    classes: &[ClassId],
    (output, edit_classes): (&Output, &[ClassId]),
    mut show: impl FnMut(Block, usize, Vec<(VReg, Allocation)>),
) -> Result<(), CheckError> {
    let subject = Subject::new(function, machine, classes, output, edit_classes);
    let result = flow::history(&subject, |block, history| {
        for (position, demands) in history.iter().rev().enumerate() {
            let firsts = demands.iter().filter(|demand| demand.part == 0 && !demand.is_rest);
            let mut held: Vec<_> =
                firsts.map(|demand| (demand.value, place(&subject, demand))).collect();
            held.sort_unstable();
            held.dedup();
            show(block, position, held);
        }
    });
    result.map_err(|conflict| conflict.explain(&subject))
}

fn place(subject: &Subject, demand: &Demand) -> Allocation {
    let Some(first) = demand.place.checked_sub(FIRST_SLOT) else {
        return Allocation::reg(PReg::from_index(demand.place as usize));
    };
    let name = first + subject.offset_of_slot_name(subject.class(demand.loaded_as));
    Allocation::stack(SpillSlot::new(name as usize))
}
