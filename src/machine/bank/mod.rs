//! Register banks whose registers alias, for compilers that know the width of each value.
//!
//! Each of regalloc2's three register classes is a *file* of up to 64 *units*. A register is an
//! aligned run of 1, 2, 4, … units, so two registers are either disjoint or one holds the other. A
//! [`Class`] is a set of registers of one width, and each value has one.
//!
//! On a bank a `PReg` names a unit. In a fixed operand and in the output it means the register of
//! the value's class that starts there; as a clobber it destroys that one unit. docs/formats.md
//! describes the bank file.

mod classes;
pub(crate) mod names;
mod output;
pub(crate) mod parse;

pub use output::BankOutput;

use crate::machine::{self, ClassId, FILES, Machine, Register, Units, preg};
use crate::syntax::{self, Line, ParseError};
use alloc::collections::BTreeMap;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::fmt;
use core::str::FromStr;
use names::{Extent, set_of};
use regalloc2::{MachineEnv, PReg, PRegSet, RegClass};

const VERSION: usize = 1;
const MAX_CLASSES: usize = 32;
/// The most logical slots that a stored bank or problem may give one value.
pub(crate) const MAX_SLOT_SIZE: usize = 256;
const FILE_NAMES: [&str; 3] = ["int", "float", "vector"];

const SHIPPED: [(&str, &str); 4] = [
    ("thesis", include_str!("../../../banks/thesis.bank")),
    ("x86-32", include_str!("../../../banks/x86-32.bank")),
    ("x86-64", include_str!("../../../banks/x86-64.bank")),
    ("arm", include_str!("../../../banks/arm.bank")),
];

/// A class of one bank. That bank's methods may panic on a class of another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Class(pub(crate) ClassId);

impl Class {
    /// The first class of a file, which on a plain bank is its only one.
    pub(crate) fn first_of(file: RegClass) -> Self {
        Self(ClassId::new(file as usize))
    }
}

/// The registers to allocate from. It parses from, and displays as, a bank file.
///
/// ```
/// use tessera_regalloc::bank::Bank;
///
/// let bank: Bank = "
///     tessera bank 1
///     file int
///     class word width 2 slots 2: ax    bx
///     class byte:                 al ah bl bh"
///     .parse()?;
/// assert_eq!(bank.register("bx"), bank.register("bl"));
/// assert_eq!(bank.width(bank.class("word").unwrap()), 2);
/// # Ok::<(), tessera_regalloc::ParseError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bank {
    pub(crate) shipped_as: Option<&'static str>,
    /// Its definition, a statement a line.
    pub(crate) statements: String,
    pub(crate) machine: Machine,
    /// By class.
    rows: Vec<Row>,
    extents: BTreeMap<String, Extent>,
}

/// The names of a class and of its registers, allocatable or not.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Row {
    name: String,
    registers: BTreeMap<Register, String>,
}

impl Bank {
    /// The bank that comes with Tessera under this name.
    pub fn shipped(name: &str) -> Option<Self> {
        let (name, text) = SHIPPED.into_iter().find(|&(known, _)| known == name)?;
        Some(Self { shipped_as: Some(name), ..text.parse().expect("shipped banks are valid") })
    }

