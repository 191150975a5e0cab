//! Parallel copy motion (Bouchez, Colombet, Darte, Rastello and Guillon, 2010): takes moves off
//! edges, to where they are cheaper or needless.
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
//! code. It is not for blocks that seldom run, nor for machines whose registers alias.

use super::Assignment;
use super::cut::{BlockCode, Cut, Pair, Stretch};
use super::edges::Resolver;
use super::edits::{Edit, Site};
use super::registers::Registers;
use super::sequence::{Move, Place};
use crate::heuristics::Heuristic;
use crate::machine::{ClassId, Units, members};
use crate::pipeline::plan::prefer;
use crate::pipeline::problem::{Block, BlockId, EdgeId};
use crate::pipeline::spill::SpilledFile;
use alloc::vec::Vec;

/// The most searches in one block. Each passes over the block and its edges, so time stays linear.
const SEARCHES: usize = 256;
/// Gains that cancel out leave a rounding error, which must not count as progress.
const LEAST_GAIN: f32 = 1.0 / 64.0;

/// Copy motion in the block that has just been scanned, and whose edges have been recorded.
pub(super) struct Motion<'a> {
    pub spilled: SpilledFile<'a>,
    pub block: BlockId,
    /// The block's edits are those from this position on.
    pub first_edit: usize,
    /// As the block leaves them.
    pub registers: &'a mut Registers,
    pub resolver: &'a mut Resolver,
    pub result: &'a mut Assignment,
}

#[derive(Clone, Copy, Debug)]
enum Step {
    Swap(Pair, Stretch),
    Hoist(Move, Cut),
}

impl<'a> Motion<'a> {
    /// `pairs` is only a buffer.
    pub fn run(&mut self, pairs: &mut Vec<Pair>) {
        let mut searches = SEARCHES;
        while self.list_pairs(pairs)
            && let Some(step) = self.best_step(pairs, &mut searches)
        {
            log::trace!("{:?}: {step:?}", self.block);
            match step {
                Step::Swap(pair, stretch) => self.swap(pair, stretch),
                Step::Hoist(action, cut) => self.hoist(action, cut),
            }
        }
    }

    /// Lists the two ends of each move between registers. Returns whether there is any edit to shift.
    fn list_pairs(&self, pairs: &mut Vec<Pair>) -> bool {
        pairs.clear();
        let mut has_moves = false;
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
        let cycles = edges.fold(0, |cycles, edge| cycles | in_cycles(self.ends(edge)));
        if cycles != 0 && Heuristic::OpenCycles.applies() {
            // Without a cheap one, the cycle itself would take a callee-saved register.
            let spare = prefer(self.allocatable() & !self.live_out(), self.registers.cheap);
            for one in members(cycles) {
                pairs.extend(members(spare).map(|other| Pair::new(one, other)));
            }
        }
    }

    /// The first step that gains without adding a move to the block, or else the one that gains most.
    fn best_step(&self, pairs: &[Pair], searches: &mut usize) -> Option<Step> {
        let flow = &self.spilled.analysis.flow;
        let (live, move_cost) = (self.live_out(), flow.cost(self.block));
        let (mut best, mut most) = (None, LEAST_GAIN * move_cost);
        for &pair in pairs {
            *searches = searches.checked_sub(1)?;
            let (at_head, at_end) = (self.gain_at_head(pair), self.gain_at_end(pair));
            if at_head <= 0.0 && at_end <= 0.0 {
                continue;
            }
            for stretch in
                self.code().find_stretches(pair, live, at_head > 0.0).into_iter().flatten()
            {
                let gain = match (stretch.start, stretch.end) {
                    // A block's edge to itself would be renamed at both ends, and so gain nothing.
                    (Cut::Head, Cut::End) if flow.blocks[self.block].is_header => continue,
                    (Cut::Head, Cut::End) => at_head + at_end,
                    (Cut::Head, _) => at_head,
                    _ => at_end,
                } + f32::from(stretch.saves_move) * move_cost;
                if stretch.moved.is_none()
                    && gain > LEAST_GAIN * move_cost
                    && Heuristic::Swap.applies()
                {
                    return Some(Step::Swap(pair, stretch));
                } else if stretch.moved.is_some()
                    && gain - move_cost > most
                    && Heuristic::SwapWithMove.applies()
                {
                    (best, most) = (Some(Step::Swap(pair, stretch)), gain - move_cost);
                }
            }
        }
        self.best_hoist(live, most, searches).or(best)
    }

