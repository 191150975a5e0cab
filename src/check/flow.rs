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

use super::places::{Place, Token};
use super::program::{Kind, Program, Step};
use super::sets::{EMPTY, NOTHING, Set, Sets, Tokens};
use super::subject::Subject;
use alloc::collections::BinaryHeap;
use alloc::vec::Vec;
use core::cmp::Reverse;
use regalloc2::Block;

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

/// A demand for a block parameter at the start of its block.
#[derive(Clone, Copy)]
pub(super) struct Passed {
    pub place: Place,
    /// Which of the block's parameters, and which part of it.
    pub parameter: usize,
    pub part: u32,
}

#[derive(Default)]
pub(super) struct Flow {
    pub sets: Sets,
    /// By block, the demands at its end. They only grow.
    pub at_end: Vec<Set>,
    /// What `take_parameters` took.
    pub passed: Vec<Passed>,
    sightings: Sightings,
    progress: Vec<Progress>,
    /// Ranks of blocks that the present sweep has yet to reach.
    sweep: BinaryHeap<Reverse<u32>>,
    /// Ranks of the header and the latch of each back edge that has brought new demands.
    back_edges: BinaryHeap<(u32, u32)>,
}

impl Flow {
    /// Starts with no demands.
    pub fn reset(&mut self, subject: &Subject, program: &Program) {
        let (blocks, places) = (program.graph.layout.len(), program.places.end());
        self.sets.reset(places, blocks);
        self.at_end.clear();
        self.at_end.resize(blocks, EMPTY);
        self.progress.clear();
        self.progress.resize(blocks, Progress::Unvisited);
        self.sweep.clear();
        self.back_edges.clear();
        self.sightings.reset(subject.function.num_vregs(), places, &program.parameters);
    }

    /// Walks blocks until no demands grow. A sweep goes up the postorder. Back edges wait for it to
    /// end, and the outermost loop goes first: its sweep then serves the loops within, however many.
    pub fn run(&mut self, subject: &Subject, program: &Program) -> Result<(), Conflict> {
        let postorder = &program.graph.postorder;
        postorder.iter().try_for_each(|&block| self.visit(subject, program, block))?;
        while let Some((header, latch)) = self.back_edges.pop() {
            self.sweep.push(Reverse(latch));
            if self.back_edges.peek().is_some_and(|next| next.0 == header) {
                continue;
            }
            while let Some(Reverse(rank)) = self.sweep.pop() {
                self.visit(subject, program, postorder[rank as usize])?;
            }
        }
        assert!(postorder.iter().all(|block| self.progress[block.index()] == Progress::Walked));
        Ok(())
    }

