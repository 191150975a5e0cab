//! The spiller's walk through the instructions.
//!
//! At each one it reloads the inputs that are missing, makes room, lets go of the values that die,
//! and adds the results.

use super::entry::Entrance;
use super::judge::{Judge, overfull};
use super::pressure::Capacity;
use super::register_set::{Member, Members, Occupant, RegisterSet};
use super::victims::{Ranking, Site};
use super::{Draft, Input, Origin, Residence};
use crate::Error;
use crate::index::Run;
use crate::machine::members;
use crate::machine::puzzle::Puzzle;
use crate::pipeline::analysis::next_use::{NEVER, time_of};
use crate::pipeline::problem::{BlockId, Constraint, Inst, Operand, OperandId};

/// The buffers of the walk.
#[derive(Default)]
pub(super) struct Walk {
    set: RegisterSet,
    entrance: Entrance,
    ranking: Ranking,
    puzzle: Puzzle,
}

/// The walk in progress.
struct Cursor<'a> {
    input: Input<'a>,
    capacity: Capacity,
    /// Members up to which counting shows that a plain instruction fits; none where it cannot.
    plain_limit: Option<u32>,
    set: &'a mut RegisterSet,
    ranking: &'a mut Ranking,
    puzzle: &'a mut Puzzle,
    draft: &'a mut Draft,
    residence: &'a mut Residence,
}

