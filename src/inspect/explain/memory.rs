//! Finds why a value is stored, by looking ahead, and why it is reloaded, by looking back.

use super::departures::Departures;
use super::moves;
use super::reach::Reach;
use super::reason::{Cause, Finding};
use super::timeline::{Timeline, Transport};
use alloc::collections::{BTreeSet, VecDeque};
use regalloc2::{Function, ProgPoint, VReg};

/// Blocks that are still searched for an eviction, once the value is known to be left out of one.
/// An eviction on a short side path is why it was left out; one far round a loop is not.
const PATIENCE: usize = 8;

pub(super) fn explain(
    timeline: &Timeline<'_>,
    departures: &Departures,
    copy: Transport,
) -> Finding {
    let plain = |cause| Finding { cause, value: copy.value, step: copy.step };
    if let Some(cause) = departures.general_cause {
        return plain(cause);
    }
    let found = match timeline.is_memory(copy.from) {
        true => {
            reload(timeline, departures, copy).map(|found| Finding { step: copy.step, ..found })
        }
        false => spill(timeline, departures, copy),
    };
    found.unwrap_or(plain(Cause::Spilled))
}

/// The first thing that the slot is needed for.
fn spill(timeline: &Timeline<'_>, departures: &Departures, copy: Transport) -> Option<Finding> {
    // The stores of an edge may stand just after the head that calls for them.
    let block = timeline.block_at(copy.step);
    let is_at_head = copy.point == ProgPoint::before(timeline.function.block_insns(block).first());
    let start = timeline.steps_of(block).start;
    let head = is_at_head.then_some((copy.value, start..start + 1));
    let mut withdrawal = None;
    for (value, steps) in head.into_iter().chain(timeline.follow(copy)) {
        for (step, departure) in departures.within(value, steps) {
            let finding = Finding { cause: departure.cause, value, step };
            match departure.cause {
                Cause::DefinedInMemory(_) => {}
                _ if departure.is_withdrawal => withdrawal = withdrawal.or(Some(finding)),
                _ => return Some(finding),
            }
        }
    }
    withdrawal
}

/// The nearest instruction that left the value without a register, or else the nearest block.
fn reload(timeline: &Timeline<'_>, departures: &Departures, copy: Transport) -> Option<Finding> {
    let (mut pending, mut seen) = (VecDeque::from([(copy.value, copy.step)]), BTreeSet::new());
    let (mut at_heads, mut patience, mut reach) = ([None; 2], PATIENCE, Reach::new(timeline));
    while let Some((value, end)) = pending.pop_front().filter(|_| patience > 0) {
        patience -= usize::from(at_heads[0].is_some());
        let block = timeline.block_at(end - 1);
        let head = timeline.steps_of(block).start;
        let last = departures.in_registers.range((value, 0)..(value, end)).next_back();
        let since = last.map_or(head, |(_, &since)| since.clamp(head, end));
        if since == copy.step && end == copy.step {
            // It is in a register, so the slot only serves to make a second copy.
            return Some(moves::explain(timeline, copy));
        }
        for (step, departure) in departures.within(value, since..end).rev() {
            let finding = Finding { cause: departure.cause, value, step };
            match departure.cause {
                Cause::ReadFromMemory(_) => {}
                Cause::LeftOutOfLoop(_) | Cause::LeftOutOfBlock(_) => {
                    at_heads[usize::from(departure.is_withdrawal)].get_or_insert(finding);
                }
                _ => return Some(finding),
            }
        }
        if since == head {
            let sources =
                sources(timeline, value, head).take_while(|_| reach.enters(timeline, block));
            pending.extend(sources.filter(|&source| seen.insert(source)));
        }
    }
    at_heads[0].or(at_heads[1])
}

/// For each edge into the block with this head, the value's name before it and the step after it.
fn sources(
    timeline: &Timeline<'_>,
    value: VReg,
    head: usize,
) -> impl Iterator<Item = (VReg, usize)> {
    let block = timeline.block_at(head);
    let parameter = timeline.function.block_params(block).iter().position(|&own| own == value);
    timeline.edges_into(block).iter().map(move |&(source, edge)| {
        let bound = parameter.and_then(|index| timeline.bindings(source, edge).nth(index));
        (bound.map_or(value, |pair| pair.1), timeline.steps_of(source).end)
    })
}
