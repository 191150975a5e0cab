//! Proves that every read finds its value, by following demands backwards.
//!
//! A read *demands* that its place hold its token. Walking backwards, a move passes the demands on
//! its target to its source, an edge turns a demand for a parameter into one for the argument, and
//! the value's def meets the demand. Any other write to the place is a conflict, and so is a demand
//! that reaches the entry. This is liveness over pairs of place and token.
//!
//! ```text
//!                                  demands above the line
//!     v1 = def in r0               none: the def meets the demand
//!     move r0 -> stack0            r0: v1
//!     jump next(v1)                stack0: v1
//! next(v2):
//!     move stack0 -> r3            stack0: v2
//!     use v2 in r3                 r3: v2
//! ```
//!
//! A demand for a value that passes its def in another place needs no rule. A value has one def, so
//! on the path by which the entry first reaches that def, nothing can meet the demand.

use super::parameters::{Finder, Passed};
use super::places::{Place, Token};
use super::program::{Action, Program, Step};
use super::sets::{EMPTY, NOTHING, Set, Sets, is_other};
use alloc::collections::BinaryHeap;
use alloc::vec::Vec;
use core::cmp::Reverse;
use core::hint::select_unpredictable;
use regalloc2::{Block, PRegSet};

/// A demand on `place` that cannot be met.
#[derive(Clone, Copy)]
pub(super) struct Conflict {
    pub place: Place,
    /// What overwrites the place; `None` if the demand reaches the entry.
    pub step: Option<Step>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Progress {
    Unvisited,
    /// The demands at the block's end have grown since it was walked.
    Stale,
    Walked,
}

#[derive(Default)]
pub(super) struct Flow {
    pub sets: Sets,
    /// By block, the demands at its end. They only grow.
    pub at_end: Vec<Set>,
    pub parameters: Finder,
    progress: Vec<Progress>,
    /// Ranks of blocks that the present sweep has yet to reach.
    sweep: BinaryHeap<Reverse<u32>>,
    /// Ranks of the header and the latch of each back edge that has brought new demands.
    back_edges: BinaryHeap<(u32, u32)>,
}

impl Flow {
    /// Starts with no demands.
    pub fn reset(&mut self, program: &Program) {
        let (blocks, places) = (program.graph.layout.len(), program.places.end());
        self.sets.reset(places, blocks);
        self.at_end.clear();
        self.at_end.resize(blocks, EMPTY);
        self.progress.clear();
        self.progress.resize(blocks, Progress::Unvisited);
        self.sweep.clear();
        self.back_edges.clear();
        self.parameters.reset();
    }

    /// Walks blocks until no demands grow. A sweep goes up the postorder. Back edges wait for it to
    /// end, and the outermost loop goes first: its sweep then serves the loops within, however many.
    pub fn run(&mut self, program: &Program) -> Result<(), Conflict> {
        let postorder = &program.graph.postorder;
        postorder.iter().try_for_each(|&block| self.visit(program, block))?;
        while let Some((header, latch)) = self.back_edges.pop() {
            self.sweep.push(Reverse(latch));
            if self.back_edges.peek().is_some_and(|next| next.0 == header) {
                continue;
            }
            while let Some(Reverse(rank)) = self.sweep.pop() {
                self.visit(program, postorder[rank as usize])?;
            }
        }
        assert!(postorder.iter().all(|block| self.progress[block.index()] == Progress::Walked));
        Ok(())
    }

