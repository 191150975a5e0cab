//! Parallel copy motion (Bouchez, Colombet, Darte, Rastello and Guillon, 2010): takes moves to
//! where they are cheaper or needless.
//!
//! A move on an edge often costs a jump too, and a cycle of moves costs a temporary. There are two
//! ways to shift a move `a → b`:
//!
//! - **Swap** the names `a` and `b` in a stretch of a block (see `cut`). That takes the move from one
//!   end of the stretch to the other, where it is free if both are dead. At the head or the end of the
//!   block it changes the copy of every edge there.
//! - **Hoist** it off its edge as it is, if `b` is dead at the branch. It then runs whichever edge is
//!   taken, and spares every edge that had it. A load can be hoisted too.
//!
//! ```text
//! before                  hoisted             before                  swapped
//! loop: b = a + 1         loop: b = a + 1     loop: b = a + 1         loop: a → b
//!       test a                  test a              test a                  a = b + 1
//!       je done                 b → a               je done                 test b
//!       b → a; jmp loop         jne loop            b → a; jmp loop         jne loop
//! done: return            done: return        done: return a          done: return b
//! ```
//!
//! The steps are greedy: each lowers the estimated cost, and those that add no move to the block go
//! first. A step stays within one block, which keeps it quick; a wider one gained nothing on real
//! code. It is not for machines whose registers alias.

use super::Assignment;
use super::cut::{BlockCode, Cut, Pair, Stretch};
use super::edges::Resolver;
use super::edits::{Edit, Site};
use super::sequence::{Move, Place};
use crate::heuristics::Heuristic;
use crate::machine::{ClassId, Units, bit, members};
use crate::pipeline::problem::{Block, BlockId, EdgeId, ListId};
use crate::pipeline::spill::SpilledFile;
use alloc::vec::Vec;

/// The most searches in one block. Each passes over the block and its edges, so time stays linear.
const SEARCHES: usize = 256;
/// The chance that a block swaps away the move of a `short_lived` entry.
const SWAPPED_AWAY: f32 = 0.9;
/// Gains that cancel out leave a rounding error, which must not count as progress.
const LEAST_GAIN: f32 = 1.0 / 64.0;

#[derive(Default)]
pub(super) struct MotionBuffers {
    /// The ends of the moves that are worth shifting.
    pairs: Vec<Pair>,
    stretches: Vec<Stretch>,
}

/// Copy motion in the block that has just been scanned, and whose edges have been recorded.
pub(super) struct Motion<'a> {
    pub spilled: SpilledFile<'a>,
    pub block: BlockId,
    /// The block's edits are those from this position on.
    pub first_edit: usize,
    pub resolver: &'a mut Resolver,
    pub result: &'a mut Assignment,
}

#[derive(Clone, Copy, Debug)]
enum Step {
    Swap(Pair, Stretch),
    Hoist(Move, Cut),
}

impl<'a> Motion<'a> {
    /// The `relocations` are the block's own moves that only made room. Returns the registers that
    /// may now end the block with other values than the scan left in them.
    pub fn run(&mut self, buffers: &mut MotionBuffers, relocations: &[Pair]) -> Units {
        let (mut changed, mut searches) = (0, SEARCHES);
        while self.list_pairs(relocations, &mut buffers.pairs)
            && let Some(step) = self.best_step(buffers, &mut searches)
        {
            log::trace!("{:?}: {step:?}", self.block);
            changed |= match step {
                Step::Swap(pair, stretch) => self.swap(pair, stretch),
                Step::Hoist(action, cut) => self.hoist(action, cut),
            };
        }
        changed
    }

    /// Returns whether there is any move to shift.
    fn list_pairs(&self, relocations: &[Pair], pairs: &mut Vec<Pair>) -> bool {
        pairs.clear();
        pairs.extend_from_slice(relocations);
        let mut has_moves = !pairs.is_empty();
        for edge in self.edges_in().iter().copied().chain(self.own().successors.iter()) {
            for one in self.resolver.moves(edge) {
                has_moves = true;
                if let (Place::Register(from), Place::Register(to)) = one.ends() {
                    pairs.push(Pair::new(from, to));
                }
            }
        }
        if pairs.len() > 1 {
            self.list_spares(pairs);
            pairs.sort_unstable();
            pairs.dedup();
        }
        pairs.retain(|pair| pair.units() & !self.allocatable() == 0);
        has_moves
    }

