//! Which locations an operand or an edit may name, whatever they hold.

use super::error::{cold, require};
use super::subject::{Location, Subject};
use crate::machine::{ClassId, FILES, File, Register, Units, members, preg, span};
use alloc::format;
use alloc::string::String;
use core::cell::OnceCell;
use regalloc2::{Allocation, Inst, Operand, OperandConstraint, OperandKind, PReg, PRegSet};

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
    pub has_scratch: bool,
    /// By file, the allocatable registers that are not on the stack. On a bank or with
    /// rematerialisation none, since a def there takes more than one step.
    ordinary: [Units; 3],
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
        let is_plain = subject.classes.is_none() && subject.recomputed.is_empty();
        let ordinary = |file: File| if is_plain { file.allocatable & !file.stack } else { 0 };
        let names_last_slot = subject.function.multi_spillslot_named_by_last_slot();
        Self {
            subject,
            reserved,
            scratch,
            has_scratch: scratch != PRegSet::empty(),
            ordinary: subject.machine.files.map(ordinary),
            reserved_units: OnceCell::new(),
            names_last_slot,
        }
    }

    /// Where an operand is and the class that it reads or writes there, if it meets its constraint.
    /// `all` are the allocations of its instruction, whose `Timing` has checked the ties' indices.
    #[inline]
    pub fn operand(
        &self,
        operand: Operand,
        allocation: Allocation,
        all: &[Allocation],
    ) -> Result<(Location, ClassId), String> {
        let (location, class, on_stack) = self.locate(operand, allocation)?;
        match operand.constraint() {
            OperandConstraint::Any => {}
            OperandConstraint::Stack => require!(on_stack, "it must be on the stack"),
            OperandConstraint::Reg => require!(!on_stack, "it must be in a register"),
            OperandConstraint::FixedReg(register) => {
                require!(allocation == Allocation::reg(register), "it must be in {register}");
            }
            OperandConstraint::Limit(limit) => require!(
                !on_stack && allocation.index() % (PReg::MAX + 1) < limit,
                "it must be in a register below {limit}"
            ),
            OperandConstraint::Reuse(input) => {
                require!(
                    operand.kind() == OperandKind::Def,
                    "invalid function: a use cannot be tied"
                );
                // A fixed stack slot counts, as it does for regalloc2's checker.
                require!(allocation.is_reg(), "it must be in a register");
                require!(allocation == all[input], "it must be in the register of operand {input}");
            }
        }
        Ok((location, class))
    }

    /// An operand's location and class, and whether it is on the stack.
    #[inline]
    fn locate(
        &self,
        operand: Operand,
        allocation: Allocation,
    ) -> Result<(Location, ClassId, bool), String> {
        let (location, own) = (decode(allocation)?, self.subject.class_of(operand.vreg()));
        match location {
            Location::Register(register) => {
                // An instruction may touch more of a register than the value takes.
                let touched = self.subject.class(own).touched;
                if !self.is_allocatable(register, touched) {
                    self.unallocatable(register, touched, self.may_be_reserved(operand), false)?;
                }
                // A def overwrites all that it touches, but a use depends on its own parts alone.
                let class = if operand.kind() == OperandKind::Def { touched } else { own };
                Ok((location, class, self.is_on_stack(location)))
            }
            Location::Slot(name) => Ok((self.slot(name, own)?, own, true)),
        }
    }

    /// The register that `allocation` names, if it is an `ordinary` one.
    #[inline(always)]
    pub fn ordinary(&self, allocation: Allocation) -> Option<PReg> {
        let Location::Register(register) = Location::of(allocation)? else { return None };
        let units = self.ordinary[register as usize >> PReg::MAX_BITS];
        (units >> (register % Units::BITS) & 1 != 0).then(|| PReg::from_index(register as usize))
    }

    /// Where the source and the target of an edit are. The register goes first, since only its
    /// admission shows that the class exists, and so has a slot size.
    #[inline(always)]
    pub fn ends(
        &self,
        from: Allocation,
        to: Allocation,
        class: ClassId,
    ) -> Result<(Location, Location), String> {
        if let Location::Register(_) = decode(to)? {
            let to = self.admit(to, class, true)?;
            return Ok((self.admit(from, class, true)?, to));
        }
        require!(matches!(decode(from)?, Location::Register(_)), "it goes from stack to stack");
        Ok((self.admit(from, class, true)?, self.admit(to, class, true)?))
    }

    /// Where `allocation` is, if an edit or a debug location may have a value of `class` there.
    #[inline(always)]
    pub fn admit(
        &self,
        allocation: Allocation,
        class: ClassId,
        may_be_scratch: bool,
    ) -> Result<Location, String> {
        match decode(allocation)? {
            Location::Register(register) => {
                if !self.is_allocatable(register, class) {
                    self.unallocatable(register, class, true, may_be_scratch)?;
                }
                Ok(Location::Register(register))
            }
            Location::Slot(name) => self.slot(name, class),
        }
    }

    /// Whether an edit of `class` that writes to `target` must serve a fixed operand.
    #[inline]
    pub fn guards(&self, target: Location, class: ClassId) -> bool {
        let Location::Register(register) = target else { return false };
        !self.is_allocatable(register, class)
            && self.reserved == Reserved::FixedOnly
            && !self.scratch.contains(PReg::from_index(register as usize))
    }

    /// Whether it is a spill slot or a fixed stack slot.
    #[inline]
    pub fn is_on_stack(&self, location: Location) -> bool {
        let Location::Register(register) = location else { return true };
        let file = &self.subject.machine.files[register as usize >> PReg::MAX_BITS];
        file.stack >> (register % Units::BITS) & 1 != 0
    }

    #[inline]
    fn is_allocatable(&self, register: u32, class: ClassId) -> bool {
        let class = self.subject.class(class);
        register >> PReg::MAX_BITS == u32::from(class.file)
            && class.registers >> (register % Units::BITS) & 1 != 0
    }

    fn may_be_reserved(&self, operand: Operand) -> bool {
        self.reserved == Reserved::Open
            || matches!(
                operand.constraint(),
                OperandConstraint::FixedReg(_) | OperandConstraint::Reuse(_)
            )
    }

    #[cold]
    fn unallocatable(
        &self,
        register: u32,
        class: ClassId,
        may_be_reserved: bool,
        may_be_scratch: bool,
    ) -> Result<(), String> {
        let (register, class) = (PReg::from_index(register as usize), self.subject.class(class));
        let (file, first) = (usize::from(class.file), register.hw_enc() as Register);
        require!(register.class() == FILES[file], "{register} is not of class {:?}", FILES[file]);
        let reserved = if may_be_reserved { self.reserved_units()[file] } else { 0 };
        let is_scratch = |unit| may_be_scratch && self.scratch.contains(preg(file, unit));
        require!(
            first.is_multiple_of(class.width)
                && members(class.units(first) & !reserved).all(is_scratch),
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
    #[inline(always)]
    fn slot(&self, name: u32, class: ClassId) -> Result<Location, String> {
        let (size, count) = (self.subject.slot_size(class), self.subject.output.num_spillslots);
        let offset = if self.names_last_slot { size - 1 } else { 0 };
        require!(name % size == offset, "stack{name} is not aligned to its size, {size}");
        let end = u64::from(name - offset) + u64::from(size);
        require!(end <= count as u64, "stack{name} ends past the {count} spill slots");
        Ok(Location::Slot(name - offset))
    }
}

#[inline(always)]
pub(super) fn decode(allocation: Allocation) -> Result<Location, String> {
    Location::of(allocation).ok_or_else(|| {
        cold(move || match allocation == Allocation::none() {
            true => "it has no allocation".into(),
            false => format!("the bits {:#x} name no place", allocation.bits()),
        })
    })
}
