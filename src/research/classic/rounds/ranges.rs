//! The live ranges of a coupled allocator, as sets of live units, and which units are in memory.

use super::spill_code;
use crate::index::Table;
use crate::research::by_block::{Origin, Residence, SegmentId};
use crate::research::classic::colour::{Conflicts, Length};
use crate::research::classic::components::components;
use crate::research::classic::units::{LiveUnits, Passage, Subject, UnitId};
use crate::research::graph::interference::NodeId;

pub(super) struct Ranges {
    /// For each unit, one that stands for its range.
    pub leaders: Table<UnitId, UnitId>,
    pub in_memory: Table<UnitId, bool>,
}

/// The function with the spill code of one round.
pub(super) struct Draft {
    pub residence: Residence,
    pub owners: Table<SegmentId, UnitId>,
}

impl Ranges {
    pub fn new(subject: Subject<'_>, leaders: Table<UnitId, UnitId>) -> Self {
        let mut in_memory = Table::default();
        in_memory.reset(leaders.len(), false);
        spill_code::forced_to_memory(subject).into_iter().for_each(|unit| in_memory[unit] = true);
        Self { leaders, in_memory }
    }

    /// A range for each name of each value.
    pub fn of_names(subject: Subject<'_>, renames: impl Fn(Passage) -> bool) -> Self {
        let LiveUnits { all, .. } = subject.units;
        let passages = subject.units.all_passages().map(|pair| pair.1).filter(|&passage| {
            all[passage.target].is_continuation(subject.problem) && !renames(passage)
        });
        Self::new(subject, components(all.len(), passages.map(|one| [one.source, one.target])))
    }

    pub fn draft(&self, subject: Subject<'_>) -> Draft {
        let (residence, owners) = spill_code::write(subject, &self.in_memory);
        Draft { residence, owners }
    }

    /// For each segment, the first of its range. A temporary is a range of its own.
    pub fn segment_leaders(&self, draft: &Draft) -> Table<SegmentId, SegmentId> {
        let (mut firsts, mut leaders) = (Table::default(), Table::default());
        firsts.reset(self.leaders.len(), SegmentId::NONE);
        for (segment, &unit) in draft.owners.ids().zip(draft.owners.iter()) {
            let first = &mut firsts[self.leaders[unit]];
            leaders.push(if self.in_memory[unit] {
                segment
            } else {
                *first = segment.min(*first);
                *first
            });
        }
        leaders
    }

    pub fn lengths(
        &self,
        subject: Subject<'_>,
        draft: &Draft,
        conflicts: &Conflicts,
    ) -> Table<NodeId, Length> {
        let mut lengths = Table::default();
        lengths.reset(conflicts.graph.nodes.len(), Length::Temporary);
        for id in draft.owners.ids().filter(|&id| conflicts.nodes[id].is_some()) {
            let (segment, unit) = (&draft.residence.segments[id], draft.owners[id]);
            let is_short = segment.origin == Origin::Def
                && !subject.units.all[unit].leaves
                && !segment.outlasts(segment.first.next());
            if !self.in_memory[unit] {
                let length = &mut lengths[conflicts.nodes[id]];
                *length = if is_short { Length::Short } else { Length::Long }.min(*length);
            }
        }
        lengths
    }

    /// Sends the whole ranges of some units to memory. Returns how many ranges those are.
    pub fn spill(&mut self, units: impl Iterator<Item = UnitId>) -> usize {
        let mut is_spilled = Table::default();
        is_spilled.reset(self.leaders.len(), false);
        units.for_each(|unit| is_spilled[self.leaders[unit]] = true);
        for (in_memory, &leader) in self.in_memory.iter_mut().zip(self.leaders.iter()) {
            *in_memory |= is_spilled[leader];
        }
        is_spilled.iter().filter(|&&is_spilled| is_spilled).count()
    }
}