    /// A cycle of moves also opens if one of its values is put in a spare register to begin with.
    fn list_spares(&self, pairs: &mut Vec<Pair>) {
        let edges = self.own().successors.iter();
        let cycles = edges.fold(0, |cycles, edge| cycles | self.resolver.in_cycles(edge));
        if cycles != 0 && Heuristic::OpenCycles.applies() {
            let spare = self.result.cheap[usize::from(self.spilled.file)] & !self.live_out();
            for one in members(cycles) {
                pairs.extend(members(spare).map(|other| Pair::new(one, other)));
            }
        }
    }

    /// The first step that gains without adding a move to the block, or else the one that gains most.
    fn best_step(&self, buffers: &mut MotionBuffers, searches: &mut usize) -> Option<Step> {
        let (live, move_cost) = (self.live_out(), self.spilled.analysis.flow.cost(self.block));
        let (mut best, mut most) = (None, LEAST_GAIN * move_cost);
        for &pair in &buffers.pairs {
            *searches = searches.checked_sub(1)?;
            self.code().find_stretches(pair, live, &mut buffers.stretches);
            for &stretch in &buffers.stretches {
                let gain = self.gain_of_swap(pair, stretch);
                if gain > LEAST_GAIN * move_cost
                    && stretch.moved.is_none()
                    && Heuristic::Swap.applies()
                {
                    return Some(Step::Swap(pair, stretch));
                } else if gain > most
                    && stretch.moved.is_some()
                    && Heuristic::SwapWithMove.applies()
                {
                    (best, most) = (Some(Step::Swap(pair, stretch)), gain);
                }
            }
        }
        let mut dead = self.allocatable() & !live;
        for action in self.own().successors.iter().flat_map(|edge| self.resolver.moves(edge)) {
            if action.to.bit() & dead == 0 {
                continue;
            }
            (dead, *searches) = (dead & !action.to.bit(), searches.checked_sub(1)?);
            // Of two equal steps a hoist is the better, since it leaves the value in both registers.
            let gain = self.gain_of_hoist(action) * (1.0 + LEAST_GAIN);
            if gain > most
                && let Some(cut) = self.code().earliest_place_for(action)
                && Heuristic::Hoist.applies()
            {
                (best, most) = (Some(Step::Hoist(*action, cut)), gain);
            }
        }
        best
    }

    /// 0 if the swap cannot be made.
    fn gain_of_swap(&self, pair: Pair, stretch: Stretch) -> f32 {
        let SpilledFile { analysis, file, .. } = self.spilled;
        let moves = f32::from(stretch.saved_moves) - f32::from(stretch.moved.is_some());
        let mut gain = moves * analysis.flow.cost(self.block);
        if stretch.start == Cut::Head {
            // No edge moves a copy, so one that the block begins with has to keep its name.
            let copies = self.result.copies[usize::from(file)].registers_at_head(self.block);
            // A block's edge to itself would be renamed at both ends, and so gain nothing.
            let is_loop = stretch.end == Cut::End && analysis.flow.blocks[self.block].is_header;
            if self.edges_in().is_empty() || copies & pair.units() != 0 || is_loop {
                return 0.0;
            }
            gain += self.edges_in().iter().map(|&edge| self.gain_on_edge(edge, pair)).sum::<f32>();
        }
        if stretch.end == Cut::End {
            gain +=
                self.own().successors.iter().map(|edge| self.gain_on_edge(edge, pair)).sum::<f32>();
        }
        gain
    }

    /// What an edge gains if a pair is swapped at one of its ends. Which end makes no difference.
    fn gain_on_edge(&self, edge: EdgeId, pair: Pair) -> f32 {
        let moves = self.resolver.moves(edge).iter().map(Move::ends);
        let stayed = members(self.resolver.staying(edge) & pair.units()).map(Place::Register);
        let all = moves.clone().chain(stayed.map(|place| (place, place)));
        let swapped = all.map(|(from, to)| (pair.swap_place(from), to));
        self.cost(edge, moves, 0) - self.cost(edge, swapped, 0)
    }

    fn gain_of_hoist(&self, made: &Move) -> f32 {
        let edges = self.own().successors.iter();
        let ends = |edge| self.resolver.moves(edge).iter().map(Move::ends);
        // The source is no freer for the next move if another edge needs it as it is.
        let needed = edges.clone().fold(0, |needed, edge| needed | self.resolver.staying(edge));
        let gains = edges.map(|edge| {
            let others = ends(edge).filter(|&ends| ends != made.ends());
            self.cost(edge, ends(edge), needed) - self.cost(edge, others, needed)
        });
        gains.sum::<f32>() - self.spilled.analysis.flow.cost(self.block)
    }

