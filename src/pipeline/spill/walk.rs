//! The spiller's walk through the instructions.
//!
//! At each one it reloads the inputs that are missing, makes room, lets go of the values that die,
//! and adds the results.

use super::borders::Borders;
use super::judge::{Judge, overfull};
use super::pressure::Capacity;
use super::register_set::{Member, Members, Occupant, RegisterSet};
use super::victims::{Moment, Ranking};
use super::{Input, Origin, Residence, Walked};
use crate::Error;
use crate::index::Run;
use crate::machine::members;
use crate::machine::puzzle::Puzzle;
use crate::pipeline::analysis::next_use::{NEVER, time_of};
use crate::pipeline::problem::{BlockId, Constraint, Operand, OperandId, Value};

/// The buffers of the walk.
#[derive(Default)]
pub(super) struct Walk {
    set: RegisterSet,
    borders: Borders,
    ranking: Ranking,
    puzzle: Puzzle,
}

/// The walk in progress.
struct Cursor<'a> {
    input: Input<'a>,
    capacity: Capacity,
    /// The registers worth having, if counting them tells whether a plain instruction fits; else 0.
    countable: u32,
    set: &'a mut RegisterSet,
    ranking: &'a mut Ranking,
    puzzle: &'a mut Puzzle,
    walked: &'a mut Walked,
    residence: &'a mut Residence,
}

impl Walk {
    pub fn run(
        &mut self,
        input: Input<'_>,
        walked: &mut Walked,
        residence: &mut Residence,
    ) -> Result<(), Error> {
        let Input { problem, analysis, policy, file } = input;
        let Self { set, borders, ranking, puzzle } = self;
        set.reset(problem.values.len());
        ranking.reset();
        walked.joins.clear();
        walked.all_joins.clear();
        walked.evictions.clear();
        walked.stores.clear();
        walked.first_uses.clear();
        (walked.first_link, walked.links_reach_slots) = (residence.links.end(), false);
        let first = residence.segments.end();
        let capacity = Capacity::new(problem, analysis, file);
        let capacity = if policy.is_some() { capacity.unpriced() } else { capacity };
        borders.reset(input, capacity.spared(problem));
        let countable =
            if problem.machine.aliased || policy.is_some() { 0 } else { capacity.affordable };
        let mut cursor =
            Cursor { input, capacity, countable, set, ranking, puzzle, walked, residence };
        for block in problem.blocks.ids() {
            if analysis.uses.is_idle(block, file) {
                borders.pass_over(cursor.set, cursor.walked, cursor.residence);
                continue;
            }
            borders.enter(input, block, cursor.set, cursor.walked, cursor.residence);
            if problem.blocks[block].touches(file) || cursor.set.all != 0 {
                cursor.walk_block(block)?;
            }
            borders.leave(input, block, cursor.set, cursor.walked, cursor.residence);
        }
        residence.files[usize::from(file)].segments = Run::new(first, residence.segments.end());
        Ok(())
    }
}

