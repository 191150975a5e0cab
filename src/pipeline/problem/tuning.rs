//! The prices that the heuristics rest on. `effort=high` tries others for each function.
//!
//! The unit of cost is one edit that runs once for each call of the function.

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Tuning {
    /// The cost of an edit that seems never to run. It stands for its size, and for doubt: real
    /// branches are less even than estimated.
    pub size_cost: f32,
    /// The share of a jump that an edit pays for, in a block that would otherwise be empty.
    pub jump_price: f32,
    /// What a move on an edge costs extra if it must wait for its destination. It cannot leave the
    /// edge before the other does, and in a cycle it takes a temporary.
    pub waiting_price: f32,
    /// Ticks of a call, beyond its own one.
    pub call_ticks: u32,
    /// Ticks by which a use in a fixed register counts as later. It often takes a copy anyway, and
    /// a load is as short.
    pub fixed_use_ticks: u32,
    /// For the same reason, what a reload for such a use costs beside any other.
    pub fixed_use_price: f32,
    /// What the calls that a callee-saved register carries values across must cost together, for it
    /// to be worth its save and restore.
    pub callee_save_price: f32,
    /// The most callee-saved registers that carry values across calls, whatever they seem to be worth.
    pub callee_save_limit: u32,
    /// At a join, the least chance of a use that any value is credited with.
    pub optimism: f32,
    /// What a victim's store costs beside its reload. By count that is 1, but more does better on real
    /// programs: a value that changes round a loop is stored on every trip, and an invariant once.
    pub store_weight: f32,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            size_cost: 0.25,
            jump_price: 0.2,
            waiting_price: 0.25,
            call_ticks: 32,
            fixed_use_ticks: 64,
            fixed_use_price: 0.4,
            callee_save_price: 2.0,
            callee_save_limit: u32::MAX,
            optimism: 0.2,
            store_weight: 3.0,
        }
    }
}

impl Tuning {
    /// Whether the analysis comes out the same with both.
    pub fn analyses_like(&self, other: &Self) -> bool {
        let read = |tuning: &Self| {
            (tuning.size_cost, tuning.jump_price, tuning.call_ticks, tuning.fixed_use_ticks)
        };
        read(self) == read(other)
    }
}
