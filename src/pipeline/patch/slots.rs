//! Finds when each slot is needed, and has `frame` give it a place.
//!
//! A slot is needed at each instruction that touches it, and wherever its congruence class is live between the
//! first of those and the last. A loop can lead from any of its instructions to any other, so an
//! access within one counts as one at both its ends. That is more than the paths from a store to a
//! load, but takes no second analysis of liveness.

use super::frame::Frame;
use crate::Error;
use crate::index::{Run, Table};
use crate::pipeline::analysis::Analysis;
use crate::pipeline::assign::{Edits, Place, SlotId};
use crate::pipeline::problem::{Budget, InstId, ListId, Problem, Value};
use crate::pipeline::spill::Residence;
use alloc::vec::Vec;
use regalloc2::{Allocation, SpillSlot};

/// What a `SpillSlot` can name.
const MAX_SLOTS: usize = 1 << 24;
/// Values of up to this many logical slots share them with values of other sizes.
const WIDEST_SHARED: u32 = 8;

/// A slot that must be placed. Sorting puts them in the order in which `Frame` takes them.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Request {
    /// The logical slots that count as one while it is packed: 1, or its size if it is very wide.
    grain: u32,
    start: InstId,
    slot: SlotId,
    /// Its part of `Slots::ranges`.
    ranges: (ListId, ListId),
}

#[derive(Default)]
pub(super) struct Slots {
    accesses: Vec<(SlotId, InstId)>,
    /// Whether an edit reads each slot, or an operand is in it.
    is_read: Table<SlotId, bool>,

    requests: Vec<Request>,
    ranges: Table<ListId, Run<InstId>>,
    frame: Frame,
    names: Table<SlotId, Allocation>,
}

impl Slots {
    /// `Allocation::none()` for a slot that is left out.
    pub fn name(&self, slot: SlotId) -> Allocation {
        self.names.get(slot.index()).copied().unwrap_or(Allocation::none())
    }

    pub fn find_needs(
        &mut self,
        problem: &Problem,
        analysis: &Analysis,
        residence: &Residence,
        edits: &mut Edits,
    ) {
        self.accesses.clear();
        self.add_operands(problem, analysis, residence, edits);
        self.is_read.reset(edits.slots.len(), false);
        self.accesses.iter().for_each(|&(slot, _)| self.is_read[slot] = true);
        for edit in &edits.all {
            if let Place::Slot(slot) = edit.action.from {
                self.accesses.push((slot, edit.site.inst));
                self.is_read[slot] = true;
            } else if let Place::Slot(slot) = edit.action.to {
                self.accesses.push((slot, edit.site.inst));
            }
        }
        self.accesses.sort_unstable();
    }

    fn add_operands(
        &mut self,
        problem: &Problem,
        analysis: &Analysis,
        residence: &Residence,
        edits: &mut Edits,
    ) {
        let blocks = problem.blocks.iter().filter(|block| block.allows_slots);
        for id in blocks.flat_map(|block| problem.operands_of(block.insts).iter()) {
            let operand = &problem.operands[id];
            if !residence.operand_segments[id].is_some() && (operand.is_use() || operand.is_def()) {
                let slot = edits.slot(problem, &analysis.congruence, operand.value);
                self.accesses.push((slot, operand.inst));
            }
        }
    }

    /// Returns the size of the frame.
    pub fn lay_out(
        &mut self,
        problem: &Problem,
        analysis: &Analysis,
        edits: &Edits,
    ) -> Result<usize, Error> {
        self.list_requests(problem, analysis, edits);
        let mut end = problem.recomputed.phantom_slots as usize;
        for requests in self.requests.chunk_by(|one, next| one.grain == next.grain) {
            let grain = requests[0].grain as usize;
            let base = end.next_multiple_of(grain);
            self.frame.reset();
            for &Request { slot, ranges: (from, to), .. } in requests {
                let size = problem.machine.classes[edits.slots[slot].class].slot_size as usize;
                let position = self.frame.place(&self.ranges[Run::new(from, to)], size / grain);
                end = base.saturating_add(grain.saturating_mul(self.frame.size()));
                if end >= MAX_SLOTS {
                    return Err(Error::too_large(format_args!(
                        "the function needs {MAX_SLOTS} spill slots or more"
                    )));
                }
                let first = base + grain * position;
                let name = if problem.slots_named_by_last { first + size - 1 } else { first };
                self.names[slot] = Allocation::stack(SpillSlot::new(name));
            }
            if self.frame.is_past_budget {
                problem.exceeded.note(Budget::FrameHoles);
            }
        }
        Ok(end)
    }

    fn list_requests(&mut self, problem: &Problem, analysis: &Analysis, edits: &Edits) {
        self.names.reset(edits.slots.len(), Allocation::none());

        self.requests.clear();
        self.ranges.clear();
        for accesses in self.accesses.chunk_by(|one, next| one.0 == next.0) {
            let slot = accesses[0].0;
            let (leader, class) = (edits.slots[slot].leader, edits.slots[slot].class);
            if problem.recomputed.cost(leader).is_some() {
                // Its slot is a phantom below the frame, which names the value: see `problem::recomputed`.
                self.names[slot] = Allocation::stack(SpillSlot::new(leader.index()));
            } else if self.is_read[slot] {
                let extent = extent_of(problem, analysis, accesses);

                let (from, size) = (self.ranges.end(), problem.machine.classes[class].slot_size);
                merge(live_ranges(analysis, leader, extent), accesses, &mut self.ranges);
                self.requests.push(Request {
                    grain: if size > WIDEST_SHARED { size } else { 1 },
                    start: self.ranges[from].start,
                    slot,
                    ranges: (from, self.ranges.end()),
                });
            }
        }
        self.requests.sort_unstable();
    }
}

/// From the first access to the last, and over any loop around either.
fn extent_of(problem: &Problem, analysis: &Analysis, accesses: &[(SlotId, InstId)]) -> Run<InstId> {
    let [first, last] = [accesses[0].1, accesses[accesses.len() - 1].1].map(|inst| {
        analysis.flow.span_around(problem, inst).unwrap_or(Run::new(inst, inst.next()))
    });
    Run::new(first.start, last.end)
}

/// Where a congruence class is live within `extent`. The temporary of a parallel copy has no leader,
/// and no range.
fn live_ranges(
    analysis: &Analysis,
    leader: Value,
    extent: Run<InstId>,
) -> impl Iterator<Item = Run<InstId>> {
    let ranges = leader.is_some().then(|| analysis.congruence.ranges(leader)).into_iter().flatten();
    ranges
        .map(|range| Run::new(range.start.inst(), range.end.next().inst()))
        .take_while(move |insts| insts.start < extent.end)
        .map(move |insts| Run::new(insts.start.max(extent.start), insts.end.min(extent.end)))
        .filter(|insts| insts.start < insts.end)
}

/// Appends the union of two sorted lists to `ranges`, with those that touch joined.
fn merge(
    live: impl Iterator<Item = Run<InstId>>,
    accesses: &[(SlotId, InstId)],
    ranges: &mut Vec<Run<InstId>>,
) {
    let known = ranges.len();
    let mut add = |range: Run<InstId>| match ranges[known..].last_mut() {
        Some(last) if range.start <= last.end => last.end = last.end.max(range.end),
        _ => ranges.push(range),
    };
    let mut accesses = accesses.iter().map(|&(_, inst)| Run::new(inst, inst.next())).peekable();
    for range in live {
        while let Some(access) = accesses.next_if(|access| access.start < range.start) {
            add(access);
        }
        add(range);
    }
    accesses.for_each(add);
}
