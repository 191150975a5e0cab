//! The spiller's walk through the instructions.
//!
//! At each one it reloads the inputs that are missing, makes room, lets go of the values that die,
//! and adds the results. It chooses no registers, and visits each instruction once: an eviction is
//! never taken back, though placement may move its store and its reload.

use super::borders::Borders;
use super::capacity::Capacity;
use super::evictor::{Evictor, overfull};
use super::register_set::{Member, Members, Occupant, RegisterSet};
use super::victims::{CurrentInst, Ranking};
use super::{FileContext, Origin, Residence, Walked};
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
struct Walker<'a> {
    context: FileContext<'a>,
    capacity: Capacity,
    /// The registers worth having, if counting them tells whether an unconstrained instruction fits;
    /// else 0.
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
        context: FileContext<'_>,
        walked: &mut Walked,
        residence: &mut Residence,
    ) -> Result<(), Error> {
        let FileContext { problem, analysis, policy, file } = context;
        let Self { set, borders, ranking, puzzle } = self;
        set.reset(problem.values.len());
        ranking.reset();
        walked.reset(residence);
        let first = residence.segments.end();
        let capacity = Capacity::new(problem, analysis, file);
        let capacity = if policy.is_some() { capacity.unpriced() } else { capacity };
        borders.reset(context);
        let countable =
            if problem.machine.aliased || policy.is_some() { 0 } else { capacity.affordable };
        let mut walker =
            Walker { context, capacity, countable, set, ranking, puzzle, walked, residence };
        for block in problem.blocks.ids() {
            if analysis.uses.is_idle(block, file) {
                borders.pass_over(walker.set, walker.walked, walker.residence);
                continue;
            }
            borders.enter(context, block, walker.set, walker.walked, walker.residence);
            if problem.blocks[block].touches(file) || walker.set.all != 0 {
                walker.walk_block(block)?;
            }
            borders.leave(context, block, walker.set, walker.walked, walker.residence);
        }
        residence.files[usize::from(file)].segments = Run::new(first, residence.segments.end());
        Ok(())
    }
}

