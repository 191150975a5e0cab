//! Chooses the values that are in registers when a block begins.

use super::Input;
use super::seats::Seat;
use crate::index::{Run, Table};
use crate::machine::puzzle::Puzzle;
use crate::pipeline::analysis::next_use::NextUse;
use crate::pipeline::problem::{BlockId, EdgeId, ListId, Problem, Value};
use alloc::vec::Vec;

/// Placements after which the values at an entry count as not fitting together.
const PACKING_STEPS: u32 = 256;

/// What was in registers at the end of each block so far.
#[derive(Default)]
pub(super) struct Exits {
    pub seats: Table<ListId, Seat>,
    pub runs: Table<BlockId, Run<ListId>>,
}

impl Exits {
    /// In order of value.
    #[inline]
    pub fn of(&self, block: BlockId) -> &[Seat] {
        &self.seats[self.runs[block]]
    }

    #[inline]
    pub fn find(&self, block: BlockId, value: Value) -> Option<&Seat> {
        self.of(block).iter().find(|seat| seat.value == value)
    }
}

/// How the forward edges into a join would supply one value.
#[derive(Clone, Copy, Default)]
struct Supply {
    /// Edges at whose source it is in a register, and their cost.
    edges: u32,
    held: f32,
}

#[derive(Default)]
pub(super) struct Entry {
    /// The choice for the current block.
    pub chosen: Vec<NextUse>,
    supplies: Table<Value, Supply>,
    /// How many values of each file a call leaves in registers.
    spared: [u32; 3],
    puzzle: Puzzle,
}

impl Entry {
    pub fn reset(&mut self, problem: &Problem, spared: [u32; 3]) {
        self.spared = spared;
        self.supplies.reset(problem.values.len(), Supply::default());
    }

    /// Leaves `chosen` in order of value.
    #[inline]
    pub fn choose(&mut self, input: Input<'_>, block: BlockId, exits: &Exits) {
        let problem = input.problem;
        self.chosen.clear();
        if problem.blocks[block].enters_in_memory || block.index() == 0 {
            return;
        }
        if let Some(guide) = &input.analysis.guide {
            return self.chosen.extend_from_slice(&guide.entries[block]);
        }
        match *problem.predecessors(block) {
            [edge] => self.inherit(input, edge, exits),
            _ => self.weigh(input, block, exits),
        }
        self.fit(input, block);
    }

    /// With one predecessor, whatever is in a register stays there.
    #[inline]
    fn inherit(&mut self, input: Input<'_>, edge: EdgeId, exits: &Exits) {
        let (problem, liveness) = (input.problem, &input.analysis.liveness);
        let (from, to) = (problem.edges[edge].from, problem.edges[edge].to);
        let mut live = liveness.live_in(to);
        for seat in exits.of(from) {
            live = &live[live.partition_point(|outlook| outlook.value < seat.value)..];
            self.chosen.extend(live.first().filter(|outlook| outlook.value == seat.value));
        }
        for (parameter, argument) in problem.bindings(edge) {
            if !liveness.is_far(parameter) && exits.find(from, argument).is_some() {
                self.chosen.push(*liveness.parameter(parameter));
            }
        }
    }

    /// At a join, a value is worth reloading on the edges that lack it if they are rarer than its
    /// use. A loop header wants whatever the loop uses.
    fn weigh(&mut self, input: Input<'_>, block: BlockId, exits: &Exits) {
        let (problem, analysis) = (input.problem, input.analysis);
        let forward =
            problem.predecessors(block).iter().filter(|&&edge| !problem.edges[edge].is_backward());
        let mut whole = Supply::default();
        for &edge in forward.clone() {
            let (from, cost) = (problem.edges[edge].from, analysis.flow.edge_cost(problem, edge));
            let add = |supply: &mut Supply| {
                *supply = Supply { edges: supply.edges + 1, held: supply.held + cost }
            };
            add(&mut whole);
            exits.of(from).iter().for_each(|seat| add(&mut self.supplies[seat.value]));
            for (parameter, argument) in problem.bindings(edge) {
                if exits.find(from, argument).is_some() {
                    add(&mut self.supplies[parameter]);
                }
            }
        }
        let (place, tuning) = (analysis.flow.blocks[block], problem.tuning);
        let wants = |outlook: &NextUse, supply: Supply, saves: f32| {
            let chance = outlook.chance_before_call() + tuning.optimism * outlook.urgency;
            let gain = saves + chance.min(1.0) * analysis.flow.cost(block);
            supply.edges == whole.edges
                || (place.is_header && outlook.depth >= place.depth)
                || (supply.edges > 0 && (whole.held - supply.held) * tuning.edge_load_price < gain)
        };
        let live = analysis.liveness.live_in(block).iter();
        self.chosen
            .extend(live.filter(|outlook| wants(outlook, self.supplies[outlook.value], 0.0)));
        for parameter in problem.blocks[block].parameters.iter() {
            let (outlook, supply) = (
                analysis.liveness.parameter(parameter),
                core::mem::take(&mut self.supplies[parameter]),
            );
            let is_open = outlook.value.is_some() && !analysis.liveness.is_far(parameter);
            if is_open && wants(outlook, supply, supply.held) {
                self.chosen.push(*outlook);
            }
        }
        for &edge in forward {
            exits
                .of(problem.edges[edge].from)
                .iter()
                .for_each(|seat| self.supplies[seat.value] = Supply::default());
        }
    }

    /// Drops the values whose uses are furthest, until the rest fit.
    #[inline]
    fn fit(&mut self, input: Input<'_>, block: BlockId) {
        let machine = &input.problem.machine;
        let capacity = machine.files.map(|file| file.allocatable.count_ones());
        let mut counts = [0; 3];
        self.chosen.iter().for_each(|outlook| counts[usize::from(outlook.file)] += 1);
        let place = input.analysis.flow.blocks[block];
        // Of the values that calls would evict before their use, seat hardly more than calls spare.
        let threshold = if place.is_header {
            place.calls.min(1.0) * input.problem.tuning.header_threshold
        } else {
            0.0
        };
        if threshold == 0.0 && !machine.aliased && (0..3).all(|file| counts[file] <= capacity[file])
        {
            return;
        }
        let depth = place.depth;
        self.chosen.sort_unstable_by_key(|outlook| (outlook.distance(depth), outlook.value));
        counts = [0; 3];
        self.chosen.retain(|outlook| {
            let file = usize::from(outlook.file);
            counts[file] += 1;
            let is_timely = outlook.chance_before_call() >= threshold;
            counts[file] <= capacity[file] && (is_timely || counts[file] <= self.spared[file] + 1)
        });
        if machine.aliased {
            (0..3).for_each(|file| self.pack(input.problem, file));
        }
        self.chosen.sort_unstable_by_key(|outlook| outlook.value);
    }

    fn pack(&mut self, problem: &Problem, file: u8) {
        while let Some(last) = self.chosen.iter().rposition(|outlook| outlook.file == file) {
            self.puzzle.clear();
            for outlook in self.chosen.iter().filter(|outlook| outlook.file == file) {
                self.puzzle.add_resting(problem.class_of(outlook.value));
            }
            if self.puzzle.solve(false, PACKING_STEPS) {
                return;
            }
            self.chosen.remove(last);
        }
    }
}
