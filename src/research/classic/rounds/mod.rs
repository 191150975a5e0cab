//! The loop of every coupled allocator: build, colour, spill, and repeat until nothing is spilled.
//!
//! The live units are grouped into `ranges`, and those in memory get their `spill_code`. Chow and
//! Hennessy's allocator, `priority`, colours in its own way, and splits ranges between rounds.

mod priority;
mod ranges;
mod spill_code;

use super::Tally;
use super::budget::past_budget;
use super::colour::{Conflicts, Input, Length, colour};
use super::split::Form;
use super::units::{LiveUnits, Subject, UnitId};
use crate::index::Table;
use crate::machine::NO_REGISTER;
use crate::options::Classic;
use crate::pipeline::analysis::Analysis;
use crate::pipeline::plan::Plan;
use crate::pipeline::problem::Problem;
use crate::pipeline::spill::{self, Spiller};
use crate::research::by_block::{Residence, SegmentId};
use crate::research::graph::interference::NodeId;
use crate::research::graph::select::Colouring;
use crate::{Error, Options};
use alloc::vec::Vec;
use ranges::{Draft, Ranges};

/// After this many rounds no range is split, and a temporary that fails spills all of its rivals.
const PATIENT_ROUNDS: u64 = 8;
const MAX_ROUNDS: u64 = 64;

/// Decides both what is in registers and in which.
pub(crate) fn allocate(
    options: &Options,
    problem: &Problem,
    analysis: &Analysis,
    (residence, plan): (&mut Residence, &mut Plan),
) -> Result<Tally, Error> {
    let units = &LiveUnits::new(problem, analysis)?;
    let (subject, classic) = (Subject { problem, analysis, units }, options.classic());
    let mut ranges = if classic == Classic::Priority {
        priority::ranges(subject)
    } else {
        let mut form = Form::new(problem, units)?;
        form.convert_all(problem, units, options.split());
        Ranges::of_names(subject, |passage| form.renames(passage))
    };
    let mut tally = Tally::default();
    while tally.rounds < MAX_ROUNDS {
        let round = Round::colour(subject, classic, &ranges, &mut tally)?;
        if !round.relieve(subject, classic, &mut ranges, &mut tally) {
            *residence = round.draft.residence;
            round.colouring.write_plan(problem, residence, &round.conflicts.nodes, plan);
            tally.count_result(&round.conflicts, &round.colouring);
            if tally.uncoloured() > 0 {
                // If an instruction has no solution at all, the spiller can say why.
                Spiller::default().run(
                    problem,
                    analysis,
                    None,
                    &mut spill::Residence::default(),
                )?;
            }
            return Ok(tally);
        }
    }
    Err(past_budget(format_args!("it is not coloured after {MAX_ROUNDS} rounds")))
}

struct Round {
    draft: Draft,
    conflicts: Conflicts,
    lengths: Table<NodeId, Length>,
    colouring: Colouring,
}

impl Round {
    fn colour(
        subject: Subject<'_>,
        classic: Classic,
        ranges: &Ranges,
        tally: &mut Tally,
    ) -> Result<Self, Error> {
        let (Subject { problem, analysis, .. }, draft) = (subject, ranges.draft(subject));
        let (residence, leaders) = (&draft.residence, &ranges.segment_leaders(&draft));
        let is_by_block = classic == Classic::Priority;
        let input = Input { problem, analysis, residence, leaders, is_by_block };
        let mut conflicts = Conflicts::new(input)?;
        tally.count_round(&conflicts);
        let lengths = ranges.lengths(subject, &draft, &conflicts);
        let colouring = match classic {
            Classic::Priority => priority::colour(subject, (ranges, &draft), &mut conflicts),
            _ => colour(classic, &problem.machine, &mut conflicts, &lengths),
        };
        Ok(Self { draft, conflicts, lengths, colouring })
    }

    /// Splits or spills the ranges that found no register. Returns whether anything changed.
    fn relieve(
        &self,
        subject: Subject<'_>,
        classic: Classic,
        ranges: &mut Ranges,
        tally: &mut Tally,
    ) -> bool {
        let Self { draft, conflicts, colouring, .. } = self;
        let lacks_register = |&segment: &SegmentId| {
            colouring.registers.get(conflicts.nodes[segment].index()) == Some(&NO_REGISTER)
        };
        let (temporaries, failed): (Vec<_>, Vec<_>) = (draft.owners.ids().filter(lacks_register))
            .partition(|&segment| ranges.in_memory[draft.owners[segment]]);
        let mut victims = if classic == Classic::Priority && tally.rounds <= PATIENT_ROUNDS {
            priority::split(subject, (ranges, draft), (conflicts, colouring), &failed)
        } else {
            failed.iter().map(|&segment| draft.owners[segment]).collect()
        };
        if failed.is_empty() || tally.rounds > PATIENT_ROUNDS {
            victims.extend(self.rivals(ranges, &temporaries, tally.rounds > PATIENT_ROUNDS));
        }
        tally.spilled += ranges.spill(victims.iter().copied()) as u64;
        !(failed.is_empty() && victims.is_empty())
    }

    /// What to spill in place of temporaries: the cheapest range at the instruction of each, or `all`.
    /// If there is none, the operands alone defeat greedy colouring, and the puzzle solver places them.
    fn rivals(&self, ranges: &Ranges, temporaries: &[SegmentId], all: bool) -> Vec<UnitId> {
        let (segments, owners) = (&self.draft.residence.segments, &self.draft.owners);
        let mut rivals = Vec::new();
        for id in segments.ids().filter(|&id| !ranges.in_memory[owners[id]]) {
            let (segment, node) = (&segments[id], self.conflicts.nodes[id]);
            let start =
                temporaries.partition_point(|&other| segments[other].first.late() < segment.start);
            let met = temporaries[start..]
                .iter()
                .take_while(|&&other| segments[other].first.early() < segment.end);
            for &other in
                met.filter(|&&other| node.is_some() && segments[other].file == segment.file)
            {
                let cost = (self.lengths[node], self.conflicts.costs[node].to_bits());
                rivals.push((other, cost, owners[id]));
            }
        }
        rivals.sort_unstable();
        rivals.dedup_by(|next, cheaper| !all && next.0 == cheaper.0);
        rivals.into_iter().map(|rival| rival.2).collect()
    }
}
