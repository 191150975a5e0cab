//! Estimates how often each block runs, from the shape of the code alone.
//!
//! Each edge of a branch gets *odds* against its siblings, by the rules of `odds`. Frequencies then
//! flow forward from the entry, and a loop's header multiplies what comes in by its trips.

use super::Flow;
use crate::pipeline::problem::{Block, BlockId, Edge, Problem};

/// How often a loop is taken to run each time it is entered.
const TRIPS: f32 = 10.0;
/// The odds were fitted to counted runs of real programs. An exit is likelier than `TRIPS` implies,
/// since many loops end after a trip or two.
const EXIT_ODDS: f32 = 0.25;
const CALL_ODDS: f32 = 0.75;
/// A block that calls and at once rejoins is mostly a slow path, such as one that grows a buffer.
const DETOUR_ODDS: f32 = 0.2;
/// An edge that passes arguments continues a computation; one that passes none often abandons it.
const ARGUMENT_ODDS: f32 = 2.0;
const COLD_ODDS: f32 = 0.01;
/// Bounds that keep sums of frequencies finite, and quotients defined.
const FREQUENCIES: (f32, f32) = (1e-6, 1e12);

impl Flow {
    /// Sets each block's frequency and each edge's chance.
    pub(super) fn weigh(&mut self, problem: &Problem) {
        self.chance.clear();
        if !problem.profile.blocks.is_empty() {
            return self.follow_profile(problem);
        }
        self.find_cold_blocks(problem);
        self.blocks[BlockId::new(0)].frequency = 1.0;
        for (id, block) in problem.blocks.ids().zip(problem.blocks.iter()) {
            let frequency = self.settle_frequency(id);
            self.pass_on(problem, block, frequency);
        }
    }

    fn follow_profile(&mut self, problem: &Problem) {
        let bounded = |frequency: &f32| frequency.clamp(FREQUENCIES.0, FREQUENCIES.1);
        for id in problem.blocks.ids() {
            self.blocks[id].frequency = bounded(&problem.profile.blocks[id]);
            let targets =
                problem.profile.targets[problem.blocks[id].successors].iter().map(bounded);
            let total: f32 = targets.clone().sum();
            self.chance.extend(targets.map(|frequency| frequency / total));
        }
    }

    /// A block is cold if the client says so, or if it can only end in a trap. A trap looks like a
    /// return without operands. So it is known beside a return that has some, and is guessed where a
    /// block that one branch leads to ends right after a call, as a panic does.
    fn find_cold_blocks(&mut self, problem: &Problem) {
        let is_bare = |block: &Block| problem.insts[block.insts.last()].operands.is_empty();
        let returns_values =
            problem.blocks.iter().any(|block| block.successors.is_empty() && !is_bare(block));
        let panics = |block: &Block| {
            block.predecessors.len() == 1
                && block.insts.iter().nth_back(1).is_some_and(|inst| problem.is_call(inst))
        };
        for id in problem.blocks.ids().rev() {
            let block = &problem.blocks[id];
            let ends_cold = match &problem.edges[block.successors] {
                [] => is_bare(block) && (returns_values || panics(block)),
                edges => edges.iter().all(|edge| self.blocks[edge.to].is_cold),
            };
            self.blocks[id].is_cold = block.cold || ends_cold;
        }
    }

    /// Divides a block's runs among its edges.
    fn pass_on(&mut self, problem: &Problem, block: &Block, frequency: f32) {
        let (edges, mut total) = (&problem.edges[block.successors], 0.0);
        for position in 0..edges.len() {
            let odds = if edges.len() == 1 { 1.0 } else { self.odds(problem, edges, position) };
            self.chance.push(odds);
            total += odds;
        }
        for (edge, chance) in edges.iter().zip(&mut self.chance[block.successors]) {
            *chance /= total;
            if !edge.is_backward() {
                self.blocks[edge.to].frequency += frequency * *chance;
            }
        }
    }

    /// The odds of one of a branch's edges, where 1 is for an edge that nothing speaks against.
    fn odds(&self, problem: &Problem, edges: &[Edge], position: usize) -> f32 {
        let edge = &edges[position];
        let (source, target) = (&problem.blocks[edge.from], &problem.blocks[edge.to]);
        // A call that branches returns along its last edge. The others lead to exception handlers.
        let is_handler = problem.is_call(source.insts.last()) && position + 1 < edges.len();
        let arrival = if edge.is_backward() { edge.to } else { self.blocks[edge.to].enclosing };
        if self.blocks[edge.to].is_cold || is_handler {
            return COLD_ODDS;
        }
        let mut odds = if arrival == self.loop_of(edge.from) { 1.0 } else { EXIT_ODDS };
        odds *= if edge.arguments.is_empty() { 1.0 } else { ARGUMENT_ODDS };
        if target.predecessors.len() == 1 {
            // A test that guards much code is usually passed.
            odds *= fourth_root(self.dominance.dominated_insts(edge.to));
            odds *= match (target.calls, target.successors.len()) {
                (0, _) => 1.0,
                (_, 1) => DETOUR_ODDS,
                _ => CALL_ODDS,
            };
        }
        odds
    }

    /// Turns what has come into a block along forward edges into its frequency.
    fn settle_frequency(&mut self, block: BlockId) -> f32 {
        let own = self.blocks[block];
        // Several exits of an inner loop can add up to more than went in.
        let ceiling = if own.enclosing.is_some() { self.frequency(own.enclosing) } else { 1.0 };
        let frequency = own.frequency.min(ceiling) * if own.is_header { TRIPS } else { 1.0 };
        self.blocks[block].frequency = frequency.clamp(FREQUENCIES.0, FREQUENCIES.1);
        self.frequency(block)
    }
}

/// To within a few percent: a positive float's bits are close to its logarithm.
fn fourth_root(count: u32) -> f32 {
    let one = 1f32.to_bits();
    f32::from_bits(one + ((count as f32).to_bits() - one) / 4)
}