impl Walk {
    pub fn run(
        &mut self,
        input: Input<'_>,
        draft: &mut Draft,
        residence: &mut Residence,
    ) -> Result<(), Error> {
        let Input { problem, analysis, policy, file } = input;
        let Self { set, entrance, ranking, puzzle } = self;
        set.reset(problem.values.len());
        entrance.reset(input);
        ranking.reset();
        draft.joins.clear();
        draft.stores.clear();
        draft.first_uses.clear();
        (draft.first_link, draft.links_reach_slots) = (residence.links.end(), false);
        let first = residence.segments.end();
        let capacity = Capacity::new(problem, analysis, file);
        let plain_limit = (!problem.machine.aliased && policy.is_none()).then(|| capacity.total());
        let mut cursor =
            Cursor { input, capacity, plain_limit, set, ranking, puzzle, draft, residence };
        for block in problem.blocks.ids() {
            entrance.enter(input, block, cursor.set, cursor.draft, cursor.residence);
            if problem.blocks[block].touches(file) || cursor.set.count > 0 {
                cursor.walk_block(block)?;
            }
            entrance.leave(input, block, cursor.set, cursor.draft, cursor.residence);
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
        let mut now = 0;
        for (inst, &lowered) in block.insts.iter().zip(&problem.insts[block.insts]) {
            self.step(Site { block: id, inst, now }, lowered)?;
            let is_call = lowered.reserved.is_some() && problem.reserved[lowered.reserved].is_call;
            now += 1 + if is_call { problem.tuning.call_ticks } else { 0 };
        }
        Ok(())
    }

    #[inline]
    fn step(&mut self, site: Site, lowered: Inst) -> Result<(), Error> {
        let Input { problem, analysis, file, .. } = self.input;
        let run = lowered.operands;
        let (mut leaving, mut defs) = (0, Run::new(run.end, run.end));
        let operands = run.iter().zip(&problem.operands[run]).zip(&analysis.uses.next[run]);
        for ((id, operand), &next_use) in operands.filter(|((_, operand), _)| operand.file == file)
        {
            if operand.is_def() {
                defs = Run::new(defs.start.min(id), id.next());
            } else if operand.is_use()
                && let Some(member) = self.read(site, operand)?
            {
                self.set.next_uses[usize::from(member % 64)] = next_use;
                self.residence.operand_segments[id] = self.set[member].segment;
                leaving |= Members::from(next_use == NEVER) << member;
            }
        }
        // A plain instruction surely fits if each result could have a register that is free now.
        let needed = self.set.count + defs.len() as u32;
        if lowered.reserved.is_some() || self.plain_limit.is_none_or(|limit| needed > limit) {
            return self.step_under_pressure(site, leaving, defs);
        }
        self.set.remove(leaving);
        for (id, def) in defs.iter().zip(&problem.operands[defs]) {
            if def.file == file && def.is_def() {
                self.define(site, id, def);
            }
        }
        Ok(())
    }

    /// The member that holds an input, reloaded if need be. One that may be in a slot is not.
    #[inline]
    fn read(&mut self, site: Site, operand: &Operand) -> Result<Option<Member>, Error> {
        let Some(member) = self.set.find(operand.value) else {
            return (!operand.may_be_in_slot()).then(|| self.reload(site, operand)).transpose();
        };
        if self.set[member].is_unread && !operand.may_be_in_slot() {
            self.read_first(site, operand, member);
        }
        Ok(Some(member))
    }

    #[inline]
    fn reload(&mut self, site: Site, operand: &Operand) -> Result<Member, Error> {
        if self.set.is_full() {
            self.evict_one_idle(site)?;
        }
        let value = operand.value;
        let segment = self.residence.begin(value, Origin::Reload, site.block, site.inst);
        Ok(self.set.insert(Occupant { value, segment, is_dirty: false, is_unread: false }, NEVER))
    }

    /// The first use after a join. If the value turns out not to be in a register there, this is
    /// where it is reloaded, so a segment begins here that placement either keeps or dissolves.
    fn read_first(&mut self, site: Site, operand: &Operand, member: Member) {
        let Input { problem, analysis, .. } = self.input;
        let (occupant, segments) = (&mut self.set[member], &mut self.residence.segments);
        let join = occupant.segment;
        (occupant.is_unread, segments[join].is_needed) = (false, true);
        if segments[join].is_tentative {
            occupant.segment =
                self.residence.begin(occupant.value, Origin::Reload, site.block, site.inst);
            self.residence.segments[occupant.segment].parent = join;
            let is_fixed = matches!(operand.constraint, Constraint::Fixed(_));
            let price = if is_fixed { problem.tuning.fixed_use_price } else { 1.0 };
            self.draft.first_uses.push((occupant.segment, price * analysis.flow.cost(site.block)));
        }
    }

    #[inline]
    fn define(&mut self, site: Site, id: OperandId, def: &Operand) {
        let (value, next_use) = (def.value, self.input.analysis.uses.next[id]);
        let segment = self.residence.begin(value, Origin::Def, site.block, site.inst);
        self.residence.operand_segments[id] = segment;
        if next_use != NEVER {
            self.set
                .insert(Occupant { value, segment, is_dirty: true, is_unread: false }, next_use);
        }
    }

    #[inline(never)]
    fn step_under_pressure(
        &mut self,
        site: Site,
        dying: Members,
        defs: Run<OperandId>,
    ) -> Result<(), Error> {
        let Input { problem, file, .. } = self.input;
        let Self { input, set, ranking, puzzle, draft, residence, .. } = self;
        let room = self.capacity.room(problem, site.inst);
        let mut judge = Judge { input: *input, site, set, room, draft, ranking, puzzle, residence };
        let staying = judge.make_room(dying)?;
        if problem.blocks[site.block].allows_slots {
            self.settle_slot_operands(site);
        }
        self.evict(site, self.set.all & !staying & !dying);
        self.set.remove(dying);
        for (id, def) in defs.iter().zip(&problem.operands[defs]) {
            if def.file == file && def.is_def() && self.residence.operand_segments[id].is_some() {
                self.define(site, id, def);
                if problem.is_fixed_outside(def) {
                    self.evict_unless_last(site, def);
                }
            }
        }
        if let Some(policy) = self.input.policy {
            for operand in &problem.operands[problem.insts[site.inst].operands] {
                if operand.value.is_some() && !policy.admits(operand.value) {
                    self.evict_unless_last(site, operand);
                }
            }
        }
        Ok(())
    }

    /// Follows the judge's choice for the inputs that may be in slots. One that is read from its slot
    /// must be there, though a register holds it too.
    fn settle_slot_operands(&mut self, site: Site) {
        let problem = self.input.problem;
        for id in problem.insts[site.inst].operands.iter() {
            let operand = &problem.operands[id];
            let Some(member) = operand.is_use().then(|| self.set.find(operand.value)).flatten()
            else {
                continue;
            };
            if !self.residence.operand_segments[id].is_some() {
                self.require_slot(site.block, member);
                continue;
            }
            if self.set[member].is_unread {
                self.read_first(site, operand, member);
            }
            self.residence.operand_segments[id] = self.set[member].segment;
        }
    }

    /// No edit can follow a branch, so what it defines is held for its edges to store.
    fn evict_unless_last(&mut self, site: Site, operand: &Operand) {
        if site.inst != self.input.problem.blocks[site.block].insts.last()
            && let Some(member) = self.set.find(operand.value)
        {
            self.require_slot(site.block, member);
            self.set.remove(1 << member);
        }
    }

    /// Evicts a value that the instruction does not read, when the set has no index left.
    #[cold]
    fn evict_one_idle(&mut self, site: Site) -> Result<(), Error> {
        let problem = self.input.problem;
        let run = problem.insts[site.inst].operands;
        let reads = problem.operands[run]
            .iter()
            .filter(|operand| operand.is_use() && !operand.may_be_in_slot());
        let read = reads.filter_map(|operand| self.set.find(operand.value));
        let idle = read.fold(Members::MAX, |idle, member| idle & !(1 << member));
        if idle == 0 {
            return Err(overfull(problem, site));
        }
        let victim = self.ranking.furthest(self.input, site, (self.set, self.draft), idle, 1);
        self.evict(site, victim);
        Ok(())
    }

    #[inline]
    fn evict(&mut self, site: Site, victims: Members) {
        for member in members(victims) {
            self.require_slot(site.block, member);
            if let Some(log) = &mut self.residence.log {
                log.evictions.push((self.set[member].value, site.inst));
            }
        }
        self.set.remove(victims);
    }

    #[inline]
    fn require_slot(&mut self, block: BlockId, member: Member) {
        let occupant = &mut self.set[member];
        if core::mem::take(&mut occupant.is_dirty) {
            self.draft.stores.push((block, occupant.segment));
            self.draft.eviction_costs[occupant.value] += self.input.analysis.flow.cost(block);
        }
    }
}
