//! Poses VCode on a register bank, with a class for each value by its width.
//!
//! The target's register number n is the bank's nth register of the widest class.

use crate::Error;
use crate::sets::Sets;
use crate::view::View;
use crate::widths::{self, WHOLE, Width};
use regalloc2::{
    Allocation, Block, Edit, Function, Inst, Operand, OperandConstraint, PReg, PRegSet, RegClass,
    VReg,
};
use tessera_regalloc::bank::{Bank, BankOutput, Class};
use tessera_regalloc::{Statistics, measure};

/// The names by which a bank's classes tell the most bytes that they hold, narrowest first.
const SIZES: [(&str, Width); 8] = [
    ("packed", 1),
    ("byte", 1),
    ("word", 2),
    ("dword", 4),
    ("single", 4),
    ("qword", 8),
    ("double", 8),
    ("quad", 16),
];

/// A function as a bank takes it.
pub struct Projection<'a> {
    view: View<'a>,
    classes: Vec<Class>,
    files: [File; 3],
}

impl<'a> Projection<'a> {
    /// Poses `function`, which was lowered with widths, on `bank`.
    ///
    /// # Errors
    ///
    /// If the bank lacks a file or a fixed register that the function needs.
    pub fn new(function: &'a dyn Function, bank: &Bank) -> Result<Self, Error> {
        let files = [RegClass::Int, RegClass::Float, RegClass::Vector].map(|f| File::of(bank, f));
        let classes = classify(function, bank, &files)?;
        let (mut view, mut operands) = (View::new(function), Vec::new());
        for inst in instructions(function) {
            operands.clear();
            for &operand in function.inst_operands(inst) {
                operands.push(project(operand, inst, &files[operand.class() as usize])?);
            }
            let clobbers = function.inst_clobbers(inst).into_iter();
            let units =
                clobbers.flat_map(|register| files[register.class() as usize].units(register));
            view.replace(&operands, units.collect());
        }
        Ok(Self { view, classes, files })
    }

    /// The function, whose registers are now the bank's units.
    pub fn function(&self) -> &dyn Function {
        &self.view
    }

    /// The class of each vreg.
    pub fn classes(&self) -> &[Class] {
        &self.classes
    }

    /// The counts of an allocation on `bank`, and the bytes of its slots and saved registers.
    ///
    /// # Errors
    ///
    /// If the function is invalid.
    pub fn measure(&self, bank: &Bank, result: &BankOutput) -> Result<(Statistics, u64), Error> {
        // BL and BH are one register to save.
        let integers = &self.files[RegClass::Int as usize];
        let widen = |place: &mut Allocation| {
            if let Some(unit) = place.as_reg().filter(|unit| unit.class() == RegClass::Int) {
                let first = unit.hw_enc() / integers.stride * integers.stride;
                *place = Allocation::reg(PReg::new(first, RegClass::Int));
            }
        };
        let mut output = result.output().clone();
        output.allocs.iter_mut().for_each(widen);
        output.edits.iter_mut().for_each(|(_, Edit::Move { to, .. })| widen(to));
        let statistics = measure(&self.view, &bank.env(), &output)?;
        let widest = integers.sized.last().map(|&(width, class)| (width, bank.slot_size(class)));
        let (bytes, slots) = widest.unwrap_or((8, integers.whole.map_or(1, |c| bank.slot_size(c))));
        let spill_area = statistics.spill_slots() * u64::from(bytes) / slots as u64;
        let save_area = statistics.callee_saves() * u64::from(bytes);
        Ok((statistics, spill_area.next_multiple_of(16) + save_area.next_multiple_of(16)))
    }
}

/// One of a bank's files.
struct File {
    /// The classes whose names tell their size, narrowest first.
    sized: Vec<(Width, Class)>,
    /// Its widest class, and the units in each register of that.
    whole: Option<Class>,
    stride: usize,
    /// The first units of those registers, allocatable or not.
    registers: PRegSet,
    /// Whether instructions use the same registers for all classes, so that any two can be tied.
    is_uniform: bool,
}

impl File {
    fn of(bank: &Bank, file: RegClass) -> Self {
        let classes = || bank.classes().filter(|&class| bank.file(class) == file);
        let size = |class| std::cmp::Reverse((bank.width(class), bank.slot_size(class)));
        let whole = classes().min_by_key(|&class| size(class));
        let sized = SIZES.iter().filter_map(|&(name, width)| Some((width, bank.class(name)?)));
        let sized: Vec<_> = sized.filter(|&(_, class)| bank.file(class) == file).collect();
        let mut registers = PRegSet::empty();
        for unit in (0..=PReg::MAX).map(|unit| PReg::new(unit, file)) {
            if whole.is_some_and(|whole| bank.register_name(whole, unit).is_some()) {
                registers.add(unit);
            }
        }
        let stride = whole.map_or(1, |whole| bank.width(whole));
        let mut result = Self { sized, whole, stride, registers, is_uniform: true };
        let touched = |width| {
            let class = bank.touched(result.class(width)?);
            Some((bank.width(class), bank.registers(class)))
        };
        result.is_uniform = SIZES.iter().all(|&(_, width)| touched(width) == touched(WHOLE));
        result
    }

