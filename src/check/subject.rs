//! The allocation under test, and the places that it names.

use super::error::{CheckError, require};
use crate::machine::{Class, ClassId, FILES, Machine, Register, Units, span, units_of};
use alloc::format;
use alloc::string::{String, ToString};
use core::fmt::Display;
use regalloc2::{
    Allocation, Block, Edit, Function, Inst, InstPosition, Operand, OperandConstraint, OperandKind,
    Output, PReg, ProgPoint, SpillSlot, VReg,
};

/// A unit of a register file, numbered as its `PReg`, or a logical spill slot, numbered after them.
pub(super) type Place = u32;

pub(super) const FIRST_SLOT: Place = (FILES.len() << PReg::MAX_BITS) as Place;

/// The consecutive places that an allocation covers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Region {
    pub start: Place,
    pub end: Place,
}

impl Region {
    pub fn is_slot(self) -> bool {
        self.start >= FIRST_SLOT
    }
}

/// What names a place; only an edit may use the scratch register.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum User {
    Operand,
    Edit,
}

pub(super) struct Subject<'a> {
    pub function: &'a dyn Function,
    pub machine: &'a Machine,
    pub classes: &'a [ClassId],
    pub output: &'a Output,
    pub edit_classes: &'a [ClassId],
    /// By edit, the value that it rematerialises. It may be empty.
    pub recomputed: &'a [Option<VReg>],
    /// Units outside the allocatable ones that a fixed operand gives to a value. The value may stay.
    lent: [Units; 3],
    /// Units that an instruction may use for itself.
    scratch: [Units; 3],
}

impl<'a> Subject<'a> {
    pub fn new(
        function: &'a dyn Function,
        machine: &'a Machine,
        classes: &'a [ClassId],
        output: &'a Output,
        edit_classes: &'a [ClassId],
    ) -> Self {
        let scratch = core::array::from_fn(|file| {
            let members = machine.classes.iter().filter(|class| usize::from(class.file) == file);
            let widest = members.map(|class| class.width).max().unwrap_or(1);
            machine.files[file].scratch.map_or(0, |first| span(first, widest))
        });
        let lent = lent_units(function, machine, classes);
        Self { function, machine, classes, output, edit_classes, recomputed: &[], lent, scratch }
    }

    pub fn blocks(&self) -> impl Iterator<Item = Block> + use<> {
        (0..self.function.num_blocks()).map(Block::new)
    }

    pub fn instructions(&self) -> impl Iterator<Item = Inst> + use<> {
        (0..self.function.num_insts()).map(Inst::new)
    }

