//! Decides how many callee-saved registers a function should use.
//!
//! Such a register costs a save and a restore on every call of the function, whichever path that
//! takes. It is worth that if the stores and loads that it spares cost more. The spiller must know
//! the number before it begins, so this is an estimate:
//!
//! 1. A congruence class that lives across calls would, without such a register, be stored after each
//!    definition, and loaded at each first use after a call. Neither can cost more than the calls,
//!    since the spiller could also store and load around each of those.
//! 2. The classes that would cost most take registers first. Those that cross no common call share one.
//! 3. Calls or not, a register also spares a store and a load in each block that is short of it.
//!
//! Size counts for more in a larger function, so from 200 instructions on all are worth using.
//!
//! ```text
//! a = load            a store                    Three calls, but only one store and one load:
//! call; call; call                               2 edits in all, and the register costs 2 as well.
//! use a               a load                     If this path is not always taken, a slot is cheaper.
//! ```

use super::frequency::is_slow_path;
use super::{Congruence, Flow, Uses};
use crate::heuristics::Heuristic;
use crate::index::{Table, define_index};
use crate::machine::Units;
use crate::pipeline::problem::tuning::{CALLEE_SAVE_PRICE, FIXED_USE_PRICE, SIZE_COST_PER_INST};
use crate::pipeline::problem::{BlockId, Constraint, InstId, Problem, Value};
use alloc::vec::Vec;
use core::mem::replace;

define_index! {
    /// A congruence class that lives across a call.
    CrossingId(u32)
}

#[derive(Clone, Copy)]
struct Crossing {
    file: u8,
    /// A bit for each call that it lives across. If there are over 64, neighbours share a bit.
    calls: u64,
    /// What an edit at each of those calls would cost.
    around_calls: f32,
    /// What its stores and its loads would cost, if it lived in its slot across every call.
    stores: f32,
    loads: f32,
    /// Where its last operand was: the block, and the calls before it.
    last_seen: (BlockId, u32),
}

impl Crossing {
    fn spared(&self) -> f32 {
        self.stores.min(self.around_calls) + self.loads.min(self.around_calls)
    }
}

#[derive(Clone, Copy, Default)]
struct Register {
    /// The calls at which it is taken, as in `Crossing`.
    calls: u64,
    /// What it spares at those, and in the blocks that are short of it.
    spared_at_calls: f32,
    spared_by_room: f32,
}

#[derive(Default)]
pub(crate) struct CalleeSaves {
    /// By file, how many are worth using.
    pub worthwhile: [u32; 3],
    /// What an edit costs besides its frequency.
    size_cost: f32,
    /// For each instruction, how many calls come before it.
    calls_before: Table<InstId, u32>,
    /// For each such number, what an edit at each of those calls would cost.
    cost_before: Vec<f32>,
    crossings: Table<CrossingId, Crossing>,
    of_leader: Table<Value, CrossingId>,
    /// The callee-saved registers of one file.
    registers: Vec<Register>,
}

impl CalleeSaves {
    pub(super) fn compute(
        &mut self,
        problem: &Problem,
        flow: &Flow,
        uses: &Uses,
        congruence: &Congruence,
    ) {
        self.size_cost = SIZE_COST_PER_INST * problem.insts.len() as f32;
        // In a large function any one edit costs more than a register.
        if self.size_cost >= CALLEE_SAVE_PRICE || !Heuristic::PriceCalleeSaves.applies() {
            self.worthwhile = [Units::BITS; 3];
            return;
        }
        self.crossings.clear();
        if problem.reserved.iter().any(|reserved| reserved.is_call) {
            self.number_calls(problem, flow);
            self.find_crossings(problem, congruence);
            self.price_operands(problem, flow, congruence);
            self.crossings.sort_by(|one, other| other.spared().total_cmp(&one.spared()));
        }
        for file in problem.files() {
            self.count_worthwhile(problem, flow, uses, file);
        }
    }

    fn number_calls(&mut self, problem: &Problem, flow: &Flow) {
        self.calls_before.clear();
        self.cost_before.clear();
        let mut total = 0.0;
        for (id, block) in problem.blocks.ids().zip(problem.blocks.iter()) {
            for call in problem.reserved[block.reserved].iter().filter(|own| own.is_call) {
                self.calls_before.resize(call.inst.index() + 1, self.cost_before.len() as u32);
                self.cost_before.push(total);
                // Slow paths must not tax the fast one, however many there are, so their size is free.
                let size_cost = if is_slow_path(block) { 0.0 } else { self.size_cost };
                // One call that pays for a register is enough, and more would swamp the sums after it.
                total += flow.frequency(id).min(CALLEE_SAVE_PRICE * 100.0) + size_cost;
            }
        }
        self.calls_before.resize(problem.insts.len() + 1, self.cost_before.len() as u32);
        self.cost_before.push(total);
    }

