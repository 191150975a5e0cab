//! Between the pipeline's segments, which span blocks, and those that do not.

use super::{Link, Origin, Residence, Segment, SegmentId};
use crate::index::{Run, Table};
use crate::pipeline::analysis::Analysis;
use crate::pipeline::analysis::next_use::NEVER;
use crate::pipeline::problem::{BlockId, EdgeId, Problem};
use crate::pipeline::spill::{self, Entry};
use alloc::collections::BTreeMap;
use alloc::vec::Vec;

struct Cutter<'a> {
    problem: &'a Problem,
    analysis: &'a Analysis,
    whole: &'a spill::Residence,
    result: Residence,
    /// What each of the pipeline's segments is in each block.
    parts: BTreeMap<(BlockId, SegmentId), SegmentId>,
    /// Whether each part's value may be missing from its slot.
    dirty: Table<SegmentId, bool>,
}

impl Residence {
    pub fn cut(problem: &Problem, analysis: &Analysis, whole: &spill::Residence) -> Self {
        let (result, parts, dirty) = Default::default();
        let mut cutter = Cutter { problem, analysis, whole, result, parts, dirty };
        cutter.result.reset(problem);
        problem.blocks.ids().for_each(|block| cutter.cut_block(block));
        let segments = cutter.result.segments.iter();
        cutter.dirty.extend(segments.map(|part| part.origin == Origin::Def && !part.stores));
        problem.edges.ids().for_each(|edge| cutter.link(edge));
        cutter.result
    }

    /// The same in the pipeline's form, with the same segments. It has no ranges to plan by.
    pub fn write(&self, problem: &Problem, whole: &mut spill::Residence) {
        whole.reset(problem);
        for segment in self.segments.iter() {
            let origin = match segment.origin {
                Origin::Entry => spill::Origin::Join,
                Origin::Reload => spill::Origin::Reload,
                Origin::Def => spill::Origin::Def,
            };
            let id = whole.begin(segment.value, origin, segment.block, segment.first);
            whole.segments[id].stores = segment.stores && segment.origin == Origin::Def;
        }
        whole.operand_segments.clone_from(&self.operand_segments);
        for (inst, lowered) in problem.insts.ids().zip(problem.insts.iter()) {
            for id in lowered.operands.iter().filter(|&id| self.operand_segments[id].is_some()) {
                whole.ends[id] = !self.segments[self.operand_segments[id]].outlasts(inst);
            }
        }
        problem.files().for_each(|file| self.write_borders(problem, file, whole));
    }

    fn write_borders(&self, problem: &Problem, file: u8, whole: &mut spill::Residence) {
        let spill::Residence { entries, links, files, .. } = whole;
        for block in problem.blocks.ids() {
            let own = self.entries[block].iter().filter(|&id| self.segments[id].file == file);
            let (start, head) = (entries.end(), problem.blocks[block].insts.start);
            entries.extend(own.zip(0..).map(|(segment, link)| {
                let Segment { stores, until, .. } = self.segments[segment];
                Entry { segment, link: Some(link), stores, ends: until <= head }
            }));
            files[usize::from(file)].entries[block] = Run::new(start, entries.end());
        }
        for edge in problem.edges.ids() {
            let (start, all) = (links.end(), self.links[self.edge_links[edge]].iter());
            links.extend(all.filter(|link| problem.values[link.target].file == file));
            files[usize::from(file)].links[edge] = Run::new(start, links.end());
        }
    }
}

impl Cutter<'_> {
    fn entries(&self, block: BlockId) -> impl Iterator<Item = (u8, Entry)> + use<'_> {
        let of_file = move |file| {
            let entries = &self.whole.entries[self.whole.entries_of(file, block)];
            entries.iter().map(move |&entry| (file, entry))
        };
        self.problem.files().flat_map(of_file)
    }

    fn cut_block(&mut self, block: BlockId) {
        let (problem, whole, start) = (self.problem, self.whole, self.result.segments.end());
        for (file, Entry { segment, stores, .. }) in self.entries(block).collect::<Vec<_>>() {
            let part = Segment::at_entry(problem, block, whole.segments[segment].value, file);
            self.parts
                .insert((block, segment), self.result.segments.push(Segment { stores, ..part }));
        }
        self.result.entries.push(Run::new(start, self.result.segments.end()));
        let entries = self.result.entries[block].iter();
        let mut latest: BTreeMap<_, _> =
            entries.map(|part| (self.result.segments[part].value, part)).collect();
        for inst in problem.blocks[block].insts.iter() {
            for id in problem.insts[inst]
                .operands
                .iter()
                .filter(|&id| whole.operand_segments[id].is_some())
            {
                let (operand, segment, segments) =
                    (&problem.operands[id], whole.operand_segments[id], &mut self.result.segments);
                let part = *self.parts.entry((block, segment)).or_insert_with(|| {
                    segments.push(match operand.is_def() {
                        true => Segment {
                            stores: whole.segments[segment].stores,
                            ..Segment::defined(operand, block, inst)
                        },
                        false => Segment::reloaded(operand.value, operand.file, block, inst),
                    })
                });
                if operand.is_use() {
                    segments[part].reach(operand, inst);
                }
                segments[part].needs_slot |= whole.ends[id] && self.analysis.uses.next[id] != NEVER;
                self.result.operand_segments[id] = part;
                latest.insert(operand.value, part);
            }
            for id in problem.insts[inst]
                .operands
                .iter()
                .filter(|&id| !whole.operand_segments[id].is_some())
            {
                let operand = &problem.operands[id];
                if let Some(&part) = latest.get(&operand.value).filter(|_| operand.is_use()) {
                    self.result.segments[part].needs_slot = true;
                }
            }
        }
    }

    /// Gives every entry a link, also those that the pipeline's segments pass without one.
    fn link(&mut self, edge: EdgeId) {
        let (problem, whole) = (self.problem, self.whole);
        let (source, target) = (problem.edges[edge].from, problem.edges[edge].to);
        let own = |file| &whole.links[whole.links_of(file, edge)];
        let joins = self.entries(target).map(|(file, Entry { segment, link, .. })| {
            let value = whole.segments[segment].value;
            let dirty = self.parts.get(&(source, segment)).is_some_and(|&part| self.dirty[part]);
            let passing = Link {
                source: value,
                target: value,
                from: segment,
                to: segment,
                is_congruent: true,
                dirty,
                stores: false,
            };
            link.map_or(passing, |position| own(file)[usize::from(position)])
        });
        let stores = problem.files().flat_map(own).filter(|link| link.stores && !link.to.is_some());
        let (links, start): (Vec<_>, _) =
            (joins.chain(stores.copied()).collect(), self.result.links.end());
        for link in links {
            let part = |key| self.parts.get(&key).copied().unwrap_or(SegmentId::NONE);
            let (from, to) = (part((source, link.from)), part((target, link.to)));
            if from.is_some() {
                self.result.segments[from].leave(problem);
            }
            if to.is_some() {
                self.dirty[to] |= link.dirty && !link.stores && !self.result.segments[to].stores;
            }
            self.result.links.push(Link { from, to, ..link });
        }
        self.result.edge_links[edge] = Run::new(start, self.result.links.end());
    }
}
