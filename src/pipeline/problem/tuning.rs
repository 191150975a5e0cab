//! Every price that the heuristics rest on. `effort=high` tries others for some in `Tuning`.
//!
//! The unit of cost is one edit that runs once for each call of the function, and the unit of distance
//! is a *tick*, one instruction. The figures were fitted to the suite's tuning half, where a change of
//! any one by half moves the executed overhead by two percent or less.

/// How often a loop is taken to run each time it is entered.
pub(crate) const TRIPS: f32 = 8.0;
/// The odds of an edge that leaves a loop, against 1 for an edge that nothing speaks against. That is
/// likelier than `TRIPS` implies, since many loops end after a trip or two.
pub(crate) const EXIT_ODDS: f32 = 0.25;
/// The odds of an edge to a block that calls.
pub(crate) const CALL_ODDS: f32 = 0.25;
/// The odds of an edge to a slow path, which calls and at once rejoins. It then runs less than once
/// for each entry to its loop, so values are spilled round the call, and not round the loop.
pub(crate) const SLOW_PATH_ODDS: f32 = 0.1;
/// An edge that passes arguments continues a computation; one that passes none often abandons it.
pub(crate) const ARGUMENT_ODDS: f32 = 1.5;
/// A two-way branch that skips more than `FAR_BLOCKS` mostly gives up on what they do.
pub(crate) const FAR_ODDS: f32 = 0.35;
pub(crate) const FAR_BLOCKS: usize = 8;
/// The odds of an edge to an exception handler, or to a block that the client calls cold.
pub(crate) const COLD_ODDS: f32 = 0.01;

/// Ticks in which the urgency of a use halves.
pub(crate) const HALF_LIFE: u32 = 64;
/// Ticks added for leaving a loop, so that its own values come first (Braun and Hack, 2009).
pub(crate) const LOOP_EXIT_TICKS: u32 = 16 * HALF_LIFE;

/// The save and the restore of a callee-saved register.
pub(crate) const CALLEE_SAVE_PRICE: f32 = 2.0;
/// Against that price, the size of an edit costs this much for each instruction of its function. The
/// larger a function, the less often it tends to be called, and the more its size counts.
pub(crate) const SIZE_COST_PER_INST: f32 = 0.01;
/// What a reload into a fixed register costs, relative to any other. It often stands in for a move.
pub(crate) const FIXED_USE_PRICE: f32 = 0.5;
/// Evicting a value that a tie has just overwritten saves the move that kept it alive. This is the
/// cost of that move, as a share of a reload.
pub(crate) const COPY_SHARE: f32 = 0.9;
/// A store at the definition frees the register soonest, so it is a little cheaper and wins a tie.
pub(crate) const STORE_AT_DEFINITION: f32 = 0.95;

/// Looking for a split takes time for each block of the web. So it is done only for a move that runs
/// on about every call of the function, and in a web short enough for one move to matter.
pub(crate) const WORTH_SPLITTING: f32 = 1.25;
pub(crate) const LONGEST_SPLIT: usize = 1000;
/// Copy motion takes as long in a cold block as in a hot one, so it leaves out those below this frequency.
pub(crate) const WORTH_MOVING: f32 = 0.05;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Tuning {
    /// The cost of an edit that seems never to run. It stands for its size, and for doubt: real
    /// branches are less even than estimated.
    pub size_cost: f32,
    /// The share of a jump that an edit pays for, in a block that would otherwise be empty.
    pub jump_price: f32,
    /// The extra cost of an edge's move whose destination another move still reads. It cannot be
    /// hoisted until that one is.
    pub waiting_price: f32,
    /// Ticks of a call, beyond its own one.
    pub call_ticks: u32,
    /// Ticks by which a use in a fixed register counts as later. It often takes a copy anyway, and
    /// a load is as short.
    pub fixed_use_ticks: u32,
    /// The most callee-saved registers that carry values across calls, whatever they seem to be worth.
    pub callee_save_limit: u32,
    /// What a victim's store costs, relative to its reload. Each is one instruction, but a value that
    /// changes round a loop is stored on every trip, and an invariant only once.
    pub store_weight: f32,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            size_cost: 0.4,
            jump_price: 0.25,
            waiting_price: 0.4,
            call_ticks: 32,
            fixed_use_ticks: 192,
            callee_save_limit: u32::MAX,
            store_weight: 5.0,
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
