//! Generates one instruction, satisfiable by construction.
//!
//! Each operand is first *planted* in a place that is free on the instruction's board. Its
//! constraint is then one that this place meets. So the board can be filled to the last unit.

use crate::blocks::{Instruction, Planted};
use crate::generator::Generator;
use regalloc2::OperandConstraint::{Any, FixedReg, Limit, Reg, Reuse, Stack};
use regalloc2::OperandKind::{Def, Use};
use regalloc2::OperandPos::{Early, Late};
use regalloc2::{Operand, OperandConstraint, OperandKind, OperandPos, PReg, PRegSet, VReg};

/// A `Reuse` constraint can name only so many operands.
const MOST_WITH_TIES: usize = 32;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Form {
    Ordinary,
    /// Asks for more registers than there are, and keeps the operands that get one.
    Crowded,
    Call,
    /// Defines the function's arguments.
    Arguments,
    /// Defines one value of this kind.
    Constant(usize),
    /// Defines so many values.
    Source(usize),
    /// Reads so many values from anywhere, which keeps them all alive.
    Sink(usize),
    /// Has no operands, as a jump to a join must not.
    Jump,
}

/// The halves of an instruction for which an operand holds its place.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Hold {
    Early,
    Late,
    Both,
}

pub(crate) struct Builder<'g, 'a, 'b> {
    generator: &'g mut Generator<'a, 'b>,
    form: Form,
    instruction: Instruction,
    /// The units that are taken in each half.
    early: PRegSet,
    late: PRegSet,
    ties: usize,
}

impl<'g, 'a, 'b> Builder<'g, 'a, 'b> {
    pub fn build(generator: &'g mut Generator<'a, 'b>, form: Form) -> Instruction {
        let (instruction, nothing) = (Instruction::default(), PRegSet::empty());
        let mut builder =
            Self { generator, form, instruction, early: nothing, late: nothing, ties: 0 };
        builder.fill();
        builder.shuffle();
        let defs = builder.instruction.operands.iter().filter(|p| p.operand.kind() == Def);
        builder.generator.visible.extend(defs.map(|planted| planted.operand.vreg()));
        builder.instruction
    }

    fn chance(&mut self, percent: usize) -> bool {
        self.generator.dice.chance(percent)
    }

    fn fill(&mut self) {
        let kinds = &self.generator.case.target.kinds;
        let registers: usize = kinds.iter().map(|kind| kind.registers.len()).sum();
        let dice = &mut self.generator.dice;
        let (uses, defs) = match self.form {
            Form::Ordinary => (dice.below(4), dice.pick(&[1, 1, 1, 0, 2])),
            Form::Crowded => (dice.below(2 * registers.min(40)), dice.below(registers.min(40) + 2)),
            Form::Call => (dice.below(7), dice.pick(&[1, 0, 1, 2, 3, 12])),
            Form::Arguments => (0, dice.below(8)),
            Form::Source(count) => (0, count),
            Form::Sink(count) => (count, 0),
            Form::Jump => (0, 0),
            Form::Constant(kind) => return self.add_def(kind),
        };
        // What a call defines, it does not clobber; other clobbers go first and crowd the operands.
        if self.form != Form::Call {
            self.add_clobbers();
        }
        if uses + defs <= MOST_WITH_TIES / 3 || self.form == Form::Crowded {
            self.add_ties();
        }
        for turn in self.generator.dice.permutation(uses + defs) {
            if turn < uses {
                self.add_use();
            } else {
                let kind = self.generator.random_kind();
                self.add_def(kind);
            }
        }
        if self.form == Form::Call {
            self.add_clobbers();
        }
        if uses > 0 && self.chance(8) {
            self.add_pinned();
        }
    }

