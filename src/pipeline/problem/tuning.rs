//! The guesses that the heuristics rest on. `effort=high` tries others for each function.

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Tuning {
    /// The cost of an edit that seems never to run, beside one that runs once for each call of the
    /// function. It stands for its size, and for doubt: real branches are less even than estimated.
    pub size_cost: f32,
    /// Ticks by which a fixed use counts as later. It takes a copy anyway, and a load is as short.
    pub fixed_use_ticks: u32,
    /// What a reload on an edge costs beside one at a use. It may need a jump of its own, and moves
    /// to clear its register.
    pub edge_load_price: f32,
    /// The summed cost of the calls that a callee-saved register must carry values across, to be
    /// worth its save and restore.
    pub callee_save_price: f32,
    /// In a loop that calls on every trip, the chance of a use before a call that earns a seat.
    pub header_threshold: f32,
    /// At a join, how far a use beyond a call or a loop's exit counts towards a seat.
    pub optimism: f32,
    /// How often a victim's distance is halved if it would have to be stored.
    pub store_halvings: u32,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            size_cost: 0.15,
            fixed_use_ticks: 384,
            edge_load_price: 2.0,
            callee_save_price: 0.85,
            header_threshold: 0.5,
            optimism: 0.0,
            store_halvings: 2,
        }
    }
}

impl Tuning {
    /// Whether the analysis comes out the same with both.
    pub fn analyses_like(&self, other: &Self) -> bool {
        (self.size_cost, self.fixed_use_ticks) == (other.size_cost, other.fixed_use_ticks)
    }
}
