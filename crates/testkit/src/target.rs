//! The machines that problems are generated for.

use crate::Dice;
use regalloc2::{MachineEnv, PReg, PRegSet, RegClass};
use std::fmt::Write;
use tessera_regalloc::bank::{Bank, Class};

const FILES: [RegClass; 3] = [RegClass::Int, RegClass::Float, RegClass::Vector];

/// What the generator knows of a machine.
#[derive(Clone, Debug)]
pub(crate) struct Target {
    pub bank: Bank,
    pub env: MachineEnv,
    pub kinds: Vec<Kind>,
    /// The units of the kinds' registers.
    pub units: PRegSet,
    /// Some units that are not allocatable, and have no other role.
    pub reserved: Vec<PReg>,
}

/// A class of values.
#[derive(Clone, Debug)]
pub(crate) struct Kind {
    pub class: Class,
    pub file: RegClass,
    /// The registers that its operands can take, by their first units.
    pub registers: Vec<PReg>,
    /// The units in each of those.
    pub width: usize,
    pub slot_size: usize,
}

impl Kind {
    pub fn has_registers_of(&self, other: &Self) -> bool {
        (self.width, &self.registers) == (other.width, &other.registers)
    }

    pub fn units(&self, first: PReg) -> impl Iterator<Item = PReg> + use<> {
        (first.index()..first.index() + self.width).map(PReg::from_index)
    }
}

impl Target {
    pub fn new(dice: &mut Dice, bank: &Bank) -> Self {
        let kind = |class| Kind {
            class,
            file: bank.file(class),
            registers: bank.registers(bank.touched(class)).into_iter().collect(),
            width: bank.width(bank.touched(class)),
            slot_size: bank.slot_size(class),
        };
        let mut kinds: Vec<Kind> = bank.classes().map(kind).collect();
        kinds.retain(|kind| !kind.registers.is_empty());
        // Fewer classes put more pressure on each.
        while kinds.len() > 2 && dice.chance(40) {
            kinds.remove(dice.below(kinds.len()));
        }
        let env = bank.env();
        let mut reserved = Vec::new();
        for file in FILES.into_iter().filter(|&file| kinds.iter().any(|kind| kind.file == file)) {
            reserved.extend(unused_units(bank, file).take(dice.pick(&[0, 0, 1, 2])));
        }
        let units = (kinds.iter())
            .flat_map(|kind| kind.registers.iter().flat_map(|&first| kind.units(first)))
            .collect();
        Self { bank: bank.clone(), env, kinds, units, reserved }
    }
}

fn unused_units(bank: &Bank, file: RegClass) -> impl Iterator<Item = PReg> {
    let env = bank.env();
    let widths = bank.classes().filter(|&c| bank.file(c) == file).map(|class| bank.width(class));
    let widest = widths.max().unwrap_or(1);
    let scratch = env.scratch_by_class[file as usize].map(|first| first.hw_enc() / widest);
    let units = (0..PReg::MAX).filter(move |unit| Some(unit / widest) != scratch);
    (units.map(move |unit| PReg::new(unit, file))).filter(move |unit| {
        !PRegSet::from(&env).contains(*unit) && !env.fixed_stack_slots.contains(unit)
    })
}

/// A bank without aliasing, as a `MachineEnv` describes one: one to three files, most of them tiny.
pub fn random_plain_bank(dice: &mut Dice) -> Bank {
    let mut env = MachineEnv {
        preferred_regs_by_class: [PRegSet::empty(); 3],
        non_preferred_regs_by_class: [PRegSet::empty(); 3],
        scratch_by_class: [None; 3],
        fixed_stack_slots: Vec::new(),
    };
    let first = dice.pick(&[0, 0, 0, 1, 2]);
    for offset in 0..dice.pick(&[1, 1, 2, 3]) {
        add_plain_file(dice, &mut env, FILES[(first + offset) % 3]);
    }
    let slot_sizes = FILES.map(|_| dice.pick(&[1, 1, 2, 4]));
    Bank::from_env(&env, slot_sizes).expect("each register has one role")
}

fn add_plain_file(dice: &mut Dice, env: &mut MachineEnv, file: RegClass) {
    let count = dice.pick(&[2, 1, 2, 3, 3, 4, 4, 5, 6, 8, 14, 30, 56, 64]);
    // The last integer register is regalloc2's `PReg::invalid()`.
    let size = if file == RegClass::Int { PReg::MAX } else { PReg::MAX + 1 };
    let numbers = if dice.chance(25) { dice.permutation(size) } else { (0..size).collect() };
    let mut unused = numbers.into_iter().map(|number| PReg::new(number, file));
    let registers: Vec<PReg> = unused.by_ref().take(count).collect();
    let (preferred, saved) = registers.split_at(registers.len() - dice.below(registers.len() + 1));
    env.preferred_regs_by_class[file as usize] = preferred.iter().copied().collect();
    env.non_preferred_regs_by_class[file as usize] = saved.iter().copied().collect();
    env.scratch_by_class[file as usize] = unused.next().filter(|_| dice.chance(35));
    env.fixed_stack_slots.extend(unused.take(dice.pick(&[0, 0, 0, 1, 3])));
}

/// A bank with aliasing: a few wide registers, and classes of their halves, quarters and eighths.
pub fn random_aliased_bank(dice: &mut Dice) -> Bank {
    let mut text = String::from("tessera bank 1\n");
    for (file, letter) in [("int", 'r'), ("float", 'f')].into_iter().take(dice.pick(&[1, 1, 1, 2]))
    {
        text += &format!("file {file}\n{}", aliased_file(dice, letter));
    }
    text.parse().unwrap_or_else(|error| panic!("{error}\n{text}"))
}

fn aliased_file(dice: &mut Dice, letter: char) -> String {
    let (widest, count) = (dice.pick(&[2, 2, 2, 4, 4, 8]), dice.pick(&[2, 1, 2, 3, 4, 4, 7]));
    let has_scratch = dice.chance(25);
    let units = widest * (count + usize::from(has_scratch));
    let slots_follow_width = dice.chance(60);
    let mut text = String::new();
    for class in 0..dice.pick(&[2, 2, 3, 4]) {
        let width =
            if class == 0 { widest } else { widest >> dice.below(1 + widest.ilog2() as usize) };
        let slots = if slots_follow_width { width } else { dice.pick(&[1, 1, 2]) };
        let is_touched = class > 0 && dice.chance(20);
        let touched = if is_touched { format!(" touched {letter}0") } else { String::new() };
        let _ = write!(text, "class {letter}{class} width {width} slots {slots}{touched}:");
        // As on x86-32 and ARM, a class often has no registers beyond some point.
        let (end, gaps) = (widest * (count - dice.below(count)), dice.pick(&[0, 0, 0, 30]));
        for unit in (0..units).step_by(width) {
            let is_needed = unit == 0 || (class == 0 || is_touched) && unit % widest == 0;
            if is_needed || unit < end && !dice.chance(gaps) {
                let _ = write!(text, " {letter}{width}_{unit}");
            } else {
                text += " _";
            }
        }
        text += "\n";
    }
    for register in (0..count).filter(|_| dice.chance(30)) {
        let _ = writeln!(text, "saved {letter}{widest}_{}", register * widest);
    }
    if has_scratch {
        let _ = writeln!(text, "scratch {letter}{widest}_{}", count * widest);
    }
    text
}