    /// The narrowest class that holds a value. What none holds counts as one whole register.
    fn class(&self, width: Width) -> Option<Class> {
        self.sized.iter().find(|sized| sized.0 >= width).map(|sized| sized.1).or(self.whole)
    }

    /// The units of one of the target's registers; none, if the bank lacks it.
    fn units(&self, register: PReg) -> impl Iterator<Item = PReg> + use<> {
        let (first, file) = (register.hw_enc() * self.stride, register.class());
        let exists = first <= PReg::MAX && self.registers.contains(PReg::new(first, file));
        (first..first + self.stride).filter(move |_| exists).map(move |unit| PReg::new(unit, file))
    }
}

fn project(operand: Operand, inst: Inst, file: &File) -> Result<Operand, Error> {
    let constraint = match operand.constraint() {
        OperandConstraint::FixedReg(register) => match file.units(register).next() {
            Some(first) => OperandConstraint::FixedReg(first),
            // It holds no value, so nothing depends on where it is.
            None if operand.as_fixed_nonallocatable().is_some() => operand.constraint(),
            None => {
                return Err(Error::Unsupported(format!(
                    "instruction {} needs {} in {} register number {}, which the bank lacks",
                    inst.index(),
                    operand.vreg(),
                    file_name(register.class()),
                    register.hw_enc()
                )));
            }
        },
        OperandConstraint::Limit(limit) => {
            OperandConstraint::Limit((limit * file.stride).min(PReg::MAX + 1))
        }
        other => other,
    };
    Ok(Operand::new(operand.vreg(), constraint, operand.kind(), operand.pos()))
}

fn classify(function: &dyn Function, bank: &Bank, files: &[File; 3]) -> Result<Vec<Class>, Error> {
    let mut kin = Kin::new(widths::read(function));
    let mut values: Vec<VReg> = function.debug_value_labels().iter().map(|label| label.0).collect();
    for block in (0..function.num_blocks()).map(Block::new) {
        values.extend(function.block_params(block));
        for (edge, &successor) in function.block_succs(block).iter().enumerate() {
            let branch = function.block_insns(block).last();
            let arguments = function.branch_blockparams(block, branch, edge);
            let pairs = arguments.iter().zip(function.block_params(successor));
            pairs.for_each(|(&argument, &parameter)| kin.join(argument, parameter));
        }
    }
    for operands in instructions(function).map(|inst| function.inst_operands(inst)) {
        for operand in operands.iter().filter(|o| o.as_fixed_nonallocatable().is_none()) {
            values.push(operand.vreg());
            if let OperandConstraint::Reuse(input) = operand.constraint()
                && !files[operand.class() as usize].is_uniform
            {
                kin.join(operand.vreg(), operands[input].vreg());
            }
        }
    }
    let lacks = |what: &str| Error::Unsupported(format!("the bank has no {what} registers"));
    let unused = bank.classes().next().ok_or_else(|| lacks("allocatable"))?;
    let mut classes = vec![unused; function.num_vregs()];
    for value in values.into_iter().filter(|value| value.vreg() < function.num_vregs()) {
        let class = files[value.class() as usize].class(kin.width(value));
        classes[value.vreg()] = class.ok_or_else(|| lacks(file_name(value.class())))?;
    }
    Ok(classes)
}

/// Sets of values that must have one class, and so take the width of their widest.
struct Kin {
    sets: Sets,
    widths: Vec<Width>,
}

impl Kin {
    fn new(widths: Vec<Width>) -> Self {
        Self { sets: Sets::new(widths.len()), widths }
    }

    fn join(&mut self, one: VReg, other: VReg) {
        let widest = self.width(one).max(self.width(other));
        self.sets.join(one.vreg(), other.vreg());
        self.widths[self.sets.root(one.vreg())] = widest;
    }

    fn width(&mut self, value: VReg) -> Width {
        self.widths[self.sets.root(value.vreg())]
    }
}

pub(crate) fn instructions(function: &dyn Function) -> impl Iterator<Item = Inst> + use<> {
    (0..function.num_insts()).map(Inst::new)
}

fn file_name(file: RegClass) -> &'static str {
    ["int", "float", "vector"][file as usize]
}