    /// Carries the demands from the end of a block to the ends of its predecessors.
    fn visit(
        &mut self,
        subject: &Subject,
        program: &Program,
        block: Block,
    ) -> Result<(), Conflict> {
        if core::mem::replace(&mut self.progress[block.index()], Progress::Walked)
            == Progress::Walked
        {
            return Ok(());
        }
        let mut demands = self.at_end[block.index()];
        self.undo(program, program.steps_of(block), &mut demands)?;
        if block == program.entry
            && let Some(place) = self.sets.find(demands, Place::MAX, |_| true)
        {
            return Err(Conflict { place, step: None });
        }
        self.take_parameters(program, block, &mut demands);
        self.sets.freeze();
        for edge in program.graph.edges_into(block) {
            let before = self.at_end[edge.source.index()];
            let mut after = self.sets.union(before, demands);
            if !self.passed.is_empty() {
                let arguments = subject.arguments(edge.source, edge.index as usize);
                for index in 0..self.passed.len() {
                    let Passed { place, parameter, part } = self.passed[index];
                    let token = program.places.token(arguments[parameter]) + part;
                    self.demand(program, &mut after, place, token);
                }
                self.sets.freeze();
            }
            if after != before {
                self.at_end[edge.source.index()] = after;
                self.schedule(program, edge.source, block);
            }
        }
        Ok(())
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

    /// Turns the demands after some steps into those before them.
    #[inline]
    pub fn undo(
        &mut self,
        program: &Program,
        steps: &[Step],
        demands: &mut Set,
    ) -> Result<(), Conflict> {
        for step in steps.iter().rev() {
            let conflict = |place| Conflict { place, step: Some(*step) };
            match step.kind {
                Kind::EarlyUse | Kind::FixedUse | Kind::LateUse | Kind::Result => {
                    self.demand(program, demands, step.place, step.what);
                }
                Kind::EarlyDef | Kind::TiedDef | Kind::LateDef => {
                    let tokens = self.overwrite(program, demands, step.place).map_err(conflict)?;
                    if tokens != NOTHING && tokens != step.what {
                        return Err(conflict(step.place));
                    }
                }
                Kind::Move => {
                    let tokens = self.overwrite(program, demands, step.place).map_err(conflict)?;
                    if tokens != NOTHING {
                        self.demand(program, demands, step.what, tokens);
                    }
                }
                Kind::Clobber => {
                    let (places, clobbers) =
                        (&program.places, &program.clobbers[step.what as usize]);
                    let is_lost = |place| clobbers.contains(places.unit(place));
                    if let Some(place) =
                        self.sets.find(*demands, places.end_of_registers(), is_lost)
                    {
                        return Err(conflict(place));
                    }
                }
            }
        }
        Ok(())
    }

    #[inline]
    pub fn demand(&mut self, program: &Program, demands: &mut Set, place: Place, tokens: Tokens) {
        let before = self.sets.get(*demands, place);
        let after = self.sets.join(before, tokens);
        if after != before {
            self.sets.put(demands, place, after);
            for &token in self.sets.members(&tokens) {
                self.sightings.add(program.places.split(token).0, token, place);
            }
        }
    }

    /// Takes the demands on a place that is written. Fails with any overlapping place that has some.
    #[inline]
    fn overwrite(
        &mut self,
        program: &Program,
        demands: &mut Set,
        place: Place,
    ) -> Result<Tokens, Place> {
        if program.places.may_overlap(place) {
            self.require_no_overlap(program, *demands, place)?;
        }
        let tokens = self.sets.get(*demands, place);
        if tokens != NOTHING {
            self.sets.put(demands, place, NOTHING);
        }
        Ok(tokens)
    }

    #[inline(never)]
    fn require_no_overlap(
        &self,
        program: &Program,
        demands: Set,
        place: Place,
    ) -> Result<(), Place> {
        let mut others = program.places.overlapping(place);
        others.find(|&other| self.sets.get(demands, other) != NOTHING).map_or(Ok(()), Err)
    }

    /// Moves the demands for the block's parameters to `passed`. All are taken before any is
    /// renamed, for an argument may be another parameter.
    #[inline]
    pub fn take_parameters(&mut self, program: &Program, block: Block, demands: &mut Set) {
        self.passed.clear();
        for (parameter, value) in program.parameters_of(block).iter().enumerate() {
            for (place, token) in self.sightings.of(value.vreg()) {
                let tokens = self.sets.get(*demands, place);
                if self.sets.members(&tokens).contains(&token) {
                    let others = self.sets.without(tokens, token);
                    self.sets.put(demands, place, others);
                    self.passed.push(Passed {
                        place,
                        parameter,
                        part: program.places.split(token).1,
                    });
                }
            }
        }
    }
}

/// Everywhere that each block parameter has been demanded, which finds its demands without a search.
/// Were one missed, it would reach the entry: a mistake here cannot make the proof accept.
#[derive(Default)]
struct Sightings {
    /// By value, the head of its list in `all`.
    first: Vec<u32>,
    /// A place, a token and the next in the list.
    all: Vec<(Place, Token, u32)>,
    /// By place, the token of its latest sighting. It keeps most repeats out of the lists.
    latest: Vec<Token>,
}

impl Sightings {
    const NOT_A_PARAMETER: u32 = u32::MAX;
    const END: u32 = u32::MAX - 1;

    fn reset(&mut self, values: usize, places: Place, parameters: &[regalloc2::VReg]) {
        self.first.clear();
        self.first.resize(values, Self::NOT_A_PARAMETER);
        parameters.iter().for_each(|parameter| self.first[parameter.vreg()] = Self::END);
        self.all.clear();
        self.latest.clear();
        self.latest.resize(places as usize, NOTHING);
    }

    #[inline]
    fn add(&mut self, value: usize, token: Token, place: Place) {
        let first = &mut self.first[value];
        if *first != Self::NOT_A_PARAMETER && self.latest[place as usize] != token {
            self.latest[place as usize] = token;
            self.all.push((place, token, *first));
            *first = self.all.len() as u32 - 1;
        }
    }

    fn of(&self, value: usize) -> impl Iterator<Item = (Place, Token)> {
        let first = self.all.get(self.first[value] as usize);
        core::iter::successors(first, |&&(_, _, next)| self.all.get(next as usize))
            .map(|&(place, token, _)| (place, token))
    }
}
