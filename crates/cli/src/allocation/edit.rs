//! Tells moves, spills and reloads apart.

use regalloc2::{Edit, MachineEnv};

/// What an edit does.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum EditKind {
    /// From a register to a register.
    Move,
    /// From a register to the stack.
    Spill,
    /// From the stack.
    Reload,
}

impl EditKind {
    /// The kind of `edit`. A fixed stack slot of `env` has a register's number, but is on the stack.
    pub fn of(edit: &Edit, env: &MachineEnv) -> Self {
        let Edit::Move { from, to } = *edit;
        let fixed = &env.fixed_stack_slots;
        match [from, to].map(|end| end.as_reg().is_none_or(|unit| fixed.contains(&unit))) {
            [false, false] => Self::Move,
            [false, true] => Self::Spill,
            [true, _] => Self::Reload,
        }
    }

    /// Its name in a listing.
    pub fn word(self) -> &'static str {
        match self {
            Self::Move => "move",
            Self::Spill => "spill",
            Self::Reload => "reload",
        }
    }
}