    fn find_crossings(&mut self, problem: &Problem, congruence: &Congruence) {
        let calls_per_bit = (self.cost_before.len() as u32).div_ceil(u64::BITS);
        self.of_leader.reset(problem.values.len(), CrossingId::NONE);
        for leader in problem.values.ids().filter(|&value| congruence.leader(value) == value) {
            let (mut calls, mut around_calls) = (0, 0.0);
            for range in congruence.ranges(leader) {
                // Only the instructions that the range covers in full count.
                let first = self.calls_before[range.start.next().inst()];
                let end = self.calls_before[range.end.inst()];
                if first < end {
                    let (low, high) = (first / calls_per_bit, (end - 1) / calls_per_bit);
                    calls |= (u64::MAX << low) & (u64::MAX >> (u64::BITS - 1 - high));
                    around_calls +=
                        self.cost_before[end as usize] - self.cost_before[first as usize];
                }
            }
            if calls != 0 {
                let (file, last_seen) = (problem.values[leader].file, (BlockId::NONE, 0));
                let crossing =
                    Crossing { file, calls, around_calls, stores: 0.0, loads: 0.0, last_seen };
                self.of_leader[leader] = self.crossings.push(crossing);
            }
        }
    }

    fn price_operands(&mut self, problem: &Problem, flow: &Flow, congruence: &Congruence) {
        for (id, block) in problem.blocks.ids().zip(problem.blocks.iter()) {
            let (frequency, is_in_loop) = (flow.frequency(id), flow.blocks[id].depth > 0);
            let operands = problem.operands[problem.operands_of(block.insts)].iter();
            for operand in operands.filter(|operand| operand.value.is_some()) {
                let crossing = self.of_leader[congruence.leader(operand.value)];
                let Some(crossing) = self.crossings.get_mut(crossing.index()) else { continue };
                let is_fixed = matches!(operand.constraint, Constraint::Fixed(_));
                if operand.is_def() {
                    // A fixed result takes a move to reach the register, so its store is not spared.
                    crossing.stores += if is_fixed { 0.0 } else { frequency + self.size_cost };
                    crossing.last_seen = (id, self.calls_before[operand.inst.next()]);
                    continue;
                }
                let calls = self.calls_before[operand.inst];
                let (last_block, last_calls) = replace(&mut crossing.last_seen, (id, calls));
                let load =
                    frequency * if is_fixed { FIXED_USE_PRICE } else { 1.0 } + self.size_cost;
                let since =
                    self.cost_before[calls as usize] - self.cost_before[last_calls as usize];
                // In a loop, a call further down comes before this use too.
                crossing.loads +=
                    if is_in_loop && last_block != id { load } else { since.clamp(0.0, load) };
            }
        }
    }

    fn count_worthwhile(&mut self, problem: &Problem, flow: &Flow, uses: &Uses, file: u8) {
        let allocatable = problem.machine.files[usize::from(file)].allocatable;
        let cheap = problem.cheap[usize::from(file)];
        self.registers.clear();
        self.registers.resize((allocatable & !cheap).count_ones() as usize, Register::default());
        for crossing in self.crossings.iter().filter(|crossing| crossing.file == file) {
            let mut registers = self.registers.iter_mut();
            if let Some(free) = registers.find(|register| register.calls & crossing.calls == 0) {
                free.calls |= crossing.calls;
                free.spared_at_calls += crossing.spared();
            }
        }
        let cheap_count = cheap.count_ones();
        for block in problem.blocks.ids() {
            let lacking = uses.peak(block, file).saturating_sub(cheap_count) as usize;
            for register in self.registers.iter_mut().take(lacking) {
                register.spared_by_room += 2.0 * flow.cost(block);
            }
        }
        // The values that crowd a block are often those that cross its calls, so the two do not add up.
        let pays =
            |own: &&Register| own.spared_at_calls.max(own.spared_by_room) > CALLEE_SAVE_PRICE;
        let count = self.registers.iter().filter(pays).count() as u32;
        log::trace!("{count} callee-saved registers of file {file} are worth using");
        self.worthwhile[usize::from(file)] = count;
    }
}
