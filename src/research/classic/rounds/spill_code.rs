//! Writes the spill code for a set of live units that are in memory, as a `Residence`.
//!
//! Such a unit is stored after its definition and loaded for each instruction that reads it, through
//! a *temporary*: a segment that lasts for that instruction. An operand that may be in a slot needs none.
//! Where a value passes from a register to memory, the edge stores it, unless its slot is still good.

use crate::index::{Run, Table};
use crate::pipeline::analysis::next_use::NEVER;
use crate::pipeline::problem::{BlockId, Constraint, EdgeId, InstId, OperandId};
use crate::research::by_block::{Link, Origin, Residence, Segment, SegmentId};
use crate::research::classic::units::{Passage, Subject, UnitId};
use alloc::vec::Vec;

struct Writer<'a> {
    subject: Subject<'a>,
    in_memory: &'a Table<UnitId, bool>,
    residence: Residence,
    /// The segment of each unit in a register, and the latest temporary of the others.
    segments: Table<UnitId, SegmentId>,
    owners: Table<SegmentId, UnitId>,
}

/// The units that no register can hold from end to end.
pub(super) fn forced_to_memory(subject: Subject<'_>) -> Vec<UnitId> {
    let Subject { problem, units, .. } = subject;
    let is_walled =
        |&id: &UnitId| units.all[id].enters && problem.blocks[units.all[id].block].enters_in_memory;
    let stranded = problem.operands.iter().filter(|def| {
        def.is_def() && (def.constraint == Constraint::Stack || problem.is_fixed_outside(def))
    });
    let stranded = stranded.map(|def| units.get(problem.values[def.value].block, def.value));
    units.all.ids().filter(is_walled).chain(stranded).collect()
}

/// Returns the unit of each segment too. `in_memory` must include all that are `forced_to_memory`.
pub(super) fn write(
    subject: Subject<'_>,
    in_memory: &Table<UnitId, bool>,
) -> (Residence, Table<SegmentId, UnitId>) {
    let problem = subject.problem;
    let (residence, segments, owners) = Default::default();
    let mut writer = Writer { subject, in_memory, residence, segments, owners };
    writer.residence.reset(problem);
    writer.segments.reset(in_memory.len(), SegmentId::NONE);
    problem.blocks.ids().for_each(|block| writer.write_block(block));
    let dirty = writer.place_stores();
    problem.edges.ids().for_each(|edge| writer.write_edge(edge, &dirty));
    (writer.residence, writer.owners)
}