    /// The names that [`Bank::shipped`] knows.
    pub fn shipped_names() -> impl Iterator<Item = &'static str> {
        SHIPPED.into_iter().map(|(name, _)| name)
    }

    /// All of its classes.
    pub fn classes(&self) -> impl Iterator<Item = Class> {
        self.machine.classes.ids().map(Class).filter(|&class| !self.class_name(class).is_empty())
    }

    /// The class with this name.
    pub fn class(&self, name: &str) -> Option<Class> {
        self.classes().find(|&class| self.class_name(class) == name)
    }

    /// The name of a class.
    pub fn class_name(&self, class: Class) -> &str {
        &self.rows[class.0.index()].name
    }

    /// The file that a class lies in: the `RegClass` that its values' `VReg`s must have.
    pub fn file(&self, class: Class) -> RegClass {
        FILES[usize::from(self.model(class).file)]
    }

    /// The units in each register of a class.
    pub fn width(&self, class: Class) -> usize {
        self.model(class).width.into()
    }

    /// The logical spill slots that a value of a class takes.
    pub fn slot_size(&self, class: Class) -> usize {
        self.model(class).slot_size as usize
    }

    /// The class whose register a value takes at an instruction that reads or writes it; it then
    /// sits in the first units of that register. A read that is neither fixed nor tied leaves the
    /// other units to other values. Usually this is its own class.
    pub fn touched(&self, class: Class) -> Class {
        Class(self.model(class).touched)
    }

    /// The allocatable registers of a class, by their first units.
    pub fn registers(&self, class: Class) -> PRegSet {
        set_of(self.model(class).file.into(), self.model(class).registers)
    }

    /// The first unit of the register with this name, as a fixed operand takes it.
    pub fn register(&self, name: &str) -> Option<PReg> {
        self.extent(name).map(Extent::start)
    }

    /// All units of the register with this name, as clobbers take them.
    pub fn units(&self, name: &str) -> Option<PRegSet> {
        self.extent(name).map(Extent::set)
    }

    /// The name of the register of `class` that starts at `first`.
    pub fn register_name(&self, class: Class, first: PReg) -> Option<&str> {
        let name = self.rows[class.0.index()].registers.get(&(first.hw_enc() as Register))?;
        (first.class() == self.file(class)).then_some(name)
    }

    /// Whether each file has at most one class, of width 1. Then [`Bank::env`] says all there is
    /// to say of the registers, and regalloc2's allocators and checker can work on it too.
    pub fn is_plain(&self) -> bool {
        !self.machine.aliased
    }

    /// The bank's units, as if each were a register.
    pub fn env(&self) -> MachineEnv {
        let files = &self.machine.files;
        let sets = |units: fn(&machine::File) -> Units| {
            core::array::from_fn(|file| set_of(file, units(&files[file])))
        };
        MachineEnv {
            preferred_regs_by_class: sets(|file| file.preferred),
            non_preferred_regs_by_class: sets(|file| file.allocatable & !file.preferred),
            scratch_by_class: core::array::from_fn(|file| Some(preg(file, files[file].scratch?))),
            fixed_stack_slots: sets(|file| file.stack).into_iter().flatten().collect(),
        }
    }

    /// The plain bank with the registers of `env`, and these slot sizes by file. Its classes are
    /// `int`, `float` and `vector`, as far as `env` has registers for them.
    ///
    /// There is none if `env` gives a register two roles, or if a slot size is not a power of two.
    pub fn from_env(env: &MachineEnv, slot_sizes: [usize; 3]) -> Option<Self> {
        let mut text = alloc::format!("tessera bank {VERSION}\n");
        for (index, name) in FILE_NAMES.into_iter().enumerate() {
            let saved = env.non_preferred_regs_by_class[index];
            let scratch: PRegSet = env.scratch_by_class[index].into_iter().collect();
            let stack = env.fixed_stack_slots.iter().copied().filter(|r| r.class() == FILES[index]);
            let stack: PRegSet = stack.collect();
            let all = env.preferred_regs_by_class[index] | saved | scratch | stack;
            if all != PRegSet::empty() {
                // Cranelift gives the size 0 to RISC-V's vector registers when it may not use them.
                let (size, all) = (slot_sizes[index].max(1), names::join(all));
                text += &alloc::format!("file {name}\nclass {name} slots {size}: {all}\n");
            }
            for (role, set) in [("saved", saved), ("scratch", scratch), ("stack", stack)] {
                if set != PRegSet::empty() {
                    text += &alloc::format!("{role} {}\n", names::join(set));
                }
            }
        }
        text.parse().ok().filter(|bank: &Self| PRegSet::from(&bank.env()) == PRegSet::from(env))
    }

    fn model(&self, class: Class) -> &machine::Class {
        &self.machine.classes[class.0]
    }

    pub(crate) fn extent(&self, name: &str) -> Option<Extent> {
        Extent::of_unit_name(name).or_else(|| self.extents.get(name).copied())
    }

    /// Reads one or more registers, up to the end of the line or a sign.
    pub(crate) fn read_registers(&self, line: &mut Line) -> syntax::Result<Vec<Extent>> {
        let mut extents = Vec::new();
        while extents.is_empty() || line.peek().is_some_and(syntax::is_word) {
            for name in names::read(line)? {
                match self.extent(&name) {
                    Some(extent) => extents.push(extent),
                    None => return line.fail(format_args!("the bank has no register `{name}`")),
                }
            }
        }
        Ok(extents)
    }

    /// Names that cover exactly `units`, each as wide as can be.
    pub(crate) fn cover(&self, mut units: PRegSet) -> Vec<String> {
        let mut classes: Vec<Class> = self.classes().collect();
        classes.sort_by_key(|&class| core::cmp::Reverse(self.width(class)));
        let mut cover = Vec::new();
        while let Some(first) = units.into_iter().next() {
            let mut names = classes.iter().filter_map(|&class| self.register_name(class, first));
            let fits = |name: &&str| self.units(name).is_some_and(|set| set & units == set);
            let name = names.find(fits).map_or_else(|| first.to_string(), String::from);
            units.intersect_from(self.units(&name).unwrap_or(units).invert());
            cover.push(name);
        }
        cover
    }
}

impl FromStr for Bank {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        parse::statements(syntax::open(text, "bank", VERSION)?, 1)
    }
}

impl fmt::Display for Bank {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "tessera bank {VERSION}\n{}", self.statements)
    }
}
