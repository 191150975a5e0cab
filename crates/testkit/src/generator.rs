//! What the generators of functions and of instructions share.

use crate::{Case, Dice};
use regalloc2::VReg;

/// How often, in percent, one function does each thing. Many rates are zero in any one function, so
/// that rare features also appear without the others in their way.
pub(crate) struct Style {
    pub fixed: usize,
    pub limit: usize,
    pub any: usize,
    pub stack: usize,
    /// Of late uses and early defs.
    pub unusual_position: usize,
    pub ties: usize,
    pub clobbers: usize,
    pub calls: usize,
    /// Of instructions that take as many registers as they can get.
    pub crowded: usize,
    /// Of operands that repeat an earlier one's value.
    pub repeats: usize,
    /// Of uses that reach far back, which is what makes pressure.
    pub distant: usize,
}

impl Style {
    pub fn random(dice: &mut Dice) -> Self {
        Self {
            fixed: dice.pick(&[0, 5, 20, 50]),
            limit: dice.pick(&[0, 0, 10, 40]),
            any: dice.pick(&[0, 10, 30]),
            stack: dice.pick(&[0, 0, 5, 15]),
            unusual_position: dice.pick(&[0, 10, 35]),
            ties: dice.pick(&[0, 20, 60]),
            clobbers: dice.pick(&[0, 0, 10, 30]),
            calls: dice.pick(&[0, 5, 20]),
            crowded: dice.pick(&[0, 3, 25]),
            repeats: dice.pick(&[0, 5, 25]),
            distant: dice.pick(&[10, 40, 90]),
        }
    }
}

pub(crate) struct Generator<'a, 'b> {
    pub dice: &'a mut Dice<'b>,
    pub style: Style,
    pub case: Case,
    /// The values whose definitions dominate the current point, oldest first.
    pub visible: Vec<VReg>,
}

impl Generator<'_, '_> {
    pub fn new_value(&mut self, kind: usize) -> VReg {
        self.case.kinds.push(kind);
        VReg::new(self.case.kinds.len() - 1, self.case.target.kinds[kind].file)
    }

    pub fn random_kind(&mut self) -> usize {
        self.dice.below(self.case.target.kinds.len())
    }

    pub fn kind_of(&self, value: VReg) -> usize {
        self.case.kinds[value.vreg()]
    }

    /// One of `values`; unless the use is a distant one, among the last few.
    pub fn pick_value(&mut self, values: &[VReg]) -> Option<VReg> {
        let reach = if self.dice.chance(self.style.distant) { values.len() } else { 4 };
        let reach = reach.min(values.len());
        (reach > 0).then(|| values[values.len() - 1 - self.dice.below(reach)])
    }
}