    /// The operands of `inst` that name values, with their indices and allocations.
    pub fn operands(
        &self,
        inst: Inst,
    ) -> impl Iterator<Item = (usize, Operand, Allocation)> + use<'a> {
        let pairs = self.function.inst_operands(inst).iter().zip(self.output.inst_allocs(inst));
        (pairs.enumerate())
            .map(|(index, (&operand, &allocation))| (index, operand, allocation))
            .filter(|(_, operand, _)| operand.as_fixed_nonallocatable().is_none())
    }

    pub fn class(&self, class: ClassId) -> &'a Class {
        &self.machine.classes[class]
    }

    pub fn class_of(&self, value: VReg) -> ClassId {
        self.classes[value.vreg()]
    }

    /// The class of the place that an operand takes: an instruction may touch more than the value.
    pub fn operand_class(&self, operand: Operand, allocation: Allocation) -> ClassId {
        let own = self.class_of(operand.vreg());
        if is_well_formed(allocation) && allocation.is_reg() {
            self.class(own).touched
        } else {
            own
        }
    }

    /// The places that an allocation covers. It has passed `admit`.
    pub fn region(&self, allocation: Allocation, class: ClassId) -> Region {
        let (class, index) = (self.class(class), allocation.index() as Place);
        if allocation.is_reg() {
            return Region { start: index, end: index + Place::from(class.width) };
        }
        let start = FIRST_SLOT + index - self.offset_of_slot_name(class);
        Region { start, end: start + class.slot_size }
    }

    /// The value that an edit rematerialises, if it does.
    pub fn recomputed_by(&self, edit: usize) -> Option<VReg> {
        self.recomputed.get(edit).copied().flatten()
    }

    /// A rematerialisation reads a *phantom* place of its value's, which only the def writes. These
    /// follow the slots.
    pub fn phantom(&self, value: usize) -> Place {
        FIRST_SLOT + (self.output.num_spillslots.min(SpillSlot::MAX + 1) + value) as Place
    }

    /// A def may write all of its touched register; a use depends on its own units alone.
    pub fn operand_region(&self, operand: Operand, allocation: Allocation) -> Region {
        match operand.kind() {
            OperandKind::Def => self.region(allocation, self.operand_class(operand, allocation)),
            OperandKind::Use => self.region(allocation, self.class_of(operand.vreg())),
        }
    }

    pub fn offset_of_slot_name(&self, class: &Class) -> u32 {
        if self.function.multi_spillslot_named_by_last_slot() { class.slot_size - 1 } else { 0 }
    }

    /// Checks that `allocation` is a place where `user` may keep a value of `class`.
    pub fn admit(&self, allocation: Allocation, class: ClassId, user: User) -> Result<(), String> {
        require!(is_well_formed(allocation), "the bits {:#x} name no place", allocation.bits());
        require!(allocation.is_some(), "it has no allocation");
        match allocation.as_reg() {
            Some(register) => self.admit_register(register, self.class(class), user),
            None => self.admit_slot(allocation, self.class(class)),
        }
    }

    fn admit_register(&self, register: PReg, class: &Class, user: User) -> Result<(), String> {
        let (file, first) = (usize::from(class.file), register.hw_enc() as Register);
        require!(register.class() == FILES[file], "{register} is not of class {:?}", FILES[file]);
        if class.registers >> first & 1 != 0 {
            return Ok(());
        }
        let scratch = if user == User::Edit { self.scratch[file] } else { 0 };
        let spare = self.lent[file] | scratch;
        require!(
            first.is_multiple_of(class.width) && class.units(first) & !spare == 0,
            "{register} is not an allocatable register of its class"
        );
        Ok(())
    }

    fn admit_slot(&self, slot: Allocation, class: &Class) -> Result<(), String> {
        let (size, count) = (class.slot_size as usize, self.output.num_spillslots);
        let offset = self.offset_of_slot_name(class) as usize;
        require!(slot.index() % size == offset, "{slot} is not aligned to its size, {size}");
        require!(slot.index() - offset + size <= count, "{slot} ends past the {count} spill slots");
        Ok(())
    }

    /// Whether an admitted allocation is a spill slot or a fixed stack slot.
    pub fn is_on_stack(&self, allocation: Allocation) -> bool {
        allocation.as_reg().is_none_or(|register| {
            self.machine.files[register.class() as usize].stack >> register.hw_enc() & 1 != 0
        })
    }

    /// The units that `inst` destroys without defining them.
    pub fn destroyed(&self, inst: Inst) -> [Units; 3] {
        let clobbers = units_of(self.function.inst_clobbers(inst));
        core::array::from_fn(|file| clobbers[file] | self.scratch[file])
    }

    pub fn operand_error(&self, inst: Inst, index: usize, cause: impl Display) -> CheckError {
        CheckError::at(inst, self.describe_operand(inst, index), cause)
    }

    pub fn describe_operand(&self, inst: Inst, index: usize) -> String {
        let operand = self.function.inst_operands(inst)[index];
        let allocation = describe(self.output.inst_allocs(inst)[index]);
        format!("operand {index} ({operand}) in {allocation}")
    }

    pub fn describe_edit(&self, index: usize) -> String {
        let (point, Edit::Move { from, to }) = self.output.edits[index];
        let recomputed = self.recomputed_by(index).map(|value| format!("rematerialised {value}"));
        let (from, to) = (recomputed.unwrap_or_else(|| describe(from)), describe(to));
        format!("edit {index} ({from} -> {to} {})", describe_point(point))
    }
}

fn lent_units(function: &dyn Function, machine: &Machine, classes: &[ClassId]) -> [Units; 3] {
    let mut lent = [0; 3];
    let instructions = (0..function.num_insts()).map(Inst::new);
    for operand in instructions.flat_map(|inst| function.inst_operands(inst)) {
        if let OperandConstraint::FixedReg(register) = operand.constraint()
            && let Some(class) = classes.get(operand.vreg().vreg())
            && let Some(class) = machine.classes.get(class.index())
        {
            let file = usize::from(class.file);
            let units = machine.classes[class.touched].units(register.hw_enc() as Register);
            lent[file] |= units & !machine.files[file].allocatable;
        }
    }
    lent
}

/// Whether regalloc2's accessors can take `allocation` apart without a panic or a loss of bits.
fn is_well_formed(allocation: Allocation) -> bool {
    let index = allocation.index();
    allocation == Allocation::none()
        || index < FIRST_SLOT as usize && allocation == Allocation::reg(PReg::from_index(index))
        || index <= SpillSlot::MAX && allocation == Allocation::stack(SpillSlot::new(index))
}

pub(super) fn class_of_plain_edit(&(_, Edit::Move { from, to }): &(ProgPoint, Edit)) -> ClassId {
    let mut ends = [from, to].into_iter().filter(|&end| is_well_formed(end));
    ClassId::new(ends.find_map(Allocation::as_reg).map_or(0, |register| register.class() as usize))
}

pub(super) fn describe(allocation: Allocation) -> String {
    if is_well_formed(allocation) { allocation.to_string() } else { "?".into() }
}

pub(super) fn describe_place(place: Place) -> String {
    match place.checked_sub(FIRST_SLOT) {
        Some(slot) => format!("stack{slot}"),
        None => PReg::from_index(place as usize).to_string(),
    }
}

pub(super) fn describe_point(point: ProgPoint) -> String {
    let side = if point.pos() == InstPosition::Before { "before" } else { "after" };
    format!("{side} inst{}", point.to_index() / 2)
}
