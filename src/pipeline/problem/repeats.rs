//! Definitions that name a value which their instruction has already defined. All share one place.

use super::{Constraint, Operand, OperandId, Problem, Role};
use crate::index::Run;
use alloc::vec::Vec;
use regalloc2::OperandPos;

const CONFLICT: &str = "it defines one value under constraints that conflict";

#[derive(Clone, Copy, Debug)]
pub(crate) struct Repeat {
    operand: OperandId,
    first: OperandId,
    /// One of the two must be in a register that the allocator hands out.
    needs_register: bool,
}

impl Problem {
    /// The definition whose place a repeat shares.
    pub fn first_definition(&self, repeat: OperandId) -> OperandId {
        self.repeats[self.repeats.partition_point(|other| other.operand < repeat)].first
    }

    /// Gives the first definition of each value the strictest demands of its repeats.
    #[cold]
    pub(super) fn merge_repeats(
        &mut self,
        run: Run<OperandId>,
        source: &[regalloc2::Operand],
    ) -> Result<(), &'static str> {
        let defs: Vec<OperandId> = run.iter().filter(|&id| self.operands[id].is_def()).collect();
        for (operand, source) in run.iter().zip(source) {
            let Operand { value, role: Role::Repeat, constraint, .. } = self.operands[operand]
            else {
                continue;
            };
            let first = defs[defs.partition_point(|&def| self.operands[def].value < value)];
            let def = &mut self.operands[first];
            let needs_register = is_free(def.constraint) || is_free(constraint);
            def.constraint = strictest(def.constraint, constraint).ok_or(CONFLICT)?;
            def.role = if source.pos() == OperandPos::Early { Role::EarlyDef } else { def.role };
            self.repeats.push(Repeat { operand, first, needs_register });
        }
        Ok(())
    }

    /// Follows the ties, which can fix a definition too.
    #[cold]
    pub(super) fn validate_repeats(&self, run: Run<OperandId>) -> Result<(), &'static str> {
        let mut own = self.repeats.iter().rev().take_while(|repeat| repeat.operand >= run.start);
        let is_misplaced = |repeat: &Repeat| {
            repeat.needs_register && self.is_fixed_outside(&self.operands[repeat.first])
        };
        if own.any(is_misplaced) { Err(CONFLICT) } else { Ok(()) }
    }
}

fn is_free(constraint: Constraint) -> bool {
    matches!(constraint, Constraint::Register | Constraint::Limit(_))
}

fn strictest(one: Constraint, other: Constraint) -> Option<Constraint> {
    use Constraint::{Any, Fixed, Limit, Register, Tied};
    Some(match (one, other) {
        _ if one == other => one,
        (Any, strict) | (strict, Any) => strict,
        (Register, strict @ (Fixed(_) | Limit(_) | Tied(_)))
        | (strict @ (Fixed(_) | Limit(_) | Tied(_)), Register) => strict,
        (Limit(one), Limit(other)) => Limit(one.min(other)),
        (Limit(limit), Fixed(unit)) | (Fixed(unit), Limit(limit)) if unit < limit => Fixed(unit),
        _ => return None,
    })
}
