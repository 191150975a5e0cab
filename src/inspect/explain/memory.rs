//! Finds why a value is stored, by looking ahead, and why it is reloaded, by looking back.

use super::departures::Departures;
use super::moves;
use super::reason::{Cause, Finding};
use super::timeline::{Step, Timeline, Transport};
use alloc::collections::{BTreeSet, VecDeque};
use regalloc2::{Function, VReg};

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
    let before =
        timeline.steps[..copy.step].iter().rposition(|step| !matches!(step, Step::Edit(_)))?;
    let is_at_head = matches!(timeline.steps[before], Step::Head(_));
    let head = is_at_head.then_some((copy.value, before..before + 1));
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
    let (mut at_heads, mut patience) = ([None; 2], PATIENCE);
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
            pending.extend(sources(timeline, value, head).filter(|&source| seen.insert(source)));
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
    let (function, block) = (timeline.function, timeline.block_at(head));
    function.block_preds(block).iter().flat_map(move |&source| {
        let edges = function.block_succs(source).iter().enumerate();
        edges.filter(move |&(_, &target)| target == block).map(move |(edge, _)| {
            let bound = timeline.bindings(source, edge).find(|pair| pair.0 == value);
            (bound.map_or(value, |pair| pair.1), timeline.steps_of(source).end)
        })
    })
}
