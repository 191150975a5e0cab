//! Instructions and operands as the scan reads them. The client is asked for each only once.

use super::Refusal::{Invalid, Unsupported};
use super::flow::Point;
use super::registers::Register;
use super::{Result, require};
use crate::index::Value;
use crate::machine::Units;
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
    Defines(u16),
    /// Anything else without clobbers.
    Constrained,
    Clobbers,
}

/// A vreg, taken apart.
#[derive(Clone, Copy)]
pub(super) struct Name {
    pub number: usize,
    pub file: u8,
}

impl From<VReg> for Name {
    fn from(vreg: VReg) -> Self {
        Self { number: vreg.vreg(), file: vreg.class() as u8 }
    }
}

/// What most operands are.
pub(super) enum Shape {
    RegisterUse,
    RegisterDef,
    Other,
}

/// regalloc2's accessors branch on every field, which took a tenth of the backward pass. The masks
/// here are constants, which its constructors give away.
#[inline(always)]
pub(super) fn take_apart(source: regalloc2::Operand) -> (Name, Shape) {
    let reads = |number, class| regalloc2::Operand::reg_use(VReg::new(number, class)).bits();
    let (reads_first, bits) = (reads(0, RegClass::Int), source.bits());
    let number_mask = reads(VReg::MAX, RegClass::Int) ^ reads_first;
    let file_mask = reads(0, RegClass::Float) ^ reads(0, RegClass::Vector);
    let field = |mask: u64| (bits & mask) >> mask.trailing_zeros();
    let shape = match bits & !(number_mask | file_mask) {
        rest if rest == reads_first => Shape::RegisterUse,
        rest if rest == regalloc2::Operand::reg_def(VReg::new(0, RegClass::Int)).bits() => {
            Shape::RegisterDef
        }
        _ => Shape::Other,
    };
    let name = Name { number: field(number_mask) as usize, file: field(file_mask) as u8 };
    debug_assert_eq!((name.number, name.file), (source.vreg().vreg(), source.class() as u8));
    (name, shape)
}

/// The role and the constraint of any operand.
#[inline(always)]
pub(super) fn decode(source: regalloc2::Operand, allocatable: Units) -> Result<(Role, Constraint)> {
    let role = match (source.kind(), source.pos()) {
        (OperandKind::Use, OperandPos::Early) => Role::Use,
        (OperandKind::Use, OperandPos::Late) => Role::LateUse,
        (OperandKind::Def, OperandPos::Late) => Role::Def,
        (OperandKind::Def, OperandPos::Early) => Role::EarlyDef,
    };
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
