//! How an instruction is singled out in code that Cranelift emits.
//!
//! Its operands get *stand-ins*, R8 to R11 by their position. Those tell which operand is in which
//! field of the encoding, and always take a REX prefix, so that any byte form fits in their place.

use crate::unit::Register;
use regalloc2::{Operand, OperandConstraint};

pub(crate) const STAND_INS: [Register; 4] = [8, 9, 10, 11];

/// The position of the operand whose stand-in the one at `position` has: its own, unless it is tied.
pub(crate) fn owner(operands: &[Operand], position: usize) -> usize {
    match operands[position].constraint() {
        OperandConstraint::Reuse(input) => input,
        _ => position,
    }
}

/// The position that a register stands in for.
pub(crate) fn position_of(register: Register) -> Option<usize> {
    STAND_INS.iter().position(|&stand_in| stand_in == register)
}
