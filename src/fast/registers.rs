//! Registers of all three files under one numbering, and sets of them.

use super::{Refusal, Result, require};
use crate::index::define_index;
use crate::machine::{self, Machine, Units};
use core::ops::{Index, IndexMut};
use regalloc2::{Allocation, PReg};

define_index! {
    /// A register, by the index of its `PReg`: 64 times its file, plus its number there.
    Register(u8)
}

impl Register {
    pub fn of(register: PReg) -> Self {
        Self::new(register.index())
    }

    /// `NONE` if it names no register.
    pub fn in_allocation(place: Allocation) -> Self {
        place.as_reg().map_or(Self::NONE, Self::of)
    }

    /// The lowest of a set within `file`, which is not empty.
    pub fn lowest(file: usize, set: Units) -> Self {
        debug_assert_ne!(set, 0);
        Self::new(file * 64 + set.trailing_zeros() as usize)
    }

    pub fn or(self, other: Self) -> Self {
        if self.is_some() { self } else { other }
    }

    /// 3 for `NONE`, which is therefore in no set.
    pub fn file(self) -> usize {
        self.index() / 64
    }

    /// As a set within its file.
    pub fn bit(self) -> Units {
        1 << (self.index() % 64)
    }

    pub fn allocation(self) -> Allocation {
        Allocation::reg(PReg::from_index(self.index()))
    }
}

/// The members of a set within `file`, lowest first.
pub(super) fn members(file: usize, set: Units) -> impl Iterator<Item = Register> {
    machine::members(set).map(move |number| Register::new(file * 64 + usize::from(number)))
}

/// Registers by file. The fourth word is always empty.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct RegisterSet(pub [Units; 4]);

impl RegisterSet {
    pub fn from_fn(of_file: impl Fn(usize) -> Units) -> Self {
        Self([of_file(0), of_file(1), of_file(2), 0])
    }

    pub fn contains(&self, register: Register) -> bool {
        self.0[register.file()] & register.bit() != 0
    }

    pub fn insert(&mut self, register: Register) {
        self.0[register.file()] |= register.bit();
    }

    pub fn remove(&mut self, register: Register) {
        self.0[register.file()] &= !register.bit();
    }

    pub fn set(&mut self, register: Register, is_member: bool) {
        let others = self.0[register.file()] & !register.bit();
        self.0[register.file()] = others | if is_member { register.bit() } else { 0 };
    }

    pub fn iter(self) -> impl Iterator<Item = Register> {
        let (mut file, mut rest) = (0, self.0[0]);
        let files = if self.0[1] | self.0[2] == 0 { 1 } else { 3 };
        core::iter::from_fn(move || {
            while rest == 0 {
                file += 1;
                rest = *self.0[..files].get(file)?;
            }
            let register = Register::lowest(file, rest);
            rest &= rest - 1;
            Some(register)
        })
    }
}

/// Scratch registers and fixed stack slots are not allocatable, so it is enough to leave them alone.
pub(super) fn validate(machine: &Machine) -> Result {
    require(!machine.aliased, Refusal::Unsupported("registers that alias"))?;
    machine.files.iter().try_for_each(|file| {
        let scratch = file.scratch.map_or(0, machine::bit);
        let doubled = (file.allocatable & (file.stack | scratch)) | (file.stack & scratch);
        require(doubled == 0, Refusal::Invalid("a register has two jobs"))
    })
}

/// A table with a row for every register, so that no index needs a check.
pub(super) struct ByRegister<T>([T; 256]);

impl<T: Copy + Default> Default for ByRegister<T> {
    fn default() -> Self {
        Self([T::default(); 256])
    }
}

impl<T> Index<Register> for ByRegister<T> {
    type Output = T;

    fn index(&self, register: Register) -> &T {
        &self.0[register.index()]
    }
}

impl<T> IndexMut<Register> for ByRegister<T> {
    fn index_mut(&mut self, register: Register) -> &mut T {
        &mut self.0[register.index()]
    }
}
