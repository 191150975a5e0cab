//! Safe live ranges for far values, which the liveness walk lost track of.

use super::{Flow, Liveness};
use crate::pipeline::problem::{BlockId, Point, Problem};

/// Gives each far value one range: from the head of its block to the last point from which
/// backward edges could lead to one of its uses.
pub(super) fn widen_ranges(problem: &Problem, flow: &Flow, liveness: &mut Liveness) {
    for value in problem.values.ids() {
        let last = liveness.ranges.ends[value].1;
        if !liveness.is_far(value) || !last.is_some() {
            continue;
        }
        let home = &problem.blocks[problem.values[value].block];
        let last_use = Point::new(liveness.ranges.all[last].end.index() - 1).inst();
        let user = problem.block_of(last_use);
        let mut last_block = flow.cycle_of(user).map_or(user, |cycle| cycle.last());
        // What a branch defines is stored at the head of each successor.
        let branch = &problem.operands[problem.insts[home.insts.last()].operands];
        if branch.iter().find(|operand| operand.is_def()).is_some_and(|first| first.value <= value)
        {
            last_block = BlockId::new(problem.blocks.len() - 1);
        }
        liveness.ranges.replace(
            value,
            home.insts.start.early(),
            problem.blocks[last_block].insts.end.early(),
        );
    }
}
