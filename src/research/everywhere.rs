//! The thesis's spiller: a value is in registers all its life, or else only where it is touched.
//!
//! The usual walk finds the points whose pressure is too high and names their victims. Those are
//! sent to memory everywhere, and the walk is repeated until it loads nothing else.

use super::policy::Directives;
use crate::Error;
use crate::pipeline::Pipeline;
use crate::pipeline::problem::{Problem, Value};
use crate::pipeline::spill::{Origin, Residence};

/// Walks after which all values are sent to memory, so that the time stays linear.
const MAX_WALKS: usize = 32;

pub(super) fn spill(pipeline: &mut Pipeline, directives: &mut Directives) -> Result<(), Error> {
    for walks in 1.. {
        pipeline.spill(directives.as_policy())?;
        directives.in_memory.resize(pipeline.problem.values.len(), false);
        let mut has_grown = false;
        for value in read_from_memory(&pipeline.problem, &pipeline.residence) {
            has_grown |= !core::mem::replace(&mut directives.in_memory[value], true);
        }
        if !has_grown {
            break;
        }
        if walks == MAX_WALKS {
            directives.in_memory.fill(true);
        }
    }
    Ok(())
}

fn read_from_memory(problem: &Problem, residence: &Residence) -> impl Iterator<Item = Value> {
    let reloads = residence.segments.iter().filter(|segment| segment.origin == Origin::Reload);
    let links = residence.links.iter();
    let loads = links.filter(|link| !link.from.is_some() && (link.to.is_some() || link.stores));
    let operands = problem.operands.iter().zip(residence.operand_segments.iter());
    let in_slots = operands.filter(|(operand, segment)| operand.is_use() && !segment.is_some());
    (reloads.map(|segment| segment.value))
        .chain(loads.map(|link| link.source))
        .chain(in_slots.map(|(operand, _)| operand.value))
}
