//! Goes through the instructions from the last, for next uses, live ranges and register pressure.
//!
//! A value's range is *open* while the pass is within it. It opens at a last use or at the end of a
//! block, and closes at the definition or at the head of a block. Between two blocks, only the values
//! on which their liveness rows differ are visited. The open range is kept as the value's first.
//!
//! Many values that each skip many blocks would have quadratically many ranges. Past a budget, a
//! range runs on across such a hole. That is safe: it only keeps some values from sharing a place.

use super::liveness::columns_in;
use super::next_use::{LATER, NEVER, Time};
use super::ranges::Ranges;
use super::{Liveness, Owners};
use crate::heuristics::Heuristic;
use crate::index::{Run, Table};
use crate::pipeline::problem::{
    Block, BlockId, Budget, Constraint, InstId, OperandId, Point, Problem, Value,
};
use alloc::vec::Vec;
use core::hint::select_unpredictable;

/// The budget of ranges, for each instruction.
const RANGES_PER_INST: usize = 16;

/// What the pass knows of one value.
#[derive(Clone, Copy)]
pub(super) struct UseState {
    /// The earliest instruction met so far that reads it, the time of that use, and of the next.
    /// Its range is open unless `time` is `NEVER`.
    inst: InstId,
    time: Time,
    after: Time,
}

#[derive(Default)]
pub(crate) struct Uses {
    /// When each operand's value is next used after its instruction.
    pub next: Table<OperandId, Time>,
    /// For each block and file, the most values that are live at once, and at least 1 if the block has
    /// an operand there. It saturates.
    peaks: Table<BlockId, [u8; 3]>,
    /// The function calls, or some file may run short of cheap registers.
    pub(super) has_pressure: bool,
    /// No value seems to be live where it is not.
    pub is_exact: bool,
    pub(super) states: Table<Value, UseState>,
    /// A bit for each column whose value has an open range.
    open: Vec<u64>,
    /// By file, how many ranges are open, the most that have been in this block, and how many values
    /// the cheap registers hold.
    counts: [u32; 3],
    peak: [u32; 3],
    cheap_counts: [u32; 3],
    owners: Owners,
}

impl Uses {
    /// Whether the later phases can pass over a block, as far as one file goes.
    pub fn is_idle(&self, block: BlockId, file: u8) -> bool {
        self.peak(block, file) == 0
    }

    pub(super) fn peak(&self, block: BlockId, file: u8) -> u32 {
        self.peaks[block][usize::from(file)].into()
    }

    pub(super) fn compute(
        &mut self,
        problem: &Problem,
        liveness: &Liveness,
        ranges: &mut Ranges<Point>,
    ) {
        self.reset(problem, liveness, ranges);
        self.is_exact = !liveness.is_approximate();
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
            self.walk(problem, id, ranges);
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
        debug_assert_eq!(self.counts, [0; 3], "every range is closed by a definition");
    }

    fn reset(&mut self, problem: &Problem, liveness: &Liveness, ranges: &mut Ranges<Point>) {
        let (columns, unmet) =
            (&liveness.columns, UseState { inst: InstId::NONE, time: NEVER, after: NEVER });
        ranges.reset(problem.values.len());
        self.next.resize(problem.operands.len(), NEVER);
        self.peaks.resize(problem.blocks.len(), [0; 3]);
        self.cheap_counts = problem.cheap.map(u64::count_ones);
        self.has_pressure = problem.machine.aliased;
        self.states.reset(problem.values.len(), unmet);
        self.open.clear();
        self.open.resize(columns.width().div_ceil(64), 0);
        self.counts = [0; 3];
        self.owners.start_at_end(columns);
    }

    /// Steps from the head of one block to the end of the one before it, both at `point`.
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

    /// Takes the block in stretches that end at its calls, since a call takes many ticks.
    fn walk(&mut self, problem: &Problem, id: BlockId, ranges: &mut Ranges<Point>) {
        self.peak = self.counts;
        let block = &problem.blocks[id];
        let (all, mut calls) = (problem.operands_of(block.insts), block.calls);
        let mut end = all.end;
        for call in
            problem.reserved[block.reserved].iter().rev().filter(|reserved| reserved.is_call)
        {
            let after = problem.insts[call.inst].operands.end;
            self.walk_stretch(problem, block, Run::new(after, end), calls, ranges);
            (end, calls) = (after, calls - 1);
        }
        self.walk_stretch(problem, block, Run::new(all.start, end), calls, ranges);
        self.has_pressure |= block.calls > 0;
        for (file, peak) in self.peaks[id].iter_mut().enumerate() {
            *peak = self.peak[file].clamp(block.touches(file as u8).into(), u8::MAX.into()) as u8;
            self.has_pressure |= *peak > 0 && u32::from(*peak) >= self.cheap_counts[file];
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
        // The time of an instruction is this plus its index.
        let origin =
            (calls * problem.tuning.call_ticks).wrapping_sub(block.insts.start.index() as u32);
        let fixed_origin = origin.wrapping_add(problem.tuning.fixed_use_ticks);
        let states = self.states.as_mut_slice();
        let ranges = &mut ranges.all.as_mut_slice()[..states.len()];
        for (operand, next) in problem.operands[run].iter().zip(&mut self.next[run]).rev() {
            let (inst, file, value) =
                (operand.inst, usize::from(operand.file), operand.value.index());
            if operand.is_use() {
                let (state, range) = (&mut states[value], &mut ranges[value]);
                self.counts[file] += u32::from(state.time == NEVER);
                self.peak[file] = self.peak[file].max(self.counts[file]);
                // Two operands of one instruction have the same next use, and not each other.
                let after = select_unpredictable(state.inst == inst, state.after, state.time);
                let is_fixed = matches!(operand.constraint, Constraint::Fixed(_))
                    && Heuristic::FixedUsesLater.applies();
                let time = select_unpredictable(is_fixed, fixed_origin, origin)
                    .wrapping_add(inst.index() as u32);
                (*state, *next) = (UseState { inst, time, after }, after);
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