    /// Carries the demands from the end of a block to the ends of its predecessors.
    fn visit(&mut self, program: &Program, block: Block) -> Result<(), Conflict> {
        if core::mem::replace(&mut self.progress[block.index()], Progress::Walked)
            == Progress::Walked
        {
            return Ok(());
        }
        self.sets.open(self.at_end[block.index()]);
        self.undo(program, program.steps_of(block))?;
        if block == program.graph.entry()
            && let Some(place) = self.sets.find(self.sets.draft(), Place::MAX, |_| true)
        {
            return Err(Conflict { place, step: None });
        }
        // All parameters go before any argument comes, for an argument may be another parameter.
        self.parameters.find(program, &self.sets, block);
        for passed in &self.parameters.passed {
            self.sets.remove(passed.place, passed.token);
        }
        let demands = self.sets.close();
        let extent = &program.blocks[block.index()];
        for (index, edge) in program.graph.edges_into(block).enumerate() {
            let before = self.at_end[edge.source.index()];
            let mut after = self.sets.union(before, demands);
            if !self.parameters.passed.is_empty() {
                let first = extent.first_argument + index * extent.parameters as usize;
                after = self.with_arguments(program, &program.arguments[first..], after);
            }
            if after != before {
                self.at_end[edge.source.index()] = after;
                self.schedule(program, edge.source, block);
            }
        }
        Ok(())
    }

    /// `demands`, and the argument in each place where a parameter is demanded.
    fn with_arguments(&mut self, program: &Program, arguments: &[Token], demands: Set) -> Set {
        self.sets.open(demands);
        for &Passed { place, token, position } in &self.parameters.passed {
            let token = arguments[position as usize] + program.places.split(token).1;
            // Even an idle change makes a new set, which would count as growth.
            if !self.sets.contains(self.sets.draft(), place, token) {
                self.sets.add(place, token);
            }
        }
        self.sets.close()
    }

    #[inline]
    fn schedule(&mut self, program: &Program, source: Block, target: Block) {
        if self.progress[source.index()] == Progress::Unvisited {
            return;
        }
        self.progress[source.index()] = Progress::Stale;
        match (program.graph.rank(source), program.graph.rank(target)) {
            (source, target) if source > target => self.sweep.push(Reverse(source)),
            (latch, header) => self.back_edges.push((header, latch)),
        }
    }

    /// Turns the draft from the demands after some steps into those before them.
    #[inline]
    pub fn undo(&mut self, program: &Program, steps: &[Step]) -> Result<(), Conflict> {
        for step in steps.iter().rev() {
            let conflict = |place| Conflict { place, step: Some(*step) };
            if program.places.may_overlap(step.place) && step.action != Action::Read {
                self.require_no_overlap(program, step.place).map_err(conflict)?;
            }
            if step.action == Action::Move {
                match self.sets.replace(step.place, NOTHING) {
                    NOTHING => {}
                    tokens => self.sets.add(step.what, tokens),
                }
            } else if step.action == Action::Clobber {
                self.require_no_loss(program, &program.clobbers[step.what as usize])
                    .map_err(conflict)?;
            } else if !self.access(step) {
                return Err(conflict(step.place));
            }
        }
        Ok(())
    }

    /// A read makes the demand for its token, and a write meets it. Returns false if a write meets
    /// another. They share their code, because a branch between them could not be predicted.
    #[inline(always)]
    fn access(&mut self, step: &Step) -> bool {
        let is_read = step.action == Action::Read;
        let demanded =
            self.sets.replace(step.place, select_unpredictable(is_read, step.what, NOTHING));
        if !is_other(demanded, step.what) {
            return true;
        }
        self.sets.add(step.place, demanded);
        is_read
    }

    /// Fails with a place that is demanded, and that a write to `place` destroys besides.
    #[inline(never)]
    fn require_no_overlap(&self, program: &Program, place: Place) -> Result<(), Place> {
        let mut others = program.places.overlapping(place);
        others.find(|&other| self.sets.get(self.sets.draft(), other) != NOTHING).map_or(Ok(()), Err)
    }

    /// Fails with a place that is demanded, and that is among `clobbers`.
    #[inline(never)]
    fn require_no_loss(&self, program: &Program, clobbers: &PRegSet) -> Result<(), Place> {
        let is_lost = |place| clobbers.contains(program.places.unit(place));
        let lost = self.sets.find(self.sets.draft(), program.places.end_of_registers(), is_lost);
        lost.map_or(Ok(()), Err)
    }
}