    fn add_clobbers(&mut self) {
        let percent = match self.form {
            Form::Call => 100,
            Form::Arguments => 0,
            Form::Jump => self.generator.style.clobbers / 8,
            _ => self.generator.style.clobbers,
        };
        if !self.chance(percent) {
            return;
        }
        let Generator { dice, case, .. } = &mut *self.generator;
        let (preferred, saved) = match self.form {
            Form::Call => (100, dice.pick(&[0, 0, 0, 100])),
            _ => dice.pick(&[(20, 20), (60, 60)]),
        };
        for unit in case.target.units & self.late.invert() {
            let is_saved = case.target.env.non_preferred_regs_by_class[unit.class() as usize];
            if dice.chance(if is_saved.contains(unit) { saved } else { preferred }) {
                self.instruction.clobbers.add(unit);
            }
        }
        self.late.union_from(self.instruction.clobbers);
    }

    fn add_ties(&mut self) {
        if matches!(self.form, Form::Jump | Form::Sink(_))
            || !self.chance(self.generator.style.ties)
        {
            return;
        }
        for _ in 0..self.generator.dice.pick(&[1, 1, 1, 2, 3]) {
            let Some(value) = self.value_to_use() else { continue };
            let kind = self.generator.kind_of(value);
            let Some(register) = self.plant_register(kind, Hold::Both) else { continue };
            let constraint = match self.register_constraint(register) {
                Reg if self.chance(self.generator.style.any) => Any,
                strict => strict,
            };
            let kinds = &self.generator.case.target.kinds;
            let alike =
                (0..kinds.len()).filter(|&other| kinds[other].has_registers_of(&kinds[kind]));
            let kind = self.generator.dice.pick_from(alike).unwrap_or(kind);
            let (input, result) = (self.instruction.operands.len(), self.generator.new_value(kind));
            self.push(value, (constraint, Some(register)), Use, Early);
            self.push(result, (Reuse(input), Some(register)), Def, Late);
            self.ties += 1;
        }
    }

