//! When an instruction may read or write each of its operands, at the worst.
//!
//! A tied def may overwrite its input while the instruction has yet to read the others. Lowerings
//! rely on Ion's rule for this: beside a tie, only the value of the first tied input is read early.
//! The other tied inputs are too, since their defs could not otherwise share their registers.
//!
//! ```text
//!     x reuse 2, y reuse 3 = op a,    b,    a,    b
//!                               early early early late
//! ```

use super::program::Time;
use crate::machine::members;
use regalloc2::{Allocation, Operand, OperandConstraint, OperandKind, OperandPos, VReg};

/// The operands of one instruction, with its ties.
pub(super) struct Timing<'a> {
    operands: &'a [Operand],
    allocations: &'a [Allocation],
    /// The set of the tied inputs' indices. An `Operand` can name only the first 32.
    tied: u64,
    first_tied: Option<VReg>,
}

impl<'a> Timing<'a> {
    /// Fails with the index of a def that is tied to anything but the use of a value.
    pub fn new(operands: &'a [Operand], allocations: &'a [Allocation]) -> Result<Self, usize> {
        let (mut tied, mut first_tied) = (0, None);
        for (index, def) in operands.iter().enumerate() {
            let OperandConstraint::Reuse(position) = def.constraint() else { continue };
            let is_use = |input: &&Operand| {
                input.kind() == OperandKind::Use && input.as_fixed_nonallocatable().is_none()
            };
            let input = operands.get(position).filter(is_use).ok_or(index)?;
            tied |= 1 << position;
            first_tied = first_tied.or(Some(input.vreg()));
        }
        Ok(Self { operands, allocations, tied, first_tied })
    }

    pub fn of(&self, index: usize) -> Time {
        let (own, mut tied) = (self.operands[index], members(self.tied).map(usize::from));
        let is_fixed = matches!(own.constraint(), OperandConstraint::FixedReg(_));
        // A use that is fixed to the same register as a tied input has nowhere else to be.
        let is_or_repeats = |input| input == index || is_fixed && self.operands[input] == own;
        match (own.kind(), own.pos()) {
            // This is a tied def or a repeat of one. Any other would fail when it is read back.
            (OperandKind::Def, _)
                if tied.any(|input| self.allocations[input] == self.allocations[index]) =>
            {
                Time::TiedDef
            }
            (OperandKind::Def, OperandPos::Early) => Time::EarlyDef,
            (OperandKind::Def, OperandPos::Late) => Time::LateDef,
            (OperandKind::Use, OperandPos::Late) => Time::LateUse,
            _ if self.first_tied.is_none_or(|first| first == own.vreg()) => Time::EarlyUse,
            _ if tied.any(is_or_repeats) => Time::EarlyUse,
            _ if is_fixed => Time::FixedUse,
            _ => Time::LateUse,
        }
    }
}
