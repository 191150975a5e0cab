//! The spiller's walk through the instructions.

use super::borders::Borders;
use super::pressure::Pressure;
use super::seats::{Seat, Seats};
use super::victims::Site;
use super::{Input, Residence, Segment, SegmentId};
use crate::Error;
use crate::pipeline::analysis::next_use::{CALL_TICKS, NEVER, start_time};
use crate::pipeline::problem::{BlockId, Operand};

#[derive(Default)]
pub(super) struct Walk {
    seats: Seats,
    borders: Borders,
    pub pressure: Pressure,
}

impl Walk {
    pub fn run(&mut self, input: Input<'_>, residence: &mut Residence) -> Result<(), Error> {
        self.seats.reset(input.problem.values.len());
        self.pressure.reset(input);
        self.borders.reset(input, self.pressure.spared(input.problem));
        for block in input.problem.blocks.ids() {
            self.borders.enter(input, block, &mut self.seats, residence);
            self.walk_block(input, block, residence)?;
            self.borders.leave(input, block, &mut self.seats, residence);
        }
        Ok(())
    }

    fn walk_block(
        &mut self,
        input: Input<'_>,
        block: BlockId,
        residence: &mut Residence,
    ) -> Result<(), Error> {
        let problem = input.problem;
        let mut now = start_time(&problem.blocks[block]);
        for inst in problem.blocks[block].insts.iter() {
            let site = Site { block, inst, now };
            let is_plain = !problem.insts[inst].reserved.is_some();
            now += if problem.is_call(inst) { CALL_TICKS + 1 } else { 1 };
            if is_plain && problem.insts[inst].operands.is_empty() {
                continue;
            }
            if is_plain && self.pressure.is_surely_low(&self.seats, problem, inst) {
                self.step_freely(input, site, residence);
            } else {
                self.step(input, site, residence)?;
            }
        }
        Ok(())
    }

    /// A plain instruction with room for all its operands.
    #[inline]
    fn step_freely(&mut self, input: Input<'_>, site: Site, residence: &mut Residence) {
        let run = input.problem.insts[site.inst].operands;
        let operands = &input.problem.operands[run];
        let next_uses = &input.analysis.liveness.next_use[run];
        let mut ending = [0; 3];
        for ((id, operand), &next_use) in run.iter().zip(operands).zip(next_uses) {
            let file = usize::from(operand.file);
            if operand.is_use() {
                let seat = self
                    .seats
                    .find(operand.value)
                    .unwrap_or_else(|| self.reload(operand, site, residence));
                let occupant = self.seats.get_mut(file, seat);
                occupant.next_use = next_use;
                residence.segments[occupant.segment].reach(operand, site.inst);
                residence.operand_segments[id] = occupant.segment;
                ending[file] |= u64::from(next_use == NEVER) << seat;
            } else if operand.is_def() {
                residence.operand_segments[id] =
                    self.define(input, operand, next_use, site, residence);
            }
        }
        self.release(ending);
    }

    fn step(
        &mut self,
        input: Input<'_>,
        site: Site,
        residence: &mut Residence,
    ) -> Result<(), Error> {
        let run = input.problem.insts[site.inst].operands;
        let operands = || run.iter().zip(&input.problem.operands[run]);
        let next_use = &input.analysis.liveness.next_use;
        for (_, operand) in operands().filter(|(_, operand)| operand.is_use()) {
            let needs_register = !operand.may_be_in_slot();
            if needs_register && self.seats.find(operand.value).is_none() {
                if self.seats.is_full(operand.file.into()) {
                    Pressure::free_a_seat(
                        input,
                        site,
                        operand.file.into(),
                        &mut self.seats,
                        residence,
                    )?;
                }
                self.reload(operand, site, residence);
            }
        }
        // This marks the operands that are in registers, with segments that are not yet the right ones.
        let leaving = self.pressure.make_room(input, site, &mut self.seats, residence)?;
        for (id, operand) in operands().filter(|(_, operand)| operand.is_use()) {
            let occupant = self
                .seats
                .find(operand.value)
                .map(|seat| self.seats.get_mut(operand.file.into(), seat));
            match occupant {
                Some(occupant) if residence.operand_segments[id].is_some() => {
                    residence.segments[occupant.segment].reach(operand, site.inst);
                    residence.operand_segments[id] = occupant.segment;
                }
                Some(occupant) => {
                    residence.segments[occupant.segment].needs_slot = true;
                    occupant.dirty = false;
                    residence.uses_memory = true;
                }
                None => residence.uses_memory = true,
            }
        }
        self.release(leaving);
        for (id, operand) in operands().filter(|(_, operand)| operand.is_def()) {
            if residence.operand_segments[id].is_some() {
                residence.operand_segments[id] =
                    self.define(input, operand, next_use[id], site, residence);
            } else {
                residence.uses_memory = true;
            }
        }
        Ok(())
    }

    #[inline]
    fn reload(&mut self, operand: &Operand, site: Site, residence: &mut Residence) -> u8 {
        residence.uses_memory = true;
        let segment = residence.segments.push(Segment::reloaded(
            operand.value,
            operand.file,
            site.block,
            site.inst,
        ));
        self.seats.take(
            operand.file.into(),
            Seat { value: operand.value, segment, next_use: NEVER, dirty: false },
        )
    }

    #[inline]
    fn define(
        &mut self,
        input: Input<'_>,
        def: &Operand,
        mut next_use: u32,
        site: Site,
        residence: &mut Residence,
    ) -> SegmentId {
        let mut segment = Segment::defined(def, site.block, site.inst);
        let is_far = input.analysis.liveness.is_far(def.value);
        let is_stranded = next_use != NEVER && input.problem.is_fixed_outside(def);
        if is_far || is_stranded {
            residence.uses_memory = true;
            // No edit can follow a branch, so its results are held for the edges to store.
            if site.inst == input.problem.blocks[site.block].insts.last() {
                next_use = next_use.min(NEVER - 1);
            } else {
                segment.needs_slot = true;
                next_use = if input.problem.is_fixed_outside(def) { NEVER } else { next_use };
            }
        }
        let id = residence.segments.push(segment);
        if next_use != NEVER {
            self.seats.take(
                def.file.into(),
                Seat { value: def.value, segment: id, next_use, dirty: !segment.needs_slot },
            );
        }
        id
    }

    #[inline]
    fn release(&mut self, seats: [u64; 3]) {
        for (file, seats) in seats.into_iter().enumerate() {
            crate::machine::members(seats).for_each(|seat| self.seats.release(file, seat));
        }
    }
}
