//! Checks one file of a `Residence` in debug builds, so that a fault shows in the phase that has it.
//!
//! It replays the blocks with the segments that are live, and with which of them are dirty.

use super::{FileContext, Origin, Residence, SegmentId};
use crate::pipeline::analysis::next_use::NEVER;
use crate::pipeline::problem::{BlockId, EdgeId, InstId, Role, Value};
use alloc::collections::{BTreeMap, BTreeSet};

/// The live segments, each with whether its slot may lack its value.
type Live = BTreeMap<SegmentId, bool>;

struct Replay<'a> {
    context: FileContext<'a>,
    residence: &'a Residence,
    /// The entries that some edge leaves dirty.
    dirty_entries: BTreeSet<(BlockId, SegmentId)>,
}

pub(super) fn verify(context: FileContext<'_>, residence: &Residence) {
    let mut replay = Replay { context, residence, dirty_entries: BTreeSet::new() };
    let mut pending: BTreeSet<BlockId> = context.problem.blocks.ids().collect();
    while let Some(block) = pending.pop_first() {
        let mut live = replay.enter(block);
        context.problem.blocks[block].insts.iter().for_each(|inst| replay.step(inst, &mut live));
        for edge in context.problem.blocks[block].successors.iter() {
            pending.extend(replay.cross(edge, &live).then_some(context.problem.edges[edge].to));
        }
    }
}

impl Replay<'_> {
    fn enter(&self, block: BlockId) -> Live {
        let entries = &self.residence.entries[self.residence.entries_of(self.context.file, block)];
        self.assert_room(entries.iter().map(|entry| entry.segment));
        let is_dirty = |segment| self.dirty_entries.contains(&(block, segment));
        let lasting = entries.iter().filter(|entry| !entry.ends);
        lasting.map(|entry| (entry.segment, is_dirty(entry.segment) && !entry.stores)).collect()
    }

    fn step(&self, inst: InstId, live: &mut Live) {
        let (FileContext { problem, analysis, file, .. }, residence) =
            (self.context, self.residence);
        let operands =
            problem.insts[inst].operands.iter().filter(|&id| problem.operands[id].file == file);
        for id in operands.clone() {
            let (operand, segment_id) = (&problem.operands[id], residence.operand_segments[id]);
            let Some(segment) = residence.segments.get(segment_id.index()) else {
                let has_no_value = matches!(operand.role, Role::Pinned | Role::Repeat);
                assert!(has_no_value || operand.may_be_in_slot(), "{operand:?} needs a segment");
                assert!(
                    !operand.is_use() || self.is_stored(operand.value, live),
                    "{operand:?} is not in its slot"
                );
                continue;
            };
            if segment.first == inst && segment.origin != Origin::Join {
                assert!(
                    operand.is_def() || self.is_stored(operand.value, live),
                    "{segment:?} loads nothing"
                );
                live.insert(segment_id, operand.is_def() && !segment.stores);
            }
            assert!(
                segment.value == operand.value && live.contains_key(&segment_id),
                "{operand:?} misses {segment:?}"
            );
        }
        for id in operands.filter(|&id| residence.ends[id]) {
            let was_dirty = live.remove(&residence.operand_segments[id]) == Some(true);
            let lives_on = analysis.uses.is_exact && analysis.uses.next[id] != NEVER;
            assert!(!(was_dirty && lives_on), "{:?} is evicted unstored", problem.operands[id]);
        }
        let is_outside = |id| problem.is_fixed_outside(&problem.operands[id]);
        if !problem.insts[inst].operands.iter().any(is_outside) {
            self.assert_room(live.keys().copied());
        }
    }

    /// Returns whether an entry of the target has become dirty.
    fn cross(&mut self, edge: EdgeId, live: &Live) -> bool {
        let (FileContext { problem, analysis, file, .. }, residence) =
            (self.context, self.residence);
        let (to, known) = (problem.edges[edge].to, self.dirty_entries.len());
        let (entries, links) = (
            &residence.entries[residence.entries_of(file, to)],
            &residence.links[residence.links_of(file, edge)],
        );
        for entry in entries {
            let source = residence.source_of(file, edge, entry);
            assert!(
                !source.is_some() || live.contains_key(&source),
                "{edge:?} does not fill {entry:?}"
            );
        }
        let passing = live.keys().map(|&id| residence.segments[id].value);
        let passing = passing.filter(|&value| {
            analysis.uses.is_exact && analysis.liveness.enters(problem, to, value)
        });
        let bindings = problem.bindings(edge).filter(|pair| problem.values[pair.0].file == file);
        let stored: BTreeSet<Value> =
            links.iter().filter(|link| link.stores).map(|link| link.target).collect();
        for (target, source) in passing.map(|value| (value, value)).chain(bindings) {
            let is_clean =
                analysis.congruence.are_congruent(source, target) && self.is_stored(source, live);
            if !is_clean && !stored.contains(&target) {
                let entry =
                    entries.iter().find(|entry| residence.segments[entry.segment].value == target);
                assert!(entry.is_some() || !analysis.uses.is_exact, "{edge:?} loses {target:?}");
                self.dirty_entries.extend(entry.map(|entry| (to, entry.segment)));
            }
        }
        self.dirty_entries.len() > known
    }

    fn is_stored(&self, value: Value, live: &Live) -> bool {
        !live.iter().any(|(&id, &is_dirty)| is_dirty && self.residence.segments[id].value == value)
    }

    fn assert_room(&self, segments: impl Iterator<Item = SegmentId>) {
        let problem = self.context.problem;
        let width =
            |id: SegmentId| u32::from(problem.class_of(self.residence.segments[id].value).width);
        let capacity =
            problem.machine.files[usize::from(self.context.file)].allocatable.count_ones();
        assert!(segments.map(width).sum::<u32>() <= capacity, "too many values are in registers");
    }
}