impl Writer<'_> {
    fn write_block(&mut self, block: BlockId) {
        let Subject { problem, units, .. } = self.subject;
        let start = self.residence.segments.end();
        for id in units.of_block[block].iter() {
            let value = units.all[id].value;
            if units.all[id].enters && !self.in_memory[id] {
                self.begin(
                    id,
                    Segment::at_entry(problem, block, value, problem.values[value].file),
                );
            }
        }
        self.residence.entries.push(Run::new(start, self.residence.segments.end()));
        for inst in problem.blocks[block].insts.iter() {
            let operands = problem.insts[inst].operands.iter();
            for id in operands.clone().filter(|&id| problem.operands[id].is_use()) {
                self.read(block, inst, id);
            }
            for id in operands.filter(|&id| problem.operands[id].is_def()) {
                self.define(block, inst, id);
            }
        }
    }

    fn begin(&mut self, unit: UnitId, segment: Segment) -> SegmentId {
        self.owners.push(unit);
        self.segments[unit] = self.residence.segments.push(segment);
        self.segments[unit]
    }

    fn read(&mut self, block: BlockId, inst: InstId, id: OperandId) {
        let operand = &self.subject.problem.operands[id];
        let unit = self.subject.units.get(block, operand.value);
        let mut segment = self.segments[unit];
        if self.in_memory[unit] {
            if operand.may_be_in_slot() {
                return;
            }
            if !segment.is_some() || self.residence.segments[segment].first != inst {
                segment =
                    self.begin(unit, Segment::reloaded(operand.value, operand.file, block, inst));
            }
        } else if operand.constraint == Constraint::Stack {
            self.residence.segments[segment].needs_slot = true;
            return;
        }
        self.residence.segments[segment].reach(operand, inst);
        self.residence.operand_segments[id] = segment;
    }

    fn define(&mut self, block: BlockId, inst: InstId, id: OperandId) {
        let Subject { problem, units, .. } = self.subject;
        let def = &problem.operands[id];
        let unit = units.get(block, def.value);
        if self.in_memory[unit] && def.may_be_in_slot() {
            return;
        }
        // No edit can follow a branch, so its results are held for the edges to store.
        let can_store = inst != problem.blocks[block].insts.last();
        let needs_slot =
            self.in_memory[unit] && can_store && self.subject.analysis.uses.next[id] != NEVER;
        self.residence.operand_segments[id] =
            self.begin(unit, Segment { needs_slot, ..Segment::defined(def, block, inst) });
    }

    /// The segment that holds a unit at the end of its block, if one does.
    fn exit(&self, unit: UnitId) -> Option<SegmentId> {
        let segment = self.residence.segments.get(self.segments[unit].index())?;
        let is_held =
            !self.in_memory[unit] || (segment.origin == Origin::Def && !segment.needs_slot);
        is_held.then_some(self.segments[unit])
    }

    /// Whether the target's slot may lack the source, given the segments that are `dirty` at their ends.
    fn is_dirty(&self, passage: Passage, dirty: &Table<SegmentId, bool>) -> bool {
        let Subject { analysis, units, .. } = self.subject;
        let [source, target] = [passage.source, passage.target].map(|id| units.all[id].value);
        !analysis.congruence.are_congruent(source, target)
            || self.exit(passage.source).is_some_and(|segment| dirty[segment])
    }

    /// Stores the segments that need their slots and may lack them. Returns the ones left dirty.
    fn place_stores(&mut self) -> Table<SegmentId, bool> {
        let Subject { problem, units, .. } = self.subject;
        let mut dirty = Table::default();
        for segment in self.residence.segments.iter_mut() {
            segment.stores = segment.origin == Origin::Def && segment.needs_slot;
            dirty.push(segment.origin == Origin::Def && !segment.needs_slot);
        }
        let mut has_changed = true;
        while core::mem::take(&mut has_changed) {
            for (edge, passage) in units.all_passages() {
                if !self.in_memory[passage.target] && self.is_dirty(passage, &dirty) {
                    let id = self.segments[passage.target];
                    let segment = &mut self.residence.segments[id];
                    segment.stores = segment.needs_slot;
                    let was_dirty = core::mem::replace(&mut dirty[id], !segment.stores);
                    has_changed |= dirty[id] && !was_dirty && problem.edges[edge].is_backward();
                }
            }
        }
        dirty
    }

    fn write_edge(&mut self, edge: EdgeId, dirty: &Table<SegmentId, bool>) {
        let Subject { problem, units, .. } = self.subject;
        let start = self.residence.links.end();
        for to_memory in [false, true] {
            for &passage in &units.passages[edge] {
                let dirty = self.is_dirty(passage, dirty);
                if self.in_memory[passage.target] != to_memory || (to_memory && !dirty) {
                    continue;
                }
                let from = self.exit(passage.source);
                from.into_iter()
                    .for_each(|segment| self.residence.segments[segment].leave(problem));
                let [source, target] =
                    [passage.source, passage.target].map(|id| units.all[id].value);
                self.residence.links.push(Link {
                    source,
                    target,
                    is_congruent: self.subject.analysis.congruence.are_congruent(source, target),
                    from: from.unwrap_or(SegmentId::NONE),
                    to: if to_memory { SegmentId::NONE } else { self.segments[passage.target] },
                    dirty,
                    stores: to_memory,
                });
            }
        }
        self.residence.edge_links[edge] = Run::new(start, self.residence.links.end());
    }
}