impl Walker<'_> {
    fn walk_block(&mut self, id: BlockId) -> Result<(), Error> {
        let problem = self.context.problem;
        let block = &problem.blocks[id];
        for first in &problem.first_uses[block.first_uses] {
            if let Some(member) = self.set.find(first.value) {
                self.set.set_next_use(member, time_of(first, &problem.tuning));
                self.walked.unfinished.push(self.set[member].segment);
            }
        }
        let (mut now, first_own) = (0, self.residence.segments.end());
        for (inst, lowered) in block.insts.iter().zip(&problem.insts[block.insts]) {
            let at = CurrentInst { block: id, inst, now };
            now += 1;
            // An unconstrained instruction fits if each operand could have a register that is free now.
            let spare = self.countable.checked_sub(lowered.operands.len() as u32);
            if !lowered.reserved.is_some() && spare.is_some_and(|spare| self.set.has_at_most(spare))
            {
                self.step_freely(at, lowered.operands);
            } else {
                self.step(at, lowered.operands)?;
                now += u32::from(problem.is_call(inst)) * problem.tuning.call_ticks;
            }
        }
        let own = self.set.iter().map(|occupant| occupant.segment).filter(|&own| own >= first_own);
        self.walked.unfinished.extend(own);
        self.walked.end_block();
        Ok(())
    }

    /// An instruction that needs no eviction, as most do not.
    #[inline(always)]
    fn step_freely(&mut self, at: CurrentInst, run: Run<OperandId>) {
        let FileContext { problem, analysis, file, .. } = self.context;
        let mut dying = 0;
        for (id, operand) in run.iter().zip(&problem.operands[run]) {
            let next_use = analysis.uses.next[id];
            if operand.file != file {
                continue;
            } else if operand.is_use() {
                let member = self.read(at, operand);
                self.set.set_next_use(member, next_use);
                let segment = self.set[member].segment;
                self.residence.operand_segments[id] = segment;
                self.residence.ends[id] = next_use == NEVER;
                self.walked.note_read(segment, at.early(), id, operand);
                dying |= Members::from(next_use == NEVER) << member;
            } else if operand.is_def() {
                self.define(at, id, operand);
            }
        }
        self.set.remove(dying);
    }

    /// Any instruction.
    #[inline(never)]
    fn step(&mut self, at: CurrentInst, run: Run<OperandId>) -> Result<(), Error> {
        let FileContext { problem, file, .. } = self.context;
        let dying = self.gather_inputs(at, run)?;
        let Self { context, set, ranking, puzzle, walked, residence, .. } = self;
        let room = self.capacity.room(problem, at.inst);
        let mut evictor =
            Evictor { context: *context, at, set, room, walked, ranking, puzzle, residence };
        let staying = evictor.make_room(dying)?;
        if problem.blocks[at.block].allows_slots {
            self.settle_slot_operands(at);
        }
        self.note_reads(at, run);
        self.evict(at, self.set.all & !staying & !dying);
        self.set.remove(dying);
        for (id, def) in run.iter().zip(&problem.operands[run]) {
            if def.file == file && def.is_def() && self.residence.operand_segments[id].is_some() {
                self.define(at, id, def);
                if problem.is_fixed_outside(def) {
                    self.evict_unless_last(at, def);
                }
            }
        }
        if let Some(policy) = self.context.policy {
            let operands = problem.operands[run].iter();
            for operand in
                operands.filter(|operand| operand.value.is_some() && !policy.admits(operand.value))
            {
                self.evict_unless_last(at, operand);
            }
        }
        Ok(())
    }

    /// Notes the inputs that are read from registers, now that it is known which those are.
    fn note_reads(&mut self, at: CurrentInst, run: Run<OperandId>) {
        let FileContext { problem, analysis, file, .. } = self.context;
        for (id, operand) in run.iter().zip(&problem.operands[run]) {
            let segment = self.residence.operand_segments[id];
            if operand.file == file && operand.is_use() && segment.is_some() {
                self.residence.ends[id] = analysis.uses.next[id] == NEVER;
                self.walked.note_read(segment, at.early(), id, operand);
            }
        }
    }

    /// Reloads the inputs that need registers, and returns the members that die here.
    fn gather_inputs(&mut self, at: CurrentInst, run: Run<OperandId>) -> Result<Members, Error> {
        let FileContext { problem, analysis, file, .. } = self.context;
        let mut dying = 0;
        for (operand, &next_use) in problem.operands[run].iter().zip(&analysis.uses.next[run]) {
            if operand.file != file || !operand.is_use() {
                continue;
            }
            if self.set.is_full()
                && !operand.may_be_in_slot()
                && self.set.find(operand.value).is_none()
            {
                dying &= !self.evict_for_input(at)?;
            }
            let member = if operand.may_be_in_slot() {
                self.set.find(operand.value)
            } else {
                Some(self.read(at, operand))
            };
            if let Some(member) = member {
                self.set.set_next_use(member, next_use);
                dying |= Members::from(next_use == NEVER) << member;
            }
        }
        Ok(dying)
    }

    /// The member that holds an input, reloaded if need be.
    #[inline(always)]
    fn read(&mut self, at: CurrentInst, operand: &Operand) -> Member {
        let member = self.set.find(operand.value).unwrap_or_else(|| self.reload(at, operand.value));
        if self.set[member].is_unread {
            self.read_first(at, member);
        }
        self.set[member].is_overwritten = matches!(operand.constraint, Constraint::Overwritten(_));
        member
    }

    #[inline(never)]
    fn reload(&mut self, at: CurrentInst, value: Value) -> Member {
        log::trace!("{} is reloaded at {:?}", self.context.problem.vregs[value], at.inst);
        let segment = self.residence.begin(value, Origin::Reload, at.block, at.inst);
        self.walked.begin_span(at.early());
        self.set.insert(Occupant { value, segment, ..Occupant::default() }, NEVER)
    }

    /// The first use after a join. If the value turns out not to be in a register there, this is
    /// where it is reloaded, so a segment begins here that placement either keeps or dissolves.
    #[inline(never)]
    fn read_first(&mut self, at: CurrentInst, member: Member) {
        let (occupant, segments) = (&mut self.set[member], &mut self.residence.segments);
        let join = occupant.segment;
        (occupant.is_unread, segments[join].is_needed) = (false, true);
        if segments[join].is_tentative {
            occupant.segment =
                self.residence.begin(occupant.value, Origin::Reload, at.block, at.inst);
            self.residence.segments[occupant.segment].parent = join;
            self.walked.begin_span(at.early());
            self.walked.unfinished.push(occupant.segment);
            self.walked.first_uses.push(occupant.segment);
        }
    }

    #[inline(always)]
    fn define(&mut self, at: CurrentInst, id: OperandId, def: &Operand) {
        let (value, next_use) = (def.value, self.context.analysis.uses.next[id]);
        let segment = self.residence.begin(value, Origin::Def, at.block, at.inst);
        self.residence.operand_segments[id] = segment;
        self.residence.ends[id] = next_use == NEVER;
        self.walked.begin_result(at.early(), id, def);
        if next_use != NEVER {
            self.set.insert(
                Occupant { value, segment, is_dirty: true, ..Occupant::default() },
                next_use,
            );
        }
    }

    /// Follows the evictor's choice for the inputs that may be in slots. One that is read from its slot
    /// must be there, though a register holds it too.
    fn settle_slot_operands(&mut self, at: CurrentInst) {
        let problem = self.context.problem;
        for id in problem.insts[at.inst].operands.iter() {
            let operand = &problem.operands[id];
            let Some(member) = operand.is_use().then(|| self.set.find(operand.value)).flatten()
            else {
                continue;
            };
            if !self.residence.operand_segments[id].is_some() {
                self.require_slot(at.block, member);
                continue;
            }
            if self.set[member].is_unread {
                self.read_first(at, member);
            }
            self.residence.operand_segments[id] = self.set[member].segment;
        }
    }

    /// No edit can follow a branch, so what it defines is held for its edges to store.
    fn evict_unless_last(&mut self, at: CurrentInst, operand: &Operand) {
        if at.inst != self.context.problem.blocks[at.block].insts.last()
            && let Some(member) = self.set.find(operand.value)
        {
            self.require_slot(at.block, member);
            self.set.remove(1 << member);
        }
    }

    /// Evicts a value that the instruction does not read, when the set has no index left.
    #[cold]
    fn evict_for_input(&mut self, at: CurrentInst) -> Result<Members, Error> {
        let problem = self.context.problem;
        let run = problem.insts[at.inst].operands;
        let reads = problem.operands[run]
            .iter()
            .filter(|operand| operand.is_use() && !operand.may_be_in_slot());
        let read = reads.filter_map(|operand| self.set.find(operand.value));
        let idle = read.fold(Members::MAX, |idle, member| idle & !(1 << member));
        if idle == 0 {
            return Err(overfull(problem, at));
        }
        let victim = self.ranking.best_victims(self.context, at, (self.set, self.walked), idle, 1);
        self.evict(at, victim);
        Ok(victim)
    }

    fn evict(&mut self, at: CurrentInst, victims: Members) {
        for member in members(victims) {
            log::trace!("{} is evicted at {:?}", self.name_of(member), at.inst);
            self.require_slot(at.block, member);
            if let Some(log) = &mut self.residence.log {
                log.evictions.push((self.set[member].value, at.inst));
            }
        }
        self.set.remove(victims);
    }

    fn name_of(&self, member: Member) -> regalloc2::VReg {
        self.context.problem.vregs[self.set[member].value]
    }

    /// The value is read from its slot, or leaves the set. Either way its last read may be behind it.
    fn require_slot(&mut self, block: BlockId, member: Member) {
        let occupant = &mut self.set[member];
        self.walked.unfinished.push(occupant.segment);
        if core::mem::take(&mut occupant.is_dirty) {
            self.walked.evictions.push((block, occupant.segment));
            self.walked.eviction_costs[occupant.value] += self.context.analysis.flow.cost(block);
        }
    }
}
