//! Keeps a loop's backward edge empty where a variable's old value outlives the making of its new.
//!
//! The two cannot share a register, so one move is needed. Left to the edge, it costs a jump too,
//! and after a tied instruction it is the second. It is better to copy the old value aside early:
//!
//! ```text
//! loop:  b ← a + 1                       loop:  b ← a
//!        test a; je done                        a ← b + 1
//!        a ← b; jmp loop                        test b; jne loop
//! done:  return a                        done:  return b
//! ```

use super::Relocation;
use super::draft::Draft;
use crate::index::Run;
use crate::machine::NO_REGISTER;
use crate::pipeline::merge::Input;
use crate::pipeline::problem::{BlockId, Constraint};
use crate::pipeline::spill::{Link, Origin, Position};

/// The loop's exit may take two moves more for it, so the backward edge must be this likely.
const LIKELY: f32 = 0.7;

pub(super) fn copy_early(draft: &mut Draft<'_>) {
    let Input { problem, analysis, residence, file } = draft.input;
    for &edge in analysis.flow.headers.iter().flat_map(|&header| problem.predecessors(header)) {
        if problem.edges[edge].is_backward() && analysis.flow.chance[edge] >= LIKELY {
            for link in &residence.links[residence.links_of(file, edge)] {
                if link.from.is_some() && link.to.is_some() {
                    exchange(
                        draft,
                        problem.edges[edge].from,
                        link,
                        problem.moves_cost_a_jump(edge),
                    );
                }
            }
        }
    }
}

/// From the new value's definition to the end of the latch, it and the old trade registers.
fn exchange(draft: &mut Draft<'_>, latch: BlockId, link: &Link, saves_jump: bool) -> Option<()> {
    let Input { problem, residence, file, .. } = draft.input;
    let (new, old, segment) = (link.from, link.to, &residence.segments[link.from]);
    let [aside, home] = [new, old].map(|id| draft.plan.registers[id]);
    if aside == home
        || aside.max(home) == NO_REGISTER
        || (segment.origin, segment.block) != (Origin::Def, latch)
    {
        return None;
    }
    let (inst, end) = (segment.first, Position::end(problem, latch));
    let (start, lowered) = (Position::of(latch, inst.early()), problem.insts[inst]);
    let old_end = draft
        .ranges(old)
        .find(|range| start.next() < range.end)
        .filter(|range| range.start <= start)?
        .end;
    let def = lowered.operands.iter().find(|&id| residence.operand_segments[id] == new)?;
    let pays = match problem.operands[def].constraint {
        Constraint::Tied(input) => {
            residence.operand_segments[lowered.operands][usize::from(input)] == old
        }
        // If the old value is dead by the end, the scan lifts the move above the branch.
        _ => {
            saves_jump
                && old_end >= end
                && draft.occupancy.is_free(Run::new(start, start.next()), aside)
        }
    };
    let rest = Run::new(old_end.min(end), end);
    if pays && !lowered.reserved.is_some() && draft.occupancy.is_free(rest, home) {
        draft.take(Run::new(start, start.next()), aside);
        draft.take(rest, home);
        let moves = [(old, aside), (new, home)];
        draft.plan.relocations.extend(moves.map(|(segment, register)| Relocation {
            file,
            inst,
            segment,
            register,
        }));
    }
    Some(())
}