impl Cursor<'_> {
    #[inline]
    fn walk_block(&mut self, id: BlockId) -> Result<(), Error> {
        let problem = self.input.problem;
        let block = &problem.blocks[id];
        for first in &problem.first_uses[block.first_uses] {
            if let Some(member) = self.set.find(first.value) {
                self.set.next_uses[usize::from(member)] = time_of(first, &problem.tuning);
            }
        }
        let mut origin = 0u32.wrapping_sub(block.insts.start.index() as u32);
        for (inst, lowered) in block.insts.iter().zip(&problem.insts[block.insts]) {
            let moment = Moment { block: id, inst, now: origin.wrapping_add(inst.index() as u32) };
            // A plain instruction surely fits if each operand could have a register that is free now.
            let spare = self.countable.checked_sub(lowered.operands.len() as u32);
            if !lowered.reserved.is_some() && spare.is_some_and(|spare| self.set.has_at_most(spare))
            {
                self.step_freely(moment, lowered.operands);
            } else {
                self.step(moment, lowered.operands)?;
                origin = origin
                    .wrapping_add(u32::from(problem.is_call(inst)) * problem.tuning.call_ticks);
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn step_freely(&mut self, moment: Moment, run: Run<OperandId>) {
        let Input { problem, analysis, file, .. } = self.input;
        let mut dying = 0;
        for (id, operand) in run.iter().zip(&problem.operands[run]) {
            let next_use = analysis.uses.next[id];
            if operand.file != file {
                continue;
            } else if operand.is_use() {
                let member = self.read(moment, operand);
                self.set.next_uses[usize::from(member % 64)] = next_use;
                self.residence.operand_segments[id] = self.set[member].segment;
                dying |= Members::from(next_use == NEVER) << member;
            } else if operand.is_def() {
                self.define(moment, id, operand);
            }
        }
        self.set.remove(dying);
    }

    #[inline(never)]
    fn step(&mut self, moment: Moment, run: Run<OperandId>) -> Result<(), Error> {
        let Input { problem, file, .. } = self.input;
        let dying = self.gather_inputs(moment, run)?;
        let Self { input, set, ranking, puzzle, walked, residence, .. } = self;
        let room = self.capacity.room(problem, moment.inst);
        let mut judge =
            Judge { input: *input, moment, set, room, walked, ranking, puzzle, residence };
        let staying = judge.make_room(dying)?;
        if problem.blocks[moment.block].allows_slots {
            self.settle_slot_operands(moment);
        }
        self.evict(moment, self.set.all & !staying & !dying);
        self.set.remove(dying);
        for (id, def) in run.iter().zip(&problem.operands[run]) {
            if def.file == file && def.is_def() && self.residence.operand_segments[id].is_some() {
                self.define(moment, id, def);
                if problem.is_fixed_outside(def) {
                    self.evict_unless_last(moment, def);
                }
            }
        }
        if let Some(policy) = self.input.policy {
            let operands = problem.operands[run].iter();
            for operand in
                operands.filter(|operand| operand.value.is_some() && !policy.admits(operand.value))
            {
                self.evict_unless_last(moment, operand);
            }
        }
        Ok(())
    }

    /// Reloads the inputs that need registers, and returns the members that die here.
    #[inline]
    fn gather_inputs(&mut self, moment: Moment, run: Run<OperandId>) -> Result<Members, Error> {
        let Input { problem, analysis, file, .. } = self.input;
        let mut dying = 0;
        for (operand, &next_use) in problem.operands[run].iter().zip(&analysis.uses.next[run]) {
            if operand.file != file || !operand.is_use() {
                continue;
            }
            if self.set.is_full()
                && !operand.may_be_in_slot()
                && self.set.find(operand.value).is_none()
            {
                dying &= !self.evict_one_idle(moment)?;
            }
            let member = if operand.may_be_in_slot() {
                self.set.find(operand.value)
            } else {
                Some(self.read(moment, operand))
            };
            if let Some(member) = member {
                self.set.next_uses[usize::from(member % 64)] = next_use;
                dying |= Members::from(next_use == NEVER) << member;
            }
        }
        Ok(dying)
    }

    /// The member that holds an input, reloaded if need be.
    #[inline(always)]
    fn read(&mut self, moment: Moment, operand: &Operand) -> Member {
        let member =
            self.set.find(operand.value).unwrap_or_else(|| self.reload(moment, operand.value));
        if self.set[member].is_unread {
            self.read_first(moment, operand, member);
        }
        self.set[member].is_overwritten = matches!(operand.constraint, Constraint::Overwritten(_));
        member
    }

    #[inline(never)]
    fn reload(&mut self, moment: Moment, value: Value) -> Member {
        let segment = self.residence.begin(value, Origin::Reload, moment.block, moment.inst);
        self.set.insert(Occupant { value, segment, ..Occupant::default() }, NEVER)
    }

    /// The first use after a join. If the value turns out not to be in a register there, this is
    /// where it is reloaded, so a segment begins here that placement either keeps or dissolves.
    #[inline(never)]
    fn read_first(&mut self, moment: Moment, operand: &Operand, member: Member) {
        let Input { problem, analysis, .. } = self.input;
        let (occupant, segments) = (&mut self.set[member], &mut self.residence.segments);
        let join = occupant.segment;
        (occupant.is_unread, segments[join].is_needed) = (false, true);
        if segments[join].is_tentative {
            occupant.segment =
                self.residence.begin(occupant.value, Origin::Reload, moment.block, moment.inst);
            self.residence.segments[occupant.segment].parent = join;
            let is_fixed = matches!(operand.constraint, Constraint::Fixed(_));
            let price = if is_fixed { problem.tuning.fixed_use_price } else { 1.0 };
            self.walked
                .first_uses
                .push((occupant.segment, price * analysis.flow.cost(moment.block)));
        }
    }

    #[inline(always)]
    fn define(&mut self, moment: Moment, id: OperandId, def: &Operand) {
        let (value, next_use) = (def.value, self.input.analysis.uses.next[id]);
        let segment = self.residence.begin(value, Origin::Def, moment.block, moment.inst);
        self.residence.operand_segments[id] = segment;
        if next_use != NEVER {
            self.set.insert(
                Occupant { value, segment, is_dirty: true, ..Occupant::default() },
                next_use,
            );
        }
    }

    /// Follows the judge's choice for the inputs that may be in slots. One that is read from its slot
    /// must be there, though a register holds it too.
    fn settle_slot_operands(&mut self, moment: Moment) {
        let problem = self.input.problem;
        for id in problem.insts[moment.inst].operands.iter() {
            let operand = &problem.operands[id];
            let Some(member) = operand.is_use().then(|| self.set.find(operand.value)).flatten()
            else {
                continue;
            };
            if !self.residence.operand_segments[id].is_some() {
                self.require_slot(moment.block, member);
                continue;
            }
            if self.set[member].is_unread {
                self.read_first(moment, operand, member);
            }
            self.residence.operand_segments[id] = self.set[member].segment;
        }
    }

    /// No edit can follow a branch, so what it defines is held for its edges to store.
    fn evict_unless_last(&mut self, moment: Moment, operand: &Operand) {
        if moment.inst != self.input.problem.blocks[moment.block].insts.last()
            && let Some(member) = self.set.find(operand.value)
        {
            self.require_slot(moment.block, member);
            self.set.remove(1 << member);
        }
    }

    /// Evicts a value that the instruction does not read, when the set has no index left.
    #[cold]
    fn evict_one_idle(&mut self, moment: Moment) -> Result<Members, Error> {
        let problem = self.input.problem;
        let run = problem.insts[moment.inst].operands;
        let reads = problem.operands[run]
            .iter()
            .filter(|operand| operand.is_use() && !operand.may_be_in_slot());
        let read = reads.filter_map(|operand| self.set.find(operand.value));
        let idle = read.fold(Members::MAX, |idle, member| idle & !(1 << member));
        if idle == 0 {
            return Err(overfull(problem, moment));
        }
        let victim = self.ranking.furthest(self.input, moment, (self.set, self.walked), idle, 1);
        self.evict(moment, victim);
        Ok(victim)
    }

    #[inline]
    fn evict(&mut self, moment: Moment, victims: Members) {
        for member in members(victims) {
            self.require_slot(moment.block, member);
            if let Some(log) = &mut self.residence.log {
                log.evictions.push((self.set[member].value, moment.inst));
            }
        }
        self.set.remove(victims);
    }

    #[inline]
    fn require_slot(&mut self, block: BlockId, member: Member) {
        let occupant = &mut self.set[member];
        if core::mem::take(&mut occupant.is_dirty) {
            self.walked.evictions.push((block, occupant.segment));
            self.walked.eviction_costs[occupant.value] += self.input.analysis.flow.cost(block);
        }
    }
}
