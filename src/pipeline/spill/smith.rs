//! Judges an instruction's pressure by squeeze, as the thesis does, not by solving its puzzle.

use super::Spiller;
use crate::machine::Machine;
use crate::machine::puzzle::Puzzle;
use crate::options::Pressure;
use crate::research::squeeze::{ClassTree, Component};

pub(super) struct Smith {
    may_fuse: bool,
    component: Component,
}

impl Smith {
    /// A puzzle that passes has a solution; one that fails may have one too.
    #[inline(never)]
    pub fn passes(&mut self, puzzle: &Puzzle, machine: &Machine, file: usize) -> bool {
        self.component.load(puzzle);
        self.component.simplify(ClassTree::of(machine, file), self.may_fuse)
    }
}

impl Spiller {
    /// Chooses the test that decides whether the values at an instruction fit.
    pub fn judge_by(&mut self, test: Pressure) {
        self.walk.pressure.smith = (test != Pressure::Puzzle).then(|| Smith {
            may_fuse: test == Pressure::Merging,
            component: Component::default(),
        });
    }
}
