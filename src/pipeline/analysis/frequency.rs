//! Estimates how often each block runs, from the shape of the code alone.
//!
//! Each edge of a branch gets *odds* against its siblings, by the rules of `odds`. Frequencies then
//! flow forward from the entry, and a loop's header multiplies what comes in by its trips. That takes
//! one pass, where solving for the backward edges would take several and be no less of a guess.
//! Counts from the client, if there are any, replace both the odds and the frequencies.

use super::Flow;
use crate::heuristics::Heuristic;
use crate::pipeline::problem::tuning::{
    ARGUMENT_ODDS, CALL_ODDS, COLD_ODDS, EXIT_ODDS, FAR_BLOCKS, FAR_ODDS, SLOW_PATH_ODDS, TRIPS,
};
use crate::pipeline::problem::{Block, BlockId, Edge, Problem};

/// Bounds that keep sums of frequencies finite, and quotients defined.
const FREQUENCIES: (f32, f32) = (1e-6, 1e12);

impl Flow {
    /// Sets each block's depth and frequency, and each edge's chance and cost.
    pub(super) fn weigh(&mut self, problem: &Problem) {
        let (profile, tuning) = (&problem.profile, &problem.tuning);
        self.chance.clear();
        self.edge_costs.clear();
        self.size_cost = tuning.size_cost;
        self.blocks[BlockId::new(0)].frequency = 1.0;
        for (id, block) in problem.blocks.ids().zip(problem.blocks.iter()) {
            let estimate = self.settle_block(id);
            let frequency = bounded(profile.blocks.get(id.index()).copied().unwrap_or(estimate));
            self.blocks[id].frequency = frequency;
            self.divide_among_edges(problem, block);
            for edge in block.successors.iter() {
                let (runs, target) = (frequency * self.chance[edge], problem.edges[edge].to);
                let costs_jump = problem.moves_cost_a_jump(edge) && Heuristic::JumpPrice.applies();
                let price = if costs_jump { tuning.jump_price } else { 0.0 };
                self.edge_costs.push((runs + tuning.size_cost) * (1.0 + price));
                if target > id {
                    self.blocks[target].frequency += runs;
                }
            }
        }
    }

    /// Sets a block's depth, and turns what has come in along forward edges into its frequency.
    fn settle_block(&mut self, block: BlockId) -> f32 {
        let own = self.blocks[block];
        let outer = self.blocks.get(own.enclosing.index());
        let (depth, ceiling) = outer.map_or((0, 1.0), |header| (header.depth, header.frequency));
        self.blocks[block].depth = depth.saturating_add(own.is_header.into());
        // The cases of a switch are there to be run, so a loop round one makes as many trips. With fewer,
        // an edit in each case would seem dearer, by its size alone, than one in the dispatch.
        let cases = own.widest_branch as f32;

        let trips = if cases > TRIPS && Heuristic::SwitchTrips.applies() { cases } else { TRIPS };
        // Several exits of an inner loop can add up to more than went in.
        own.frequency.min(ceiling) * if own.is_header { trips } else { 1.0 }
    }

    /// Adds the chances of a block's edges.
    fn divide_among_edges(&mut self, problem: &Problem, block: &Block) {
        let (edges, mut total) = (&problem.edges[block.successors], 0.0);
        for (position, edge) in block.successors.iter().enumerate() {
            let odds = match problem.profile.targets.get(edge.index()) {
                _ if edges.len() == 1 => 1.0,
                Some(&counted) => bounded(counted),
                None => self.odds(problem, edges, position),
            };
            self.chance.push(odds);
            total += odds;
        }
        self.chance[block.successors].iter_mut().for_each(|chance| *chance /= total);
    }

    /// The odds of one of a branch's edges, where 1 is for an edge that nothing speaks against.
    fn odds(&self, problem: &Problem, edges: &[Edge], position: usize) -> f32 {
        let edge = &edges[position];
        let (source, target) = (&problem.blocks[edge.from], &problem.blocks[edge.to]);
        // A call that branches returns along its last edge. The others lead to exception handlers.
        let is_handler = problem.is_call(source.insts.last()) && position + 1 < edges.len();
        let arrival = if edge.is_backward() { edge.to } else { self.blocks[edge.to].enclosing };
        if target.cold || is_handler {
            return COLD_ODDS;
        }
        let is_far = edges.len() == 2 && edge.to.index() > edge.from.index() + FAR_BLOCKS;
        let call_odds =
            if edges.len() == 2 && is_slow_path(target) { SLOW_PATH_ODDS } else { CALL_ODDS };
        let rules = [
            (arrival != self.loop_of(edge.from), EXIT_ODDS),
            (!edge.arguments.is_empty() && Heuristic::ArgumentOdds.applies(), ARGUMENT_ODDS),
            (target.calls > 0 && !edge.is_backward() && Heuristic::CallOdds.applies(), call_odds),
            (is_far && Heuristic::FarOdds.applies(), FAR_ODDS),
        ];
        rules.into_iter().map(|(holds, odds)| if holds { odds } else { 1.0 }).product()
    }
}

/// A block that one branch leads to, and that calls and at once rejoins: one that grows a buffer, say.
pub(super) fn is_slow_path(block: &Block) -> bool {
    block.calls > 0 && block.predecessors.len() == 1 && block.successors.len() == 1
}

fn bounded(frequency: f32) -> f32 {
    frequency.clamp(FREQUENCIES.0, FREQUENCIES.1)
}
