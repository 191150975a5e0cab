//! Chooses the register set at a join.
//!
//! A value that every forward edge brings in a register is kept. Any other is kept if what that spares
//! outweighs loading it on the edges that lack it. At a loop's header the values that the loop uses
//! are candidates too, even if no edge brings them, and the same rule decides.
//!
//! The backward edges are not known yet, and the chance of a use is a guess. So the choice is only
//! *tentative*: placement sends a value back to memory if that turns out cheaper. The reverse cannot be
//! done, since there may be no register left by then.

use super::borders::{Exits, find};
use super::register_set::Occupant;
use super::victims::{eviction_cost, store_cost};
use super::{FileContext, Residence, SegmentId, Walked};
use crate::heuristics::Heuristic;
use crate::index::Table;
use crate::machine::puzzle::Puzzle;
use crate::pipeline::analysis::next_use::{distance, urgency_after};
use crate::pipeline::analysis::{Owners, columns_in};
use crate::pipeline::problem::tuning::LOOP_EXIT_TICKS;
use crate::pipeline::problem::{BlockId, Value};
use alloc::vec::Vec;

/// Search steps after which the values at an entry count as not fitting together.
const PACKING_STEPS: u32 = 256;

/// A value that might be in a register at the join, and what the forward edges bring of it.
#[derive(Clone, Copy)]
pub(super) struct Candidate {
    /// Its segment is `NONE` unless every edge brings the value in the same one.
    pub occupant: Occupant,
    pub is_tentative: bool,
    /// The edges at whose source it is in a register, and their cost.
    edges: u32,
    held: f32,
    /// What those edges would pay to store it.
    stores: f32,
    /// Its merit as a victim. If not all fit, the highest are dropped.
    rank: f32,
}

#[derive(Default)]
pub(super) struct Choice {
    /// After `choose`, the chosen ones.
    pub candidates: Vec<Candidate>,
    /// Some value that was in a register is not chosen, though it is live.
    pub has_dropped: bool,
    /// Right only for the candidates, so it is never cleared.
    positions: Table<Value, u32>,
    owners: Owners,
    puzzle: Puzzle,
}

impl Choice {
    pub fn reset(&mut self, FileContext { problem, analysis, .. }: FileContext<'_>) {
        self.positions.resize(problem.values.len(), 0);
        self.owners.start(&analysis.liveness.columns);
    }

    pub fn choose(
        &mut self,
        context: FileContext<'_>,
        block: BlockId,
        exits: &Exits,
        (walked, residence): (&Walked, &Residence),
    ) {
        let FileContext { problem, analysis, policy, .. } = context;
        self.candidates.clear();
        let (edges, cost) = self.gather(context, block, exits, (walked, residence));
        let prescribed = policy.and_then(|policy| policy.entries(block));
        let is_header = analysis.flow.blocks[block].is_header;
        if let Some(values) = prescribed {
            for &value in values.iter().filter(|&&value| problem.values[value].file == context.file)
            {
                self.candidate(value);
            }
        } else if is_header && Heuristic::LoadBeforeLoops.applies() {
            self.add_values_of_loop(context, block);
        }
        let offered = self.candidates.len();
        self.candidates.retain_mut(|candidate| {
            let (value, is_everywhere) = (candidate.occupant.value, candidate.edges == edges);
            let is_parameter = value >= problem.blocks[block].parameters.start;
            if is_header || is_parameter || !is_everywhere {
                candidate.occupant.segment = SegmentId::NONE;
            }
            // An edge that has no register for a parameter may still have to write its slot.
            candidate.occupant.is_dirty |= is_parameter;
            candidate.is_tentative |= is_header || !is_everywhere;
            candidate.is_tentative &= prescribed.is_none();
            match prescribed {
                _ if problem.blocks[block].enters_in_memory => false,
                Some(values) => values.contains(&value),
                None if policy.is_some_and(|policy| !policy.admits(value)) => false,
                None => is_everywhere || is_worth_loading(context, block, candidate, cost),
            }
        });
        self.fit(context, block, walked);
        self.has_dropped = self.candidates.len() < offered;
        log::trace!("{block:?} begins with {} of {offered} candidates", self.candidates.len());
    }

