//! Instructions and operands as the scan reads them. The client is asked for each only once.

use super::Refusal::{Invalid, Unsupported};
use super::flow::Point;
use super::registers::Register;
use super::{Result, require};
use crate::index::Value;
use crate::machine::Machine;
use alloc::vec::Vec;
use regalloc2::{OperandConstraint, OperandKind, OperandPos, RegClass, VReg};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Use,
    LateUse,
    Def,
    EarlyDef,
    /// A second mention of one of the instruction's results.
    Repeat,
    /// It names a register that is not allocatable, and no value.
    Pinned,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Constraint {
    Register,
    Any,
    Fixed(Register),
    /// A result that overwrites the operand at this position.
    Tied(u8),
}

#[derive(Clone, Copy)]
pub(super) struct Operand {
    pub value: Value,
    /// The value's next use in the order of the code.
    pub next_use: Point,
    pub role: Role,
    pub constraint: Constraint,
    /// No path of forward edges leads to another use.
    pub is_last: bool,
}

impl Operand {
    pub fn is_use(&self) -> bool {
        matches!(self.role, Role::Use | Role::LateUse)
    }

    pub fn is_def(&self) -> bool {
        matches!(self.role, Role::Def | Role::EarlyDef)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Instruction {
    pub operands: u16,
    pub form: Form,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    /// It only reads registers, any of which will do.
    Reads,
    /// It also has one late result in a register, at this position.
    Defines(u8),
    /// Anything else without clobbers.
    Constrained,
    Clobbers,
}

/// Whether `source` is what `make` makes of its vreg. Most operands are one of two such kinds, and
/// this compiles to one comparison.
#[inline(always)]
pub(super) fn is_like(source: regalloc2::Operand, make: fn(VReg) -> regalloc2::Operand) -> bool {
    let bits = |number, class| make(VReg::new(number, class)).bits();
    let of_vreg =
        (bits(VReg::MAX, RegClass::Float) | bits(0, RegClass::Vector)) ^ bits(0, RegClass::Int);
    source.bits() & !of_vreg == bits(0, RegClass::Int)
}

/// The role and the constraint of any operand.
#[inline(always)]
pub(super) fn decode(source: regalloc2::Operand, machine: &Machine) -> Result<(Role, Constraint)> {
    let role = match (source.kind(), source.pos()) {
        (OperandKind::Use, OperandPos::Early) => Role::Use,
        (OperandKind::Use, OperandPos::Late) => Role::LateUse,
        (OperandKind::Def, OperandPos::Late) => Role::Def,
        (OperandKind::Def, OperandPos::Early) => Role::EarlyDef,
    };
    let allocatable = machine.files[source.class() as usize].allocatable;
    let constraint = match source.constraint() {
        OperandConstraint::Reg => Constraint::Register,
        OperandConstraint::Reuse(input) if role == Role::Def => Constraint::Tied(input as u8),
        OperandConstraint::FixedReg(register) => {
            let register = Register::of(register);
            if allocatable & register.bit() == 0 {
                let is_pinned = source.as_fixed_nonallocatable().is_some() && role == Role::Use;
                require(is_pinned, Unsupported("a value in a register that is not allocatable"))?;
                return Ok((Role::Pinned, Constraint::Fixed(register)));
            }
            let has_value = source.as_fixed_nonallocatable().is_none();
            require(has_value, Unsupported("a pinned operand in an allocatable register"))?;
            Constraint::Fixed(register)
        }
        OperandConstraint::Any if allocatable != 0 => Constraint::Any,
        _ => return Err(Unsupported("an operand that is limited, or must be on the stack")),
    };
    Ok((role, constraint))
}

/// The position of the input that a result is tied to, if that can be done.
pub(super) fn tied_input(sources: &[regalloc2::Operand], def: usize, input: u8) -> Result<usize> {
    let fits = sources.get(usize::from(input)).is_some_and(|own| {
        (own.kind(), own.pos()) == (OperandKind::Use, OperandPos::Early)
            && own.class() == sources[def].class()
            && own.as_fixed_nonallocatable().is_none()
    });
    require(fits, Invalid("a result is tied to no early use of its class"))?;
    Ok(input.into())
}

/// A result that is named twice has one place, so both mentions must ask for the same.
#[cold]
pub(super) fn validate_repeats(sources: &[regalloc2::Operand]) -> Result {
    let mut defs: Vec<_> = sources.iter().filter(|own| own.kind() == OperandKind::Def).collect();
    defs.sort_unstable_by_key(|def| def.vreg().vreg());
    let differ = |pair: &[&regalloc2::Operand]| {
        pair[0].vreg().vreg() == pair[1].vreg().vreg() && pair[0] != pair[1]
    };
    require(!defs.windows(2).any(differ), Unsupported("one result under two constraints"))
}
