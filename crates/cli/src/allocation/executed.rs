//! What an allocation executes in one run of a program.

use std::ops::Add;

/// Exact dynamic counts for a function or a whole input.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Executed {
    /// VCode instructions without unconditional jumps: the same for every allocator.
    pub instructions: u64,
    /// Copies between registers.
    pub moves: u64,
    /// Stores to spill slots.
    pub spills: u64,
    /// Loads from spill slots.
    pub reloads: u64,
    /// Operands that an instruction takes straight from a slot.
    pub stack_operands: u64,
    /// Saves and restores: two for each saved register and call of the function.
    pub callee_saves: u64,
    /// Runs of blocks that only jump and that hold an edit.
    pub jumps: u64,
}

impl Executed {
    /// Short names for the [`parts`](Self::parts).
    pub const PARTS: [&str; 6] = ["moves", "spills", "reloads", "stack-ops", "saves", "jumps"];

    /// The counts that depend on the allocator.
    pub fn parts(&self) -> [u64; 6] {
        [self.moves, self.spills, self.reloads, self.stack_operands, self.callee_saves, self.jumps]
    }

    /// The sum of the parts.
    pub fn overhead(&self) -> u64 {
        self.parts().into_iter().fold(0, u64::saturating_add)
    }

    /// `count` for each 100 instructions.
    pub fn per_hundred(&self, count: u64) -> f64 {
        100.0 * count as f64 / self.instructions.max(1) as f64
    }
}

impl Add for Executed {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let sum = |count: fn(&Self) -> u64| count(&self).saturating_add(count(&other));
        Self {
            instructions: sum(|own| own.instructions),
            moves: sum(|own| own.moves),
            spills: sum(|own| own.spills),
            reloads: sum(|own| own.reloads),
            stack_operands: sum(|own| own.stack_operands),
            callee_saves: sum(|own| own.callee_saves),
            jumps: sum(|own| own.jumps),
        }
    }
}