    /// Lists what the forward edges bring in registers. Returns their number and their cost.
    fn gather(
        &mut self,
        context: FileContext<'_>,
        block: BlockId,
        exits: &Exits,
        (walked, residence): (&Walked, &Residence),
    ) -> (u32, f32) {
        let FileContext { problem, analysis, .. } = context;
        let (mut edges, mut total) = (0, 0.0);
        for &edge in
            problem.predecessors(block).iter().filter(|&&edge| !problem.edges[edge].is_backward())
        {
            let (exit, cost) = (exits.of(problem.edges[edge].from), analysis.flow.edge_cost(edge));
            (edges, total) = (edges + 1, total + cost);
            let mut offer = |value: Value, source: &Occupant| {
                let candidate = self.candidate(value);
                let occupant = &mut candidate.occupant;
                let agrees = candidate.edges == 0 || occupant.segment == source.segment;
                occupant.segment = if agrees { source.segment } else { SegmentId::NONE };
                occupant.is_dirty |= source.is_dirty;
                occupant.is_unread |= source.is_unread;
                candidate.is_tentative |=
                    source.is_unread && residence.segments[source.segment].is_tentative;
                candidate.edges += 1;
                candidate.held += cost;
                if !analysis.congruence.are_congruent(source.value, value) {
                    candidate.stores += cost;
                } else if source.is_dirty {
                    candidate.stores += store_cost(context, walked, source.value, cost);
                }
            };
            for source in
                exit.iter().filter(|source| analysis.liveness.enters(problem, block, source.value))
            {
                offer(source.value, source);
            }
            for (parameter, argument) in problem.bindings(edge) {
                find(exit, argument).inspect(|source| offer(parameter, source));
            }
        }
        (edges, total)
    }

    fn candidate(&mut self, value: Value) -> &mut Candidate {
        let known = self.candidates.get(self.positions[value] as usize);
        if known.is_none_or(|candidate| candidate.occupant.value != value) {
            self.positions[value] = self.candidates.len() as u32;
            let occupant = Occupant { value, segment: SegmentId::NONE, ..Occupant::default() };
            self.candidates.push(Candidate {
                occupant,
                is_tentative: false,
                edges: 0,
                held: 0.0,
                stores: 0.0,
                rank: 0.0,
            });
        }
        &mut self.candidates[self.positions[value] as usize]
    }

    /// Lists the values that a loop uses, even if no edge has them in registers.
    fn add_values_of_loop(&mut self, context: FileContext<'_>, header: BlockId) {
        let FileContext { problem, analysis, file, .. } = context;
        let mut owners = core::mem::take(&mut self.owners);
        owners.advance(&analysis.liveness.columns, header);
        let words = analysis.liveness.live_in(header).iter().enumerate();
        let live = words
            .flat_map(|(index, &word)| columns_in(index, word))
            .take_while(|&column| column < analysis.next_uses.row(header).len());
        let parameters =
            problem.blocks[header].parameters.iter().filter(|&value| problem.values[value].used);
        for value in live.map(|column| owners.values[column]).chain(parameters) {
            if problem.values[value].file == file
                && is_used_in_loop(urgency(context, header, value))
            {
                self.candidate(value);
            }
        }
        self.owners = owners;
    }

    /// Drops the candidates that make the best victims, until the rest fit.
    fn fit(&mut self, context: FileContext<'_>, block: BlockId, walked: &Walked) {
        let problem = context.problem;
        let capacity =
            problem.machine.files[usize::from(context.file)].allocatable.count_ones() as usize;
        if self.candidates.len() <= capacity && !problem.machine.aliased {
            return;
        }
        for Candidate { occupant, rank, .. } in &mut self.candidates {
            let cost = eviction_cost(context, walked, block, occupant.value, occupant.is_dirty);
            *rank = distance(urgency(context, block, occupant.value)) as f32 / cost;
        }
        self.candidates
            .sort_unstable_by_key(|candidate| (candidate.rank.to_bits(), candidate.occupant.value));
        self.candidates.truncate(capacity);
        while problem.machine.aliased && !self.packs(context) {
            self.candidates.pop();
        }
    }

    fn packs(&mut self, context: FileContext<'_>) -> bool {
        self.puzzle.clear();
        for candidate in &self.candidates {
            self.puzzle.add_resting(context.problem.class_of(candidate.occupant.value));
        }
        self.puzzle.solve(false, PACKING_STEPS)
    }
}

/// Whether a value that some edges lack is worth loading on them. That costs those edges. It
/// saves the stores on the others, and a reload if the value is used before it is evicted, the
/// chance of which is about its urgency.
fn is_worth_loading(
    context: FileContext<'_>,
    block: BlockId,
    candidate: &Candidate,
    all_edges: f32,
) -> bool {
    let (flow, urgency) =
        (&context.analysis.flow, urgency(context, block, candidate.occupant.value));
    let gain = candidate.stores + urgency * flow.cost(block);
    all_edges - candidate.held < gain
}

/// Any use beyond the loop's exit is less urgent than this.
fn is_used_in_loop(urgency: f32) -> bool {
    urgency > urgency_after(LOOP_EXIT_TICKS)
}

/// How soon a value that is live at the head of `block` is needed.
fn urgency(
    FileContext { problem, analysis, .. }: FileContext<'_>,
    block: BlockId,
    value: Value,
) -> f32 {
    if value >= problem.blocks[block].parameters.start {
        return analysis.next_uses.of_parameter(value);
    }
    let column = analysis.liveness.columns.of(value);
    analysis.next_uses.row(block).get(column.index()).copied().unwrap_or(0.0)
}