    fn uses(&self) -> impl Iterator<Item = Planted> + use<'_> {
        self.instruction.operands.iter().copied().filter(|planted| planted.operand.kind() == Use)
    }

    fn value_to_use(&mut self) -> Option<VReg> {
        let has_uses = self.uses().next().is_some();
        let visible = std::mem::take(&mut self.generator.visible);
        let value = if has_uses && self.chance(self.generator.style.repeats) {
            let used: Vec<VReg> = self.uses().map(|planted| planted.operand.vreg()).collect();
            Some(self.generator.dice.pick(&used))
        } else if matches!(self.form, Form::Sink(_) | Form::Crowded) {
            self.generator.dice.pick_any(&visible)
        } else {
            self.generator.pick_value(&visible)
        };
        self.generator.visible = visible;
        value
    }

    fn add_use(&mut self) {
        let Some(value) = self.value_to_use() else { return };
        let earlier = self.uses().find(|planted| planted.operand.vreg() == value);
        // Two reads of one value can share a place, so the second costs no register.
        if let Some(first) = earlier
            && matches!(first.operand.constraint(), Reg | Limit(_))
            && self.ties <= 1
            && self.chance(40)
        {
            return self.push(value, (Reg, first.place), Use, first.operand.pos());
        }
        let position =
            if self.chance(self.generator.style.unusual_position) { Late } else { Early };
        let hold = if position == Late || self.ties > 0 { Hold::Both } else { Hold::Early };
        let Some(place) = self.plant(self.generator.kind_of(value), hold) else { return };
        self.push(value, place, Use, position);
    }

    fn add_def(&mut self, kind: usize) {
        let is_early =
            self.form != Form::Arguments && self.chance(self.generator.style.unusual_position);
        let (position, hold) = if is_early { (Early, Hold::Both) } else { (Late, Hold::Late) };
        let Some(place) = self.plant(kind, hold) else { return };
        let value = self.generator.new_value(kind);
        self.push(value, place, Def, position);
        if self.generator.case.repeated_defs && self.chance(15) {
            self.push(value, place, Def, position);
        }
    }

    fn add_pinned(&mut self) {
        let taken = (self.early | self.late).invert();
        let reserved = self.generator.case.target.reserved.iter().copied();
        if let Some(register) =
            self.generator.dice.pick_from(reserved.filter(|&r| taken.contains(r)))
        {
            let operand = Operand::fixed_nonallocatable(register);
            self.instruction.operands.push(Planted { operand, place: Some(register) });
        }
    }

    /// Chooses a constraint and a place that meets it. With the board full, that is the stack or,
    /// in a crowded instruction, nothing.
    fn plant(&mut self, kind: usize, hold: Hold) -> Option<(OperandConstraint, Option<PReg>)> {
        let style = &self.generator.style;
        let (stack, fixed) = (style.stack, style.fixed);
        let any = if matches!(self.form, Form::Sink(_)) { 85 } else { style.any };
        if self.chance(any) {
            return Some((Any, None));
        }
        if self.chance(stack) {
            return Some((Stack, None));
        }
        if self.chance(fixed / 2)
            && let Some(place) = self.plant_outside(kind, hold)
        {
            return Some((FixedReg(place), Some(place)));
        }
        match self.plant_register(kind, hold) {
            Some(register) => Some((self.register_constraint(register), Some(register))),
            None => (self.form != Form::Crowded).then_some((Any, None)),
        }
    }

    fn register_constraint(&mut self, register: PReg) -> OperandConstraint {
        let follows_convention = matches!(self.form, Form::Call | Form::Arguments);
        if self.chance(if follows_convention { 85 } else { self.generator.style.fixed }) {
            FixedReg(register)
        } else if self.chance(self.generator.style.limit) {
            let kinds = self.generator.case.target.kinds.iter();
            let widest = kinds.map(|kind| kind.width).max().unwrap_or(1);
            Limit((register.hw_enc() + 1).next_power_of_two().max(widest))
        } else {
            Reg
        }
    }

    fn plant_register(&mut self, kind: usize, hold: Hold) -> Option<PReg> {
        let places = self.generator.case.target.kinds[kind].registers.clone();
        self.claim(kind, places, hold)
    }

    /// In a fixed stack slot or, seldom, in a register that is not allocatable.
    fn plant_outside(&mut self, kind: usize, hold: Hold) -> Option<PReg> {
        let in_register = self.chance(10);
        let target = &self.generator.case.target;
        let mut places =
            if in_register { &target.reserved } else { &target.env.fixed_stack_slots }.clone();
        places.retain(|place| {
            (place.class(), 1) == (target.kinds[kind].file, target.kinds[kind].width)
        });
        self.claim(kind, places, hold)
    }

    fn claim(&mut self, kind: usize, mut places: Vec<PReg>, hold: Hold) -> Option<PReg> {
        let kind = &self.generator.case.target.kinds[kind];
        let taken = match hold {
            Hold::Early => self.early,
            Hold::Late => self.late,
            Hold::Both => self.early | self.late,
        };
        places.retain(|&place| !kind.units(place).any(|unit| taken.contains(unit)));
        // Conventions use the same few registers, for arguments and for results.
        if !self.generator.dice.chance(50) {
            places.truncate(2);
        }
        let place = self.generator.dice.pick_any(&places)?;
        let units = kind.units(place).collect();
        if hold != Hold::Late {
            self.early.union_from(units);
        }
        if hold != Hold::Early {
            self.late.union_from(units);
        }
        Some(place)
    }

    fn push(
        &mut self,
        value: VReg,
        (constraint, place): (OperandConstraint, Option<PReg>),
        kind: OperandKind,
        position: OperandPos,
    ) {
        let operand = Operand::new(value, constraint, kind, position);
        self.instruction.operands.push(Planted { operand, place });
    }

    fn shuffle(&mut self) {
        let count = self.instruction.operands.len();
        let count = if self.ties > 0 { count.min(MOST_WITH_TIES) } else { count };
        let mut order = self.generator.dice.permutation(count);
        order.extend(count..self.instruction.operands.len());
        self.instruction.rearrange(&order);
    }
}

impl Instruction {
    /// Keeps the operands in `order`. A def whose input goes is no longer tied.
    pub(crate) fn rearrange(&mut self, order: &[usize]) {
        self.operands = order.iter().map(|&index| self.operands[index]).collect();
        for Planted { operand, .. } in &mut self.operands {
            if let Reuse(input) = operand.constraint() {
                let constraint = order.iter().position(|&old| old == input).map_or(Reg, Reuse);
                *operand = Operand::new(operand.vreg(), constraint, Def, operand.pos());
            }
        }
    }
}
