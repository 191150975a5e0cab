//! All that the verifier reads: a function, a machine and an allocation.

use crate::machine::{Class, ClassId, Machine, slot_size};
use regalloc2::{Allocation, Block, Edit, Function, Output, PReg, SpillSlot, VReg};

/// An allocation to prove.
#[derive(Clone, Copy)]
pub(crate) struct Subject<'a> {
    pub function: &'a dyn Function,
    pub machine: &'a Machine,
    pub output: &'a Output,
    /// `None` on a `MachineEnv`, where each file is one class.
    pub classes: Option<Classes<'a>>,
    /// By edit, the value that it rematerialises. Such an edit stands in the output as a move from
    /// its register to itself. Empty if there is none.
    pub recomputed: &'a [Option<VReg>],
}

/// On a bank, the class of each value and of each edit.
#[derive(Clone, Copy)]
pub(crate) struct Classes<'a> {
    pub values: &'a [ClassId],
    pub edits: &'a [ClassId],
}

impl<'a> Subject<'a> {
    /// An allocation on a machine that was loaded from a `MachineEnv`.
    pub fn new(function: &'a dyn Function, machine: &'a Machine, output: &'a Output) -> Self {
        Self { function, machine, output, classes: None, recomputed: &[] }
    }

    #[inline]
    pub(super) fn class(&self, class: ClassId) -> &'a Class {
        &self.machine.classes[class]
    }

    /// Ask only about a class of which there is a value or a register: see `Machine::load`.
    #[inline]
    pub(super) fn slot_size(&self, id: ClassId) -> u32 {
        let class = self.class(id);
        match class.registers == 0 && self.classes.is_none() {
            true => slot_size(self.function, class.file.into()),
            false => class.slot_size,
        }
    }

    #[inline]
    pub(super) fn class_of(&self, value: VReg) -> ClassId {
        match self.classes {
            Some(classes) => classes.values[value.vreg()],
            None => ClassId::new(value.class() as usize),
        }
    }

    #[inline]
    pub(super) fn class_of_edit(&self, index: usize) -> ClassId {
        match self.classes {
            Some(classes) => classes.edits[index],
            None => class_of_plain_edit(&self.output.edits[index].1),
        }
    }

    #[inline]
    pub(super) fn recomputed_by(&self, edit: usize) -> Option<VReg> {
        self.recomputed.get(edit).copied().flatten()
    }

    /// What `block` passes to the successor at index `edge`.
    pub(super) fn arguments(&self, block: Block, edge: usize) -> &'a [VReg] {
        let (function, last) = (self.function, self.function.block_insns(block).last());
        if function.is_branch(last) { function.branch_blockparams(block, last, edge) } else { &[] }
    }
}

/// An `Allocation`, taken apart.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Location {
    /// The index of a `PReg`.
    Register(u32),
    Slot(u32),
}

impl Location {
    /// `None` if the bits name no location. regalloc2's accessors may panic on such bits.
    #[inline]
    pub fn of(allocation: Allocation) -> Option<Self> {
        let offset_from = |first: Allocation| allocation.bits().wrapping_sub(first.bits());
        let register = offset_from(Allocation::reg(PReg::from_index(0)));
        if (register as usize) < REGISTERS {
            return Some(Self::Register(register));
        }
        let slot = offset_from(Allocation::stack(SpillSlot::new(0)));
        (slot as usize <= SpillSlot::MAX).then_some(Self::Slot(slot))
    }
}

/// How many `PReg`s there are.
pub(super) const REGISTERS: usize = 3 << PReg::MAX_BITS;

/// On a `MachineEnv` an edit has the class of its register.
#[inline]
pub(crate) fn class_of_plain_edit(&Edit::Move { from, to }: &Edit) -> ClassId {
    match (Location::of(from), Location::of(to)) {
        (Some(Location::Register(register)), _) | (_, Some(Location::Register(register))) => {
            ClassId::new(register as usize >> PReg::MAX_BITS)
        }
        _ => ClassId::new(0),
    }
}
