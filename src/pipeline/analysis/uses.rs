//! Goes through the instructions from the last, for next uses, live ranges and register pressure.
//!
//! A value's range is *open* while the pass is within it. It opens at a last use or at the end of a
//! block, and closes at the definition or at the head of a block. Between two blocks, only the values
//! on which their liveness rows differ are visited. The open range is kept as the value's first.

use super::liveness::columns_in;
use super::next_use::{LATER, NEVER, Time};
use super::ranges::Ranges;
use super::{Flow, Liveness, Owners};
use crate::index::{Run, Table};
use crate::pipeline::problem::{
    Block, BlockId, Budget, Constraint, InstId, Operand, OperandId, Point, Problem, Value,
};
use alloc::vec::Vec;
use core::hint::select_unpredictable;

/// The most live values of one file that are told apart.
pub(crate) const MAX_PRESSURE: usize = 32;
/// Ranges for each instruction and argument, after which they run on across holes. That is safe: it
/// only keeps some values from sharing a place.
const RANGES_PER_INST: usize = 16;

/// The instructions of a function of ordinary size.
const TYPICAL_SIZE: f32 = 100.0;

/// What the pass knows of one value.
#[derive(Clone, Copy)]
pub(super) struct State {
    /// The earliest instruction met so far that reads it, the time of that use, and of the next.
    /// Its range is open unless `time` is `NEVER`.
    inst: InstId,
    time: Time,
    after: Time,
}

/// For each count of live values, what the places with that count cost together.
#[derive(Clone, Copy)]
pub(crate) struct Histogram(pub [f32; MAX_PRESSURE + 1]);

impl Default for Histogram {
    fn default() -> Self {
        Self([0.0; MAX_PRESSURE + 1])
    }
}

impl Histogram {
    #[inline]
    fn add(&mut self, count: u32, cost: f32) {
        self.0[MAX_PRESSURE.min(count as usize)] += cost;
    }

    fn reaches(&self, count: u32) -> bool {
        self.0[MAX_PRESSURE.min(count as usize)..].iter().any(|&cost| cost > 0.0)
    }
}

#[derive(Default)]
pub(crate) struct Uses {
    /// When each operand's value is next used after its instruction.
    pub next: Table<OperandId, Time>,
    /// For each file, the calls by the values that live across them, and the blocks by the most values
    /// that are live in them at once.
    pub across_calls: [Histogram; 3],
    pub peaks: [Histogram; 3],
    /// The calls by frequency alone, and without the function's own arguments among the values.
    pub computed_across_calls: [Histogram; 3],
    /// For each block, a bit for each file in which it has an operand or a live value.
    files: Table<BlockId, u8>,
    /// For each loop header and file, how many more values are live at the loop's fullest than there.
    pub growth: Table<BlockId, [u32; 3]>,
    /// No value seems to be live where it is not.
    pub is_exact: bool,
    pub(super) states: Table<Value, State>,
    /// The columns with open ranges, how many ranges of each file are open, and the most that have been
    /// in this block. A fourth file that no operand has saves checking the index.
    open: Vec<u64>,
    counts: [u32; 4],
    peak: [u32; 4],
    owners: Owners,
}

impl Uses {
    /// Whether the later phases can pass over a block, as far as one file goes.
    #[inline]
    pub fn is_idle(&self, block: BlockId, file: u8) -> bool {
        self.files[block] >> file & 1 == 0
    }

    /// Whether some value lives across a call, or some file may run short of preferred registers.
    pub(super) fn has_pressure(&self, problem: &Problem) -> bool {
        problem.files().map(usize::from).any(|file| {
            let preferred = problem.machine.files[file].preferred.count_ones();
            problem.machine.aliased
                || self.across_calls[file].reaches(1)
                || self.peaks[file].reaches(preferred)
        })
    }

