//! Chooses the register set at a join.
//!
//! It errs on the side of registers. A value that some edge would have to load is only *tentative*:
//! placement sends it back to memory if that turns out cheaper. The reverse cannot be done, since
//! there may be no register left by then.

use super::borders::{Exits, find};
use super::register_set::Occupant;
use super::victims::{eviction_cost, store_cost};
use super::{Input, Residence, SegmentId, Walked};
use crate::index::Table;
use crate::machine::puzzle::Puzzle;
use crate::pipeline::analysis::next_use::{LOOP_EXIT_TICKS, distance, urgency_after};
use crate::pipeline::analysis::{Owners, columns_in};
use crate::pipeline::problem::{BlockId, Value};
use alloc::vec::Vec;

/// Placements after which the values at an entry count as not fitting together.
const PACKING_STEPS: u32 = 256;
/// How far the loads on edges count against a candidate. Less than wholly: placement can undo a
/// wrong yes, but not a wrong no.
const EDGE_LOAD_SHARE: f32 = 0.6;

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
    /// The lower, the better its claim.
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
    /// How many values a call leaves in registers.
    spared: usize,
    owners: Owners,
    puzzle: Puzzle,
}

impl Choice {
    pub fn reset(&mut self, Input { problem, analysis, .. }: Input<'_>, spared: u32) {
        self.spared = spared as usize;
        self.positions.resize(problem.values.len(), 0);
        self.owners.start(&analysis.liveness.columns);
    }

    pub fn choose(
        &mut self,
        input: Input<'_>,
        block: BlockId,
        exits: &Exits,
        (walked, residence): (&Walked, &Residence),
    ) {
        let Input { problem, analysis, policy, .. } = input;
        self.candidates.clear();
        let (edges, cost) = self.gather(input, block, exits, (walked, residence));
        let prescribed = policy.and_then(|policy| policy.entries(block));
        let is_header = analysis.flow.blocks[block].is_header;
        if let Some(values) = prescribed {
            for &value in values.iter().filter(|&&value| problem.values[value].file == input.file) {
                self.candidate(value);
            }
        } else if is_header {
            self.add_values_of_loop(input, block);
        }
        let (offered, is_open) = (self.candidates.len(), !problem.blocks[block].enters_in_memory);
        self.candidates.retain_mut(|candidate| {
            let Occupant { value, segment, is_dirty, .. } = &mut candidate.occupant;
            let is_parameter = *value >= problem.blocks[block].parameters.start;
            let is_everywhere = candidate.edges == edges;
            if is_header || is_parameter || !is_everywhere {
                *segment = SegmentId::NONE;
            }
            // An edge that has no register for a parameter may still have to write its slot.
            *is_dirty |= is_parameter;
            candidate.is_tentative =
                prescribed.is_none() && (candidate.is_tentative || is_header || !is_everywhere);
            is_open
                && match prescribed {
                    Some(values) => values.contains(value),
                    None => {
                        policy.is_none_or(|policy| policy.admits(*value))
                            && (is_parameter || !is_doomed(input, block, *value))
                            && (is_everywhere || is_promising(input, block, candidate, cost))
                    }
                }
        });
        self.fit(input, block, walked);
        self.has_dropped = self.candidates.len() < offered;
    }

