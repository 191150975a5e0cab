//! Checks a `Residence` in debug builds, so that a fault shows in the phase that has it.

use super::{Origin, Residence};
use crate::pipeline::problem::{BlockId, Problem, Role};
use alloc::vec;

impl Residence {
    pub(super) fn verify(&self, problem: &Problem) {
        for block in problem.blocks.ids() {
            self.verify_operands(problem, block);
            self.verify_links(problem, block);
            self.verify_pressure(problem, block);
        }
    }

    fn verify_operands(&self, problem: &Problem, block: BlockId) {
        for inst in problem.blocks[block].insts.iter() {
            for id in problem.insts[inst].operands.iter() {
                let operand = &problem.operands[id];
                let is_served = match self.segments.get(self.operand_segments[id].index()) {
                    Some(segment) => {
                        (segment.value, segment.block) == (operand.value, block)
                            && (segment.first..segment.until).contains(&inst)
                    }
                    None => {
                        operand.may_be_in_slot()
                            || matches!(operand.role, Role::Pinned | Role::Repeat)
                    }
                };
                assert!(is_served, "{operand:?} of {inst:?} has no fitting segment");
            }
        }
    }

    /// Every entry is filled on every edge, from a segment that lasts until then or from a slot.
    fn verify_links(&self, problem: &Problem, block: BlockId) {
        for id in self.entries[block].iter().filter(|&id| self.segments[id].origin == Origin::Entry)
        {
            for (edge, link) in self.links_into(problem, id) {
                let jump = problem.blocks[problem.edges[edge].from].insts.last();
                let source = self.segments.get(link.from.index());
                let is_filled = source
                    .is_none_or(|segment| segment.value == link.source && segment.outlasts(jump));
                assert!(link.to == id && is_filled, "{link:?} does not fill {id:?}");
            }
        }
    }

    /// Between two instructions, the values in registers take no more units than there are.
    fn verify_pressure(&self, problem: &Problem, block: BlockId) {
        let insts = problem.blocks[block].insts;
        let mut units = vec![[0; 3]; insts.len()];
        for segment in &self.segments[self.segments_of(block)] {
            let first = match segment.origin {
                Origin::Absent => continue,
                Origin::Entry => insts.start,
                Origin::Reload | Origin::Def => segment.first.next(),
            };
            for inst in first.index()..segment.until.min(insts.end).index() {
                let width = problem.class_of(segment.value).width;
                units[inst - insts.start.index()][usize::from(segment.file)] += u32::from(width);
            }
        }
        let capacity = problem.machine.files.map(|file| file.allocatable.count_ones());
        let fits = |units: &[u32; 3]| (0..3).all(|file| units[file] <= capacity[file]);
        assert!(units.iter().all(fits), "{block:?} holds too many values");
    }
}
