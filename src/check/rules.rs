//! Which locations an operand or an edit may name, whatever they hold.

use super::error::require;
use super::subject::{Location, Subject};
use crate::machine::{Class, ClassId, FILES, Register, Units, members, preg, span};
use alloc::format;
use alloc::string::String;
use core::cell::OnceCell;
use regalloc2::{Allocation, Inst, Operand, OperandConstraint, PReg, PRegSet};

/// Who may use a *reserved* register: one that is not allocatable, but that a fixed operand names.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reserved {
    /// Any value, anywhere. Ion needs this.
    Open,
    /// An operand must be fixed to it, or tied to one that is. An edit may write to it only the
    /// value that the next instruction reads there by a fixed operand.
    FixedOnly,
}

pub(super) struct Rules<'a> {
    subject: Subject<'a>,
    reserved: Reserved,
    /// The units of the scratch registers. Only edits may use them, and any instruction destroys them.
    pub scratch: PRegSet,
    /// By file, the units of reserved registers. Few functions need to know.
    reserved_units: OnceCell<[Units; 3]>,
    names_last_slot: bool,
}

impl<'a> Rules<'a> {
    pub fn new(subject: Subject<'a>, reserved: Reserved) -> Self {
        let mut scratch = PRegSet::empty();
        for class in subject.machine.classes.iter() {
            let file = usize::from(class.file);
            let first = subject.machine.files[file].scratch;
            let units = first.map_or(0, |first| span(first, class.width));
            members(units).for_each(|unit| scratch.add(preg(file, unit)));
        }
        let names_last_slot = subject.function.multi_spillslot_named_by_last_slot();
        Self { subject, reserved, scratch, reserved_units: OnceCell::new(), names_last_slot }
    }

    /// Where an operand of class `own` is, if that meets its constraint. `all` are the allocations
    /// of its instruction.
    #[inline]
    pub fn operand(
        &self,
        operand: Operand,
        own: ClassId,
        allocation: Allocation,
        all: &[Allocation],
    ) -> Result<Location, String> {
        let constraint = operand.constraint();
        if let OperandConstraint::FixedReg(register) = constraint {
            require!(allocation == Allocation::reg(register), "it must be in {register}");
        }
        let is_forced =
            matches!(constraint, OperandConstraint::FixedReg(_) | OperandConstraint::Reuse(_));
        let (own, is_open) = (self.subject.class(own), self.reserved == Reserved::Open);
        // In a register, an instruction may touch more than the value.
        let location = match decode(allocation)? {
            Location::Register(register) => {
                let touched = self.subject.class(own.touched);
                self.register(register, touched, is_forced || is_open, PRegSet::empty())?
            }
            Location::Slot(name) => self.slot(name, own)?,
        };
        let on_stack = self.is_on_stack(location);
        match constraint {
            OperandConstraint::Any | OperandConstraint::FixedReg(_) => {}
            OperandConstraint::Stack => require!(on_stack, "it must be on the stack"),
            OperandConstraint::Reg => require!(!on_stack, "it must be in a register"),
            OperandConstraint::Limit(limit) => require!(
                !on_stack && allocation.index() % (PReg::MAX + 1) < limit,
                "it must be in a register below {limit}"
            ),
            OperandConstraint::Reuse(input) => {
                // A fixed stack slot counts, as it does for regalloc2's checker.
                require!(allocation.is_reg(), "it must be in a register");
                require!(allocation == all[input], "it must be in the register of operand {input}");
            }
        }
        Ok(location)
    }

    /// Where an edit of `class` that names `allocation` reads or writes.
    #[inline]
    pub fn end_of_edit(&self, allocation: Allocation, class: ClassId) -> Result<Location, String> {
        self.admit(allocation, class, self.scratch)
    }

    /// Where `allocation` is, if a value of `class` may be there. It may be in the units `spare`.
    #[inline]
    pub fn admit(
        &self,
        allocation: Allocation,
        class: ClassId,
        spare: PRegSet,
    ) -> Result<Location, String> {
        match decode(allocation)? {
            Location::Register(register) => {
                self.register(register, self.subject.class(class), true, spare)
            }
            Location::Slot(name) => self.slot(name, self.subject.class(class)),
        }
    }

    /// Whether an edit of `class` that writes to `target` must serve a fixed operand.
    #[inline]
    pub fn guards(&self, target: Location, class: ClassId) -> bool {
        let Location::Register(register) = target else { return false };
        self.subject.class(class).registers >> register.hw_enc() & 1 == 0
            && self.reserved == Reserved::FixedOnly
            && !self.scratch.contains(register)
    }

    /// Whether it is a spill slot or a fixed stack slot.
    #[inline]
    pub fn is_on_stack(&self, location: Location) -> bool {
        let Location::Register(register) = location else { return true };
        self.subject.machine.files[register.class() as usize].stack >> register.hw_enc() & 1 != 0
    }

    #[inline]
    fn register(
        &self,
        register: PReg,
        class: &Class,
        may_be_reserved: bool,
        spare: PRegSet,
    ) -> Result<Location, String> {
        let is_in_file = register.index() >> PReg::MAX_BITS == usize::from(class.file);
        if !is_in_file || class.registers >> register.hw_enc() & 1 == 0 {
            self.unallocatable(register, class, may_be_reserved, spare)?;
        }
        Ok(Location::Register(register))
    }

    #[cold]
    fn unallocatable(
        &self,
        register: PReg,
        class: &Class,
        may_be_reserved: bool,
        spare: PRegSet,
    ) -> Result<(), String> {
        let (file, first) = (usize::from(class.file), register.hw_enc() as Register);
        require!(register.class() == FILES[file], "{register} is not of class {:?}", FILES[file]);
        let reserved = if may_be_reserved { self.reserved_units()[file] } else { 0 };
        require!(
            first.is_multiple_of(class.width)
                && members(class.units(first) & !reserved)
                    .all(|unit| spare.contains(preg(file, unit))),
            "{register} is not an allocatable register of its class"
        );
        Ok(())
    }

    fn reserved_units(&self) -> &[Units; 3] {
        let Subject { function, machine, .. } = self.subject;
        self.reserved_units.get_or_init(|| {
            let (mut reserved, values) = ([0; 3], function.num_vregs());
            let instructions = (0..function.num_insts()).map(Inst::new);
            for operand in instructions.flat_map(|inst| function.inst_operands(inst)) {
                if let OperandConstraint::FixedReg(register) = operand.constraint()
                    && operand.vreg().vreg() < values
                {
                    let own = self.subject.class(self.subject.class_of(operand.vreg()));
                    let units =
                        self.subject.class(own.touched).units(register.hw_enc() as Register);
                    let file = usize::from(own.file);
                    reserved[file] |= units & !machine.files[file].allocatable;
                }
            }
            reserved
        })
    }

    /// The result names the slot by its first.
    #[inline]
    fn slot(&self, name: u32, class: &Class) -> Result<Location, String> {
        let (size, count) = (class.slot_size, self.subject.output.num_spillslots);
        let offset = if self.names_last_slot { size - 1 } else { 0 };
        require!(name % size == offset, "stack{name} is not aligned to its size, {size}");
        let end = u64::from(name - offset) + u64::from(size);
        require!(end <= count as u64, "stack{name} ends past the {count} spill slots");
        Ok(Location::Slot(name - offset))
    }
}

#[inline]
fn decode(allocation: Allocation) -> Result<Location, String> {
    Location::of(allocation).ok_or_else(|| match allocation == Allocation::none() {
        true => "it has no allocation".into(),
        false => format!("the bits {:#x} name no place", allocation.bits()),
    })
}
