//! The general registers of x86-64, byte by byte, as the bank `x86-64` numbers them.

use regalloc2::{Allocation, PReg, RegClass};

/// A general register, by its hardware number.
pub(crate) type Register = u8;
/// Register n has the units 2n and 2n + 1. So AL is 0, AH is 1 and CL is 2.
pub(crate) type Unit = u8;
/// A set of units.
pub(crate) type Units = u64;

pub(crate) const REGISTERS: usize = 16;
pub(crate) const LOW_BYTES: Units = 0x5555_5555;
pub(crate) const HIGH_BYTES: Units = 0xaa;
/// An instruction that names a high byte has no REX prefix. So its other bytes are below this unit,
/// in RAX to RBX,
pub(crate) const PLAIN_BYTES: Unit = 8;
/// and its wider registers are below this one, which is R8's.
pub(crate) const PLAIN_REGISTERS: Unit = 16;

pub(crate) fn is_high(unit: Unit) -> bool {
    unit % 2 == 1
}

/// Whether one instruction can name both bytes.
pub(crate) fn can_meet(one: Unit, other: Unit) -> bool {
    !(is_high(one) || is_high(other)) || one.max(other) < PLAIN_BYTES
}

/// The allocation that names a register, or on a bank a unit.
pub(crate) fn allocation(number: u8) -> Allocation {
    Allocation::reg(PReg::new(number.into(), RegClass::Int))
}

/// The inverse of [`allocation`].
pub(crate) fn number(place: Allocation) -> Option<u8> {
    place.as_reg().filter(|register| register.class() == RegClass::Int).map(|r| r.hw_enc() as u8)
}

pub(crate) fn members(mut units: Units) -> impl Iterator<Item = Unit> {
    std::iter::from_fn(move || {
        let lowest = (units != 0).then(|| units.trailing_zeros() as Unit)?;
        units &= units - 1;
        Some(lowest)
    })
}