    pub(super) fn compute(
        &mut self,
        problem: &Problem,
        flow: &Flow,
        liveness: &Liveness,
        ranges: &mut Ranges<Point>,
    ) {
        self.reset(problem, liveness, ranges);
        self.is_exact = !liveness.sparse.is_approximate;
        let (mut budget, mut borders) = (ranges.all.len(), &liveness.sparse.borders[..]);
        // Half of the budget is earned along the way, so that no value's range stays open for long.
        budget += RANGES_PER_INST / 2 * problem.size();
        for id in problem.blocks.ids().rev() {
            let block = &problem.blocks[id];
            budget += RANGES_PER_INST / 2 * block.insts.len();
            let (end, keeps_holes) = (block.insts.end.early(), ranges.all.len() < budget);
            if !keeps_holes {
                self.is_exact = false;
                problem.exceeded.note(Budget::RangeHoles);
            }
            self.cross_border(problem, liveness.live_out(id), end, keeps_holes, ranges);
            while let [earlier @ .., (block, value)] = borders
                && *block == id
            {
                self.toggle(problem, *value, end, ranges);
                // These have been paid for from the budget of liveness.
                (borders, budget) = (earlier, budget + 1);
            }
            self.walk(problem, flow, id, ranges);
            if flow.blocks[id].depth > 0 {
                self.note_growth(flow, id);
            }
            for parameter in block.parameters.iter().filter(|&value| problem.values[value].used) {
                ranges.first_mut(parameter).start = block.insts.start.early();
                self.counts[usize::from(problem.values[parameter].file)] -= 1;
            }
            for first in &problem.first_uses[block.first_uses] {
                self.states[first.value].time = LATER;
            }
            let rows = liveness.live_in(id).iter().zip(liveness.defined_in(id));
            for (open, (live, defined)) in self.open.iter_mut().zip(rows) {
                *open = (*open | live) & !defined;
            }
            liveness.columns.defined_in(id).iter().for_each(|global| self.owners.undo(global));
        }
        debug_assert_eq!(self.counts, [0; 4], "every range is closed by a definition");
    }

    fn reset(&mut self, problem: &Problem, liveness: &Liveness, ranges: &mut Ranges<Point>) {
        let (columns, unmet) =
            (&liveness.columns, State { inst: InstId::NONE, time: NEVER, after: NEVER });
        ranges.reset(problem.values.len());
        self.next.resize(problem.operands.len(), NEVER);
        (self.across_calls, self.computed_across_calls, self.peaks) = Default::default();
        self.files.resize(problem.blocks.len(), 0);
        self.growth.reset(problem.blocks.len(), [0; 3]);
        self.states.reset(problem.values.len(), unmet);
        self.open.clear();
        self.open.resize(columns.width().div_ceil(64), 0);
        self.counts = [0; 4];
        self.owners.start_at_end(columns);
    }

    /// Steps from the head of one block to the end of the one before it, both at `point`.
    #[inline]
    fn cross_border(
        &mut self,
        problem: &Problem,
        live_out: &[u64],
        point: Point,
        keeps_holes: bool,
        ranges: &mut Ranges<Point>,
    ) {
        for (index, &live) in live_out.iter().enumerate() {
            let open = self.open[index];
            self.open[index] = if keeps_holes { live } else { live | open };
            for column in columns_in(index, open ^ self.open[index]) {
                self.toggle(problem, self.owners.values[column], point, ranges);
            }
        }
    }

    /// Opens a value's range at the border between two blocks, or closes it if it is open.
    #[inline]
    fn toggle(&mut self, problem: &Problem, value: Value, at: Point, ranges: &mut Ranges<Point>) {
        let count = &mut self.counts[usize::from(problem.values[value].file)];
        if self.states[value].time == NEVER {
            (ranges.first_mut(value).end, self.states[value].time) = (at, LATER);
            *count += 1;
        } else {
            let end = core::mem::take(&mut ranges.first_mut(value).end);
            ranges.insert(value, at, end);
            self.states[value].time = NEVER;
            *count -= 1;
        }
    }

