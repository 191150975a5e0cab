//! The thesis's spiller: a value is in registers all its life, or else only where it is touched.
//!
//! The usual walk finds the points whose pressure is too high and names their victims. Those are
//! banished to memory everywhere, and the walk is repeated until it loads nothing else.

use super::{Origin, Residence, Spiller};
use crate::Error;
use crate::pipeline::analysis::{Analysis, Banishment};
use crate::pipeline::problem::{Problem, Value};

/// Walks after which all values are banished, so that the time stays linear.
const MAX_WALKS: usize = 32;

impl Spiller {
    pub fn run_everywhere(
        &mut self,
        problem: &Problem,
        analysis: &mut Analysis,
        residence: &mut Residence,
    ) -> Result<(), Error> {
        let mut banishment = Banishment::new(problem);
        for walks in 1.. {
            self.run(problem, analysis, residence)?;
            let mut has_grown = false;
            for value in read_from_memory(problem, residence) {
                has_grown |= !core::mem::replace(&mut banishment.values[value], true);
            }
            if !has_grown {
                break;
            }
            if walks == MAX_WALKS {
                banishment.values.fill(true);
            }
            banishment.apply(problem, &mut analysis.liveness);
        }
        Ok(())
    }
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
