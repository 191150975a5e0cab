//! The machines that problems are generated for.

use crate::Dice;
use regalloc2::{MachineEnv, PReg, PRegSet, RegClass};

/// What the generator knows of a machine.
#[derive(Clone, Debug)]
pub(crate) struct Target {
    pub env: MachineEnv,
    pub slot_sizes: [usize; 3],
    pub kinds: Vec<Kind>,
    /// Registers that are not allocatable, and have no other role.
    pub reserved: Vec<PReg>,
}

/// A class of values.
#[derive(Clone, Debug)]
pub(crate) struct Kind {
    pub file: RegClass,
    /// The registers that its operands can take, by their first units.
    pub registers: Vec<PReg>,
    /// The units in each of those.
    pub width: usize,
    pub slot_size: usize,
}

impl Kind {
    pub fn units(&self, first: PReg) -> PRegSet {
        (0..self.width).map(|offset| PReg::from_index(first.index() + offset)).collect()
    }
}

impl Target {
    pub fn empty() -> Self {
        let env = MachineEnv {
            preferred_regs_by_class: [PRegSet::empty(); 3],
            non_preferred_regs_by_class: [PRegSet::empty(); 3],
            scratch_by_class: [None; 3],
            fixed_stack_slots: Vec::new(),
        };
        Self { env, slot_sizes: [1; 3], kinds: Vec::new(), reserved: Vec::new() }
    }

    /// A `MachineEnv` with one to three classes of `fewest` registers or more; most are tiny.
    pub fn random(dice: &mut Dice, fewest: usize) -> Self {
        let mut target = Self::empty();
        let files = [RegClass::Int, RegClass::Float, RegClass::Vector];
        let first = dice.pick(&[0, 0, 0, 1, 2]);
        for offset in 0..dice.pick(&[1, 1, 2, 3]) {
            let count = dice.pick(&[2, 1, 2, 3, 3, 4, 4, 5, 6, 8, 14, 30, 56]);
            target.add_file(dice, files[(first + offset) % 3], count.max(fewest));
        }
        target
    }

    fn add_file(&mut self, dice: &mut Dice, file: RegClass, count: usize) {
        // The last integer register is regalloc2's `PReg::invalid()`.
        let size = if file == RegClass::Int { PReg::MAX } else { PReg::MAX + 1 };
        let numbers = if dice.chance(25) { dice.permutation(size) } else { (0..size).collect() };
        let mut unused = numbers.into_iter().map(|number| PReg::new(number, file));
        let registers: Vec<PReg> = unused.by_ref().take(count).collect();
        let (preferred, saved) = registers.split_at(count - dice.below(count + 1));
        let (env, index) = (&mut self.env, file as usize);
        env.preferred_regs_by_class[index] = preferred.iter().copied().collect();
        env.non_preferred_regs_by_class[index] = saved.iter().copied().collect();
        env.scratch_by_class[index] = unused.next().filter(|_| dice.chance(35));
        env.fixed_stack_slots.extend(unused.by_ref().take(dice.pick(&[0, 0, 0, 1, 3])));
        self.reserved.extend(unused.take(dice.pick(&[0, 0, 1, 2])));
        self.slot_sizes[index] = dice.pick(&[1, 1, 2, 4]);
        self.kinds.push(Kind { file, registers, width: 1, slot_size: self.slot_sizes[index] });
    }
}