    /// Takes the block in stretches that end at its calls, since time jumps there.
    #[inline]
    fn walk(&mut self, problem: &Problem, flow: &Flow, id: BlockId, ranges: &mut Ranges<Point>) {
        self.peak = self.counts;
        let block = &problem.blocks[id];
        let (all, mut calls) = (problem.operands_of(block.insts), block.calls);
        let mut end = all.end;
        for call in
            problem.reserved[block.reserved].iter().rev().filter(|reserved| reserved.is_call)
        {
            let own = problem.insts[call.inst].operands;
            self.walk_stretch(problem, block, Run::new(own.end, end), calls, ranges);
            self.count_across(problem, flow, id, own);
            (end, calls) = (own.end, calls - 1);
        }
        self.walk_stretch(problem, block, Run::new(all.start, end), calls, ranges);
        self.files[id] = block.files;
        for (file, peaks) in self.peaks.iter_mut().enumerate() {
            self.files[id] |= u8::from(self.peak[file] > 0) << file;
            peaks.add(self.peak[file], flow.cost(id));
        }
    }

    /// A header gathers the peak of its loop, until the pass reaches it.
    fn note_growth(&mut self, flow: &Flow, block: BlockId) {
        let (place, gathered) = (&flow.blocks[block], self.growth[block]);
        let peak: [u32; 3] = core::array::from_fn(|file| gathered[file].max(self.peak[file]));
        self.growth[block] = core::array::from_fn(|file| peak[file] - self.counts[file]);
        if let Some(outer) = self.growth.get_mut(place.enclosing.index()) {
            *outer = core::array::from_fn(|file| outer[file].max(peak[file]));
        }
    }

    /// Counts the values that live across a call, which the pass has just reached.
    fn count_across(
        &mut self,
        problem: &Problem,
        flow: &Flow,
        block: BlockId,
        operands: Run<OperandId>,
    ) {
        let mut counts = self.counts;
        let mut discount = |operands: &[Operand]| {
            for operand in operands {
                let is_open =
                    self.states.get(operand.value.index()).is_some_and(|state| state.time != NEVER);
                let count = &mut counts[usize::from(operand.file % 4)];
                *count = count.saturating_sub(u32::from(is_open & operand.is_def()));
            }
            counts
        };
        // The call's results are live after it, but not across it.
        let across = discount(&problem.operands[operands]);
        let first = &problem.operands[problem.insts[InstId::new(0)].operands];
        let computed = discount(&first[..first.len().min(MAX_PRESSURE)]);
        // The larger a function, the less often it tends to be called, and the more its size counts.
        let size_cost = problem.tuning.size_cost * problem.insts.len() as f32 / TYPICAL_SIZE;
        for file in 0..3 {
            self.across_calls[file].add(across[file], flow.frequency(block) + size_cost);
            self.computed_across_calls[file].add(computed[file], flow.frequency(block));
        }
    }

    #[inline(never)]
    fn walk_stretch(
        &mut self,
        problem: &Problem,
        block: &Block,
        run: Run<OperandId>,
        calls: u32,
        ranges: &mut Ranges<Point>,
    ) {
        let origin =
            (calls * problem.tuning.call_ticks).wrapping_sub(block.insts.start.index() as u32);
        let fixed_origin = origin.wrapping_add(problem.tuning.fixed_use_ticks);
        let states = self.states.as_mut_slice();
        let ranges = &mut ranges.all.as_mut_slice()[..states.len()];
        for (operand, next) in problem.operands[run].iter().zip(&mut self.next[run]).rev() {
            let (inst, file, value) =
                (operand.inst, usize::from(operand.file % 4), operand.value.index());
            if operand.is_use() {
                let (state, range) = (&mut states[value], &mut ranges[value]);
                self.counts[file] += u32::from(state.time == NEVER);
                self.peak[file] = self.peak[file].max(self.counts[file]);
                // Two operands of one instruction have the same next use, and not each other.
                let after = select_unpredictable(state.inst == inst, state.after, state.time);
                let is_fixed = matches!(operand.constraint, Constraint::Fixed(_));
                let time = select_unpredictable(is_fixed, fixed_origin, origin)
                    .wrapping_add(inst.index() as u32);
                (*state, *next) = (State { inst, time, after }, after);
                range.end = range.end.max(operand.boundary());
            } else if operand.is_def() {
                let (state, range) = (&states[value], &mut ranges[value]);
                self.counts[file] -= u32::from(state.time != NEVER);
                *next = state.time;
                // A dead definition needs a place too, while its instruction runs.
                (range.start, range.end) = (operand.boundary(), range.end.max(inst.next().early()));
            } else {
                *next = NEVER;
            }
        }
    }
}
