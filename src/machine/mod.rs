//! The machine model: registers as sets of units.
//!
//! Each of regalloc2's three register classes is a *file* of up to 64 *units*. A *register* is a run
//! of units, named by its first; two registers alias when they share a unit. A *class* is a set of
//! registers of one width. So AL and AH are units 0 and 1, and AX is the register of width 2 at
//! unit 0. In a problem and in its output a `PReg` names a unit: a fixed operand means the register
//! of the value's class that starts there, and a clobber destroys that one unit.
//!
//! A `MachineEnv` gives each register one unit and each file one class.

pub mod bank;
pub(crate) mod high_bytes;
pub(crate) mod puzzle;

use crate::index::{Table, define_index};
use regalloc2::{Function, MachineEnv, PReg, PRegSet, RegClass};

/// A set of units of one file. It also serves as a set of registers, by their first units.
pub(crate) type Units = u64;

/// A register within a known file and class, as its first unit.
pub(crate) type Register = u8;

/// Stands for no register; as a place, it means the value's spill slot.
pub(crate) const NO_REGISTER: Register = Register::MAX;

/// The files, in the order that indexes them.
pub(crate) const FILES: [RegClass; 3] = [RegClass::Int, RegClass::Float, RegClass::Vector];

define_index! {
    /// A class of the machine.
    ClassId(u8)
}

/// One register file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct File {
    /// Units that the allocator may hand out.
    pub allocatable: Units,
    /// Allocatable units that are free to write; the others may cost a save and a restore.
    pub preferred: Units,
    /// Units that stand for places on the stack.
    pub stack: Units,
    /// A register of the widest class that is reserved for moves.
    pub scratch: Option<Register>,
}

/// Registers of one width that can hold the same values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Class {
    /// Index of the file.
    pub file: u8,
    /// Units in each register: a power of two, to which the first unit is aligned.
    pub width: u8,
    /// The allocatable registers.
    pub registers: Units,
    /// The class that a value of this one takes at an instruction that touches it. Usually itself;
    /// an x86 byte that is written with a 32-bit instruction names the class of whole registers,
    /// and then sits at the first unit of its operand's register. A plain read leaves the rest of
    /// that register to others.
    pub touched: ClassId,
    /// Logical spill slots that a value takes.
    pub slot_size: u32,
}

impl Class {
    /// The units of one register of this class.
    #[inline]
    pub fn units(&self, register: Register) -> Units {
        span(register, self.width)
    }
}

/// The registers to allocate from.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Machine {
    pub files: [File; 3],
    pub classes: Table<ClassId, Class>,
    /// Whether it has any other shape than class `n` being all of file `n`, one unit a register.
    pub aliased: bool,
}

impl Machine {
    /// A new machine, as `load` leaves it.
    pub fn of(env: &MachineEnv, function: &dyn Function) -> Self {
        let mut machine = Self::default();
        machine.load(env, function);
        machine
    }

    /// Becomes the machine that `env` describes, with the slot sizes of `function`'s target.
    ///
    /// Cranelift panics when asked for the slot size of a file that its target lacks, so only
    /// files with registers are asked about. Finding out whether another file has values would take
    /// a pass over the function, so whoever meets one there must ask [`slot_size`].
    pub fn load(&mut self, env: &MachineEnv, function: &dyn Function) {
        let preferred = units_of_sets(&env.preferred_regs_by_class);
        let others = units_of_sets(&env.non_preferred_regs_by_class);
        let stack = units_of(env.fixed_stack_slots.iter().copied().collect());
        self.aliased = false;
        self.classes.clear();
        for index in 0..FILES.len() {
            let allocatable = preferred[index] | others[index];
            self.files[index] = File {
                allocatable,
                preferred: preferred[index],
                stack: stack[index],
                scratch: env.scratch_by_class[index].map(|scratch| scratch.hw_enc() as Register),
            };
            self.classes.push(Class {
                file: index as u8,
                width: 1,
                registers: allocatable,
                touched: ClassId::new(index),
                slot_size: if allocatable == 0 { 1 } else { slot_size(function, index) },
            });
        }
    }

    /// The largest register that holds an allocatable one of `class`, and its own class. Of classes
    /// that are as wide and take as many slots, the first counts as the largest.
    pub fn widest_around(&self, class: ClassId, register: Register) -> (ClassId, Register) {
        let file = self.classes[class].file;
        let around = |id: ClassId| register & !(self.classes[id].width - 1);
        let holders = self.classes.ids().rev().filter(|&id| {
            self.classes[id].file == file && self.classes[id].registers & bit(around(id)) != 0
        });
        let size = |&id: &ClassId| (self.classes[id].width, self.classes[id].slot_size);
        let widest = holders.max_by_key(size).unwrap_or(class);
        (widest, around(widest))
    }
}

/// The logical spill slots that a value of a file takes. Cranelift says 0 for a file that it may
/// not use.
pub(crate) fn slot_size(function: &dyn Function, file: usize) -> u32 {
    function.spillslot_size(FILES[file]).max(1) as u32
}

/// The set of one register; empty for `NO_REGISTER`.
#[inline]
pub(crate) fn bit(register: Register) -> Units {
    Units::from(register < 64) << (register & 63)
}

/// The `width` units from `first` on.
#[inline]
pub(crate) fn span(first: Register, width: u8) -> Units {
    (Units::MAX >> (64 - width)) << first
}

/// The first units of all runs of `width` units that lie within `free`.
#[inline]
pub(crate) fn fitting(mut free: Units, width: u8) -> Units {
    let mut covered = 1;
    while covered < width {
        free &= free >> covered;
        covered *= 2;
    }
    free
}

/// The members of a set, lowest first.
#[inline]
pub(crate) fn members(mut set: Units) -> impl Iterator<Item = Register> + Clone {
    core::iter::from_fn(move || {
        let lowest = (set != 0).then(|| set.trailing_zeros() as Register)?;
        set &= set - 1;
        Some(lowest)
    })
}

/// The `PReg` that names a unit of a file.
#[inline]
pub(crate) fn preg(file: usize, unit: Register) -> PReg {
    PReg::from_index(file << PReg::MAX_BITS | usize::from(unit))
}

/// A set of `PReg`s as units of each file.
pub(crate) fn units_of(set: PRegSet) -> [Units; 3] {
    let mut units = [0; 4];
    for register in set {
        units[register.index() >> PReg::MAX_BITS] |= 1 << register.hw_enc();
    }
    [units[0], units[1], units[2]]
}

fn units_of_sets(sets: &[PRegSet; 3]) -> [Units; 3] {
    units_of(sets[0] | sets[1] | sets[2])
}