    /// What these moves would cost on an edge.
    ///
    /// - Only the last move to leave really saves the jump, but then no step would be the first to
    ///   pay. So one of `n` moves is credited with `1 / n` of it.
    /// - A move costs more if it has to wait, because its destination is `needed` or read by another.
    /// - It costs less if the target is likely to swap it away.
    fn cost(
        &self,
        edge: EdgeId,
        moves: impl Iterator<Item = (Place, Place)>,
        needed: Units,
    ) -> f32 {
        let SpilledFile { problem, analysis, .. } = self.spilled;
        let (mut count, mut jumps, mut read, mut written) = (0.0, 0.0, needed, 0);
        for (from, to) in moves.filter(|(from, to)| from != to) {
            count += 1.0;
            jumps += 1.0 / count;
            (read, written) = (read | from.bit(), written | to.bit());
        }
        if count == 0.0 {
            return 0.0;
        }
        count -= SWAPPED_AWAY * (written & self.short_lived(edge)).count_ones() as f32;
        count += problem.tuning.waiting_price * (read & written).count_ones() as f32;
        count += if problem.moves_cost_a_jump(edge) { jumps } else { 0.0 };
        count * (analysis.flow.edge_frequency(problem, edge) + problem.tuning.size_cost)
    }

    /// The entries that end within an edge's target, if that is still to be scanned, has no other
    /// edge and makes no call. A swap there can nearly always take them from any register.
    fn short_lived(&self, edge: EdgeId) -> Units {
        let SpilledFile { problem, analysis, residence, file } = self.spilled;
        let to = problem.edges[edge].to;
        if to <= self.block || !problem.moves_at_head(edge) || problem.blocks[to].calls > 0 {
            return 0;
        }
        let leaves = |id: ListId| {
            analysis.liveness.leaves(to, residence.segments[residence.entries[id].segment].value)
        };
        let ending = residence.entries_of(file, to).iter().filter(|&id| !leaves(id));
        ending.fold(0, |units, id| units | bit(self.result.entries[id]))
    }

    /// Returns the registers that it changes.
    fn swap(&mut self, pair: Pair, Stretch { start, end, moved, .. }: Stretch) -> Units {
        // Without aliasing, each file is one class.
        let class = ClassId::new(self.spilled.file.into());
        let (swapped, same) = (|register| pair.swap(register), |register| register);
        // What follows the stretch is swapped twice, and so stays as it is.
        for cut in [start, end] {
            self.result.rename(self.spilled, self.block, self.first_edit, cut, pair);
        }
        for &edge in self.edges_in().iter().filter(|_| start == Cut::Head) {
            self.resolver.rename(edge, class, same, swapped);
        }
        for edge in self.own().successors.iter().filter(|_| end == Cut::End) {
            self.resolver.rename(edge, class, swapped, same);
        }
        if let Some(from) = moved.map(Place::Register) {
            self.insert(Move::between(from, pair.swap_place(from), class), start);
        }
        pair.units()
    }

    /// Returns the register that it changes.
    fn hoist(&mut self, action: Move, cut: Cut) -> Units {
        self.own().successors.iter().for_each(|edge| self.resolver.drop_move(edge, &action));
        self.insert(action, cut);
        action.to.bit()
    }

    fn insert(&mut self, action: Move, cut: Cut) {
        let Cut::Before(inst, position) = cut else {
            unreachable!("no edit is put within another")
        };
        let site = Site::in_block(self.spilled.problem, self.block, inst);
        self.result.edits.all.insert(position, Edit { site, action });
    }

    fn own(&self) -> &'a Block {
        &self.spilled.problem.blocks[self.block]
    }

    /// The edges into the block; none if some are still to be recorded.
    fn edges_in(&self) -> &'a [EdgeId] {
        let (problem, edges) =
            (self.spilled.problem, self.spilled.problem.predecessors(self.block));
        let is_complete = edges.last().is_some_and(|&edge| problem.edges[edge].from <= self.block);
        if is_complete { edges } else { &[] }
    }

    fn live_out(&self) -> Units {
        self.own().successors.iter().fold(0, |live, edge| live | self.resolver.sources(edge))
    }

    fn code(&self) -> BlockCode<'_> {
        let Self { spilled, block, first_edit, .. } = *self;
        BlockCode { spilled, block, assignment: self.result, first_edit }
    }

    fn allocatable(&self) -> Units {
        self.spilled.problem.machine.files[usize::from(self.spilled.file)].allocatable
    }
}