    /// Lists what the forward edges bring in registers. Returns their number and their cost.
    #[inline]
    fn gather(
        &mut self,
        input: Input<'_>,
        block: BlockId,
        exits: &Exits,
        (walked, residence): (&Walked, &Residence),
    ) -> (u32, f32) {
        let Input { problem, analysis, .. } = input;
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
                } else {
                    let store = store_cost(input, walked, source.value, cost);
                    candidate.stores += if source.is_dirty { store } else { 0.0 };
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

    #[inline]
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

    /// A loop is worth loading its values for, though no edge has them in registers.
    fn add_values_of_loop(&mut self, input: Input<'_>, header: BlockId) {
        let Input { problem, analysis, file, .. } = input;
        let mut owners = core::mem::take(&mut self.owners);
        owners.advance(&analysis.liveness.columns, header);
        let words = analysis.liveness.live_in(header).iter().enumerate();
        let live = words
            .flat_map(|(index, &word)| columns_in(index, word))
            .take_while(|&column| column < analysis.next_uses.row(header).len());
        let parameters =
            problem.blocks[header].parameters.iter().filter(|&value| problem.values[value].used);
        for value in live.map(|column| owners.values[column]).chain(parameters) {
            if problem.values[value].file == file && is_used_in_loop(urgency(input, header, value))
            {
                self.candidate(value);
            }
        }
        self.owners = owners;
        // A parameter that a trip copies into costs a store on every trip if it is in memory.
        for &edge in
            problem.predecessors(header).iter().filter(|&&edge| problem.edges[edge].is_backward())
        {
            for (parameter, argument) in problem.bindings(edge) {
                if problem.values[parameter].file == file
                    && !analysis.congruence.are_congruent(parameter, argument)
                {
                    self.candidate(parameter).stores += analysis.flow.edge_cost(edge);
                }
            }
        }
    }

    /// Drops the candidates that make the best victims, until the rest fit.
    #[inline]
    fn fit(&mut self, input: Input<'_>, block: BlockId, walked: &Walked) {
        let problem = input.problem;
        let capacity =
            problem.machine.files[usize::from(input.file)].allocatable.count_ones() as usize;
        let place = &input.analysis.flow.blocks[block];
        // Without next uses no value lives across a call, so calls evict nothing.
        let has_next_uses = !input.analysis.next_uses.row(block).is_empty();
        let is_calling_loop = place.is_header
            && place.calls > 0.0
            && has_next_uses
            && self.candidates.len() > self.spared;
        if self.candidates.len() <= capacity && !problem.machine.aliased && !is_calling_loop {
            return;
        }
        for Candidate { occupant, rank, .. } in &mut self.candidates {
            let cost = eviction_cost(input, walked, block, occupant.value, occupant.is_dirty);
            *rank = distance(urgency(input, block, occupant.value)) as f32 / cost;
        }
        self.candidates
            .sort_unstable_by_key(|candidate| (candidate.rank.to_bits(), candidate.occupant.value));
        self.candidates.truncate(capacity);
        if is_calling_loop && input.policy.is_none() {
            // Beyond the registers that calls spare, a value would only push a better one out of those,
            // unless it is used before a call evicts it.
            let after_a_call = urgency_after(problem.tuning.call_ticks);
            let (least, mut count) = (place.calls.min(1.0) * after_a_call, 0);
            self.candidates.retain(|candidate| {
                count += 1;
                count <= self.spared || urgency(input, block, candidate.occupant.value) >= least
            });
        }
        while problem.machine.aliased && !self.packs(input) {
            self.candidates.pop();
        }
    }

    fn packs(&mut self, input: Input<'_>) -> bool {
        self.puzzle.clear();
        for candidate in &self.candidates {
            self.puzzle.add_resting(input.problem.class_of(candidate.occupant.value));
        }
        self.puzzle.solve(false, PACKING_STEPS)
    }
}

/// Whether a value that some edges lack may be worth loading on them. That costs those edges. It
/// saves the stores on the others, and a reload if the value is used before it is evicted, the
/// chance of which is about its urgency.
#[inline]
fn is_promising(input: Input<'_>, block: BlockId, candidate: &Candidate, all_edges: f32) -> bool {
    let (flow, urgency) = (&input.analysis.flow, urgency(input, block, candidate.occupant.value));
    let gain = candidate.stores + urgency.max(input.problem.tuning.optimism) * flow.cost(block);
    (flow.blocks[block].is_header && is_used_in_loop(urgency))
        || EDGE_LOAD_SHARE * (all_edges - candidate.held) < gain
}

/// Whether a loop has no use for a value, and enough of its own to fill every register.
#[inline]
fn is_doomed(input: Input<'_>, block: BlockId, value: Value) -> bool {
    let (Input { problem, analysis, .. }, file) = (input, usize::from(input.file));
    analysis.flow.blocks[block].is_header
        && analysis.uses.growth[block][file] > problem.machine.files[file].allocatable.count_ones()
        && !is_used_in_loop(urgency(input, block, value))
}

/// Any use beyond the loop's exit is less urgent than this.
#[inline]
fn is_used_in_loop(urgency: f32) -> bool {
    urgency > urgency_after(LOOP_EXIT_TICKS)
}

/// How soon a value that is live at the head of `block` is needed.
#[inline]
fn urgency(Input { problem, analysis, .. }: Input<'_>, block: BlockId, value: Value) -> f32 {
    if value >= problem.blocks[block].parameters.start {
        return analysis.next_uses.of_parameter(value);
    }
    let column = analysis.liveness.columns.of(value);
    analysis.next_uses.row(block).get(column.index()).copied().unwrap_or(0.0)
}