    /// The hoist that gains most, if that is over `most`.
    fn best_hoist(&self, live: Units, mut most: f32, searches: &mut usize) -> Option<Step> {
        let (edges, mut best) = (self.own().successors, None);
        let mut dead = self.allocatable() & !live;
        for action in edges.iter().flat_map(|edge| self.resolver.moves(edge)) {
            // A block's only edge runs as often as the block.
            if action.to.bit() & dead == 0 || edges.len() == 1 {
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

    /// What the edges into the block gain if a pair is swapped at its head; minus infinity if it cannot be.
    fn gain_at_head(&self, pair: Pair) -> f32 {
        // Edges do not move the leftovers that a block inherits, so those cannot be renamed.
        let leftovers = self.result.leftovers.registers_at_head(self.block);
        if self.edges_in().is_empty() || leftovers & pair.units() != 0 {
            return f32::NEG_INFINITY;
        }
        self.edges_in().iter().map(|&edge| self.gain_on_edge(edge, pair)).sum()
    }

    fn gain_at_end(&self, pair: Pair) -> f32 {
        self.own().successors.iter().map(|edge| self.gain_on_edge(edge, pair)).sum()
    }

    /// What an edge gains if a pair is swapped at one of its ends. Which end makes no difference.
    fn gain_on_edge(&self, edge: EdgeId, pair: Pair) -> f32 {
        let moves = self.ends(edge);
        let stayed = members(self.resolver.staying(edge) & pair.units()).map(Place::Register);
        let all = moves.clone().chain(stayed.map(|place| (place, place)));
        let swapped = all.map(|(from, to)| (pair.swap_place(from), to));
        self.cost(edge, moves, 0) - self.cost(edge, swapped, 0)
    }

    fn gain_of_hoist(&self, made: &Move) -> f32 {
        let edges = self.own().successors.iter();

        // The source is no freer for the next move if another edge needs it as it is.
        let needed = edges.clone().fold(0, |needed, edge| needed | self.resolver.staying(edge));
        let gains = edges.map(|edge| {
            let others = self.ends(edge).filter(|&ends| ends != made.ends());
            self.cost(edge, self.ends(edge), needed) - self.cost(edge, others, needed)
        });
        gains.sum::<f32>() - self.spilled.analysis.flow.cost(self.block)
    }

    /// What these moves would cost on an edge.
    ///
    /// - The jump goes only with the last move, which a greedy search would never reach. So removing
    ///   one of `n` moves earns `1 / n` of it.
    /// - A move costs more if it has to wait, because its destination is `needed` or read by another.
    /// - A cycle takes one move more, into a temporary.
    fn cost(
        &self,
        edge: EdgeId,
        moves: impl Iterator<Item = (Place, Place)> + Clone,
        needed: Units,
    ) -> f32 {
        let SpilledFile { problem, analysis, .. } = self.spilled;
        let (mut count, mut jumps, mut read, mut written) = (0.0, 0.0, needed, 0);
        let moves = moves.filter(|(from, to)| from != to);
        for (from, to) in moves.clone() {
            count += 1.0;
            jumps += 1.0 / count;
            (read, written) = (read | from.bit(), written | to.bit());
        }
        if count == 0.0 {
            return 0.0;
        }

        let waiting = (read & written).count_ones();
        count += problem.tuning.waiting_price * waiting as f32;
        count += f32::from(waiting > 1 && in_cycles(moves) != 0);
        count += if problem.moves_cost_a_jump(edge) { jumps } else { 0.0 };
        count * (analysis.flow.edge_frequency(problem, edge) + problem.tuning.size_cost)
    }

    fn swap(&mut self, pair: Pair, Stretch { start, end, moved, .. }: Stretch) {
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
        let is_needless = |edit: &mut Edit| edit.action.from == edit.action.to;
        self.result.edits.all.extract_if(self.first_edit.., is_needless).for_each(drop);
        self.registers.known &= !pair.units();
        self.registers.cheap |= pair.units();
    }

    fn hoist(&mut self, action: Move, cut: Cut) {
        self.own().successors.iter().for_each(|edge| self.resolver.drop_move(edge, &action));
        self.insert(action, cut);
        if let Place::Register(to) = action.to {
            self.registers.write(to, action.value);
        }
    }

    fn insert(&mut self, action: Move, cut: Cut) {
        let Cut::Before(inst, position) = cut else {
            unreachable!("no edit is put within another")
        };
        let site = Site::in_block(self.spilled.problem, self.block, inst);
        self.result.edits.all.insert(position, Edit { site, action });
    }

    fn ends(&self, edge: EdgeId) -> impl Iterator<Item = (Place, Place)> + Clone {
        self.resolver.moves(edge).iter().map(Move::ends)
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

/// The registers that some moves pass round in cycles.
fn in_cycles(moves: impl Iterator<Item = (Place, Place)> + Clone) -> Units {
    // Each round leaves out the moves at both ends of every chain.
    let narrow = |within: Units| {
        let moves = moves.clone().map(|(from, to)| (from.bit() & within, to.bit() & within));
        let moves = moves.filter(|&(from, to)| from != 0 && to != 0);
        let (read, written) = moves.fold((0, 0), |all, one| (all.0 | one.0, all.1 | one.1));
        Some(read & written).filter(|&narrower| narrower != within)
    };
    core::iter::successors(Some(Units::MAX), |&within| narrow(within)).last().unwrap_or(0)
}
