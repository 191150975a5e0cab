//! Finds when each slot is needed, and gives it a place in the frame.
//!
//! A slot is needed at each instruction that touches it, and wherever its class is live between the
//! first of those and the last. A cycle can lead from any of its instructions to any other, so an
//! access within one counts as one at both its ends.

use super::frame::{Footprint, Frame, Need};
use crate::Error;
use crate::index::{Run, Table};
use crate::pipeline::analysis::Analysis;
use crate::pipeline::assign::{Edits, Place, SlotId};
use crate::pipeline::problem::{Budget, InstId, Problem, Value};
use crate::pipeline::spill::Residence;
use alloc::vec::Vec;
use regalloc2::{Allocation, SpillSlot};

#[derive(Default)]
pub(super) struct Slots {
    needs: Table<SlotId, Need>,
    /// Whether each slot must exist: an edit or a debugger reads it, or an operand is in it.
    is_kept: Table<SlotId, bool>,
    is_labelled: Table<SlotId, bool>,
    order: Vec<(InstId, SlotId)>,
    frame: Frame,
    names: Table<SlotId, Allocation>,
}

impl Slots {
    /// `Allocation::none()` for a slot that is left out.
    #[inline]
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
        let scale = Footprint::scale(problem.insts.len());
        self.needs.reset(edits.slots.len(), Need::NOWHERE);
        self.is_kept.reset(edits.slots.len(), false);
        for edit in &edits.all {
            if let Place::Slot(slot) = edit.action.from {
                self.needs[slot].add(Run::new(edit.site.inst, edit.site.inst.next()), scale);
                self.is_kept[slot] = true;
            } else if let Place::Slot(slot) = edit.action.to {
                self.needs[slot].add(Run::new(edit.site.inst, edit.site.inst.next()), scale);
            }
        }
        for inst in problem
            .blocks
            .iter()
            .filter(|block| block.allows_slots)
            .flat_map(|block| block.insts.iter())
        {
            let run = problem.insts[inst].operands;
            for (operand, segment) in
                problem.operands[run].iter().zip(&residence.operand_segments[run])
            {
                if !segment.is_some() && (operand.is_use() || operand.is_def()) {
                    let slot = edits.slot(problem, &analysis.congruence, operand.value);
                    self.needs.resize(edits.slots.len(), Need::NOWHERE);
                    self.is_kept.resize(edits.slots.len(), false);
                    self.needs[slot].add(Run::new(inst, inst.next()), scale);
                    self.is_kept[slot] = true;
                }
            }
        }
        self.is_labelled.reset(edits.slots.len(), false);
        for label in &problem.labels {
            let slot = edits.find_slot(&analysis.congruence, label.value);
            self.is_labelled.get_mut(slot.index()).into_iter().for_each(|flag| *flag = true);
        }
    }

    /// Returns the size of the frame.
    pub fn lay_out(
        &mut self,
        problem: &Problem,
        analysis: &Analysis,
        edits: &Edits,
    ) -> Result<usize, Error> {
        self.names.reset(edits.slots.len(), Allocation::none());
        self.order.clear();
        for (id, slot) in edits.slots.ids().zip(edits.slots.iter()) {
            if problem.recomputed.cost(slot.leader).is_some() {
                // Its slot is a phantom below the frame, which names the value: see `problem::recomputed`.
                self.names[id] = Allocation::stack(SpillSlot::new(slot.leader.index()));
            } else if self.is_kept[id] || self.is_labelled[id] {
                if slot.leader.is_some() {
                    self.add_live_ranges(problem, analysis, id, slot.leader);
                }
                self.order.push((self.needs[id].insts.start, id));
            }
        }
        self.order.sort_unstable();
        self.frame.reset(problem.recomputed.phantom_slots);
        for &(_, id) in &self.order {
            let size = problem.machine.classes[edits.slots[id].class].slot_size;
            let first = self.frame.place(&self.needs[id], size)?;
            let name = if problem.slots_named_by_last { first + size - 1 } else { first };
            self.names[id] = Allocation::stack(SpillSlot::new(name as usize));
        }
        if self.frame.has_unsearched_slots() {
            problem.exceeded.note(Budget::FrameHoles);
        }
        Ok(self.frame.size())
    }

    fn add_live_ranges(
        &mut self,
        problem: &Problem,
        analysis: &Analysis,
        slot: SlotId,
        leader: Value,
    ) {
        let (need, scale) = (&mut self.needs[slot], Footprint::scale(problem.insts.len()));
        let cycle_around = |inst: InstId| {
            analysis.flow.cycle_around(problem, inst).unwrap_or(Run::new(inst, inst.next()))
        };
        let (start, end) = match self.is_labelled[slot] {
            true => (InstId::new(0), problem.insts.end()),
            false => (cycle_around(need.insts.start).start, cycle_around(need.insts.last()).end),
        };
        for range in analysis.congruence.ranges(leader).take_while(|range| range.start.inst() < end)
        {
            let insts = Run::new(range.start.inst().max(start), range.end.next().inst().min(end));
            if insts.start < insts.end {
                need.add(insts, scale);
            }
        }
    }
}
