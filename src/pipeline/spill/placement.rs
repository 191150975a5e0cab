//! Places the loads and stores, all at once and for the least cost, as a minimum cut.
//!
//! The walk has fixed the evictions. Two kinds of question are left. Each is a node, which is true
//! if the answer is yes:
//!
//! - Is a tentative segment *held*, so that its value is in a register at the join?
//! - Is a segment *dirty*, so that its slot may lack the value? A join is asked twice: on arrival,
//!   and after a store at its head.
//!
//! Each edit that the answers can cause is an arc, at the cost of the place where it would stand:
//!
//! | edit | needed if |
//! |---|---|
//! | a reload at a first use | the join is not held |
//! | a load on an edge | the join is held, and the source is not |
//! | a store after a definition | its segment is not dirty |
//! | a store at the head of a join | it is dirty on arrival, and not afterwards |
//! | a store on an edge | the source is dirty, and the target is not, or has no register |
//! | a store for an eviction | the segment is dirty |
//!
//! A value that is dirty must be held: that is an arc of infinite cost. Congruent values share a
//! slot, so a clean argument makes a clean parameter. Any other argument counts as dirty.
//!
//! In the example of the phase, `a` has two nodes that matter:
//!
//! ```text
//! dirty(0)   if false, 1.33 for a store in `top`      if true, 0.49 for one in `rare`    so true
//! held(1)    if false, 1.40 for a reload in `join`    if true, 0.49 for one on the edge  so true
//! ```

use super::min_cut::{MinCut, NodeId};
use super::{FileContext, Link, Origin, Residence, Segment, SegmentId, Walked};
use crate::index::{Run, Table};
use crate::pipeline::problem::tuning::STORE_AT_DEFINITION;
use crate::pipeline::problem::{Budget, Problem};
use alloc::vec::Vec;

/// The nodes of one segment; `NONE` until something depends on them.
#[derive(Clone, Copy)]
struct Nodes {
    held: NodeId,
    arrives_dirty: NodeId,
    dirty: NodeId,
}

#[derive(Default)]
pub(super) struct Placement {
    graph: MinCut,
    nodes: Table<SegmentId, Nodes>,
    /// The segments with nodes for their dirtiness.
    storable: Vec<SegmentId>,
}

impl Placement {
    pub fn run(
        &mut self,
        context: FileContext<'_>,
        walked: &mut Walked,
        residence: &mut Residence,
    ) {
        let none = NodeId::NONE;
        self.graph.clear();
        self.storable.clear();
        self.nodes.reset(
            residence.segments.len(),
            Nodes { held: none, arrives_dirty: none, dirty: none },
        );
        // If no value ever leaves the registers, every node would be true.
        if !walked.evictions.is_empty() || walked.links_reach_slots {
            self.build(context, walked, residence);
            if !self.graph.solve() {
                context.problem.exceeded.note(Budget::MinimumCut);
            }
            self.place_stores(walked, residence);
        }
        self.finish_links(walked, residence);
        self.withdraw(context.problem, walked, residence);
    }

    fn build(&mut self, context: FileContext<'_>, walked: &Walked, residence: &Residence) {
        let FileContext { analysis, file, .. } = context;
        let segments = &residence.segments;
        for &reload in &walked.first_uses {
            let held = self.held(segments[reload].parent);
            self.graph.charge_if_false(held, analysis.flow.cost(segments[reload].block));
        }
        for &(block, segment) in &walked.evictions {
            let dirty = self.dirty(context, &segments[segments[segment].parent]).dirty;
            self.graph.charge_if_true(dirty, analysis.flow.cost(block));
        }
        let runs = &residence.files[usize::from(file)].links;
        for (edge, &run) in runs.ids().zip(runs.iter()) {
            let cost = analysis.flow.edge_cost(edge);
            for link in &residence.links[run] {
                self.charge_load(link, cost, segments);
                if link.dirty {
                    self.charge_store(context, link, cost, segments);
                }
            }
        }
    }

    fn charge_load(&mut self, link: &Link, cost: f32, segments: &Table<SegmentId, Segment>) {
        let is_tentative = |id: SegmentId| id.is_some() && segments[id].is_tentative;
        let source = is_tentative(link.from).then(|| self.held(link.from));
        if !link.is_congruent {
            // From one slot to another, the value passes through a register all the same.
            source.inspect(|&source| self.graph.charge_if_false(source, cost));
        } else if is_tentative(link.to) {
            let target = self.held(link.to);
            match source {
                Some(source) => self.graph.charge_if_only(target, source, cost),
                None if !link.from.is_some() => self.graph.charge_if_true(target, cost),
                None => {}
            }
        }
    }

    fn charge_store(
        &mut self,
        context: FileContext<'_>,
        link: &Link,
        cost: f32,
        segments: &Table<SegmentId, Segment>,
    ) {
        let target = segments.get(link.to.index()).filter(|target| target.may_be_dirty);
        let target = target.map(|target| self.dirty(context, target).arrives_dirty);
        if !link.is_congruent {
            target.inspect(|&target| self.graph.charge_if_false(target, cost));
            return;
        }
        let source = self.dirty(context, &segments[segments[link.from].parent]).dirty;
        match target {
            Some(target) => self.graph.charge_if_only(source, target, cost),
            None => self.graph.charge_if_true(source, cost),
        }
    }

    fn held(&mut self, segment: SegmentId) -> NodeId {
        if !self.nodes[segment].held.is_some() {
            self.nodes[segment].held = self.graph.add_node();
        }
        self.nodes[segment].held
    }

    /// The nodes of a definition or a join, with those for its dirtiness.
    fn dirty(
        &mut self,
        FileContext { problem, analysis, .. }: FileContext<'_>,
        segment: &Segment,
    ) -> Nodes {
        let id = segment.parent;
        if self.nodes[id].dirty.is_some() {
            return self.nodes[id];
        }
        let (dirty, cost) = (self.graph.add_node(), analysis.flow.cost(segment.block));
        self.nodes[id].dirty = dirty;
        self.storable.push(id);
        if segment.origin == Origin::Join {
            let arrives_dirty = self.graph.add_node();
            self.nodes[id].arrives_dirty = arrives_dirty;
            self.graph.charge_if_only(arrives_dirty, dirty, cost);
            if segment.is_tentative {
                let held = self.held(id);
                self.graph.charge_if_only(arrives_dirty, held, f32::INFINITY);
            }
        } else if segment.first == problem.blocks[segment.block].insts.last() {
            // No edit can follow a branch.
            self.graph.charge_if_false(dirty, f32::INFINITY);
        } else if problem.recomputed.cost(segment.value).is_none() {
            self.graph.charge_if_false(dirty, STORE_AT_DEFINITION * cost);
        }
        self.nodes[id]
    }

    /// Marks the definitions that are stored, and leaves the stores at the heads of blocks in `walked`.
    /// An eviction's store costs the same anywhere in its block. So it goes first, at the head or after
    /// the definition, which frees the register soonest.
    fn place_stores(&self, walked: &mut Walked, Residence { segments, .. }: &mut Residence) {
        for &(block, id) in &walked.evictions {
            let id = segments[id].parent;
            match &mut segments[id] {
                _ if !self.is_dirty(id) => {}
                segment if segment.origin == Origin::Def && segment.block == block => {
                    segment.stores = true
                }
                _ => walked.stores.push((block, id)),
            }
        }
        for &id in &self.storable {
            let (nodes, segment) = (self.nodes[id], &mut segments[id]);
            if !self.is_true(nodes.dirty) && self.is_true(nodes.arrives_dirty) {
                match segment.origin {
                    Origin::Join => walked.stores.push((segment.block, id)),
                    _ => segment.stores = true,
                }
            }
        }
        walked.stores.sort_unstable();
    }

    fn finish_links(&self, walked: &Walked, residence: &mut Residence) {
        let Residence { segments, links, .. } = residence;
        let all = Run::new(walked.first_link, links.end());
        for link in &mut links[all] {
            let stays_dirty = link.to.is_some()
                && segments[link.to].may_be_dirty
                && self.is_true(self.nodes[link.to].arrives_dirty);
            link.dirty =
                link.dirty && (!link.is_congruent || self.is_dirty(segments[link.from].parent));
            link.stores = link.dirty && !stays_dirty;
            (link.from, link.to) =
                (self.survivor(link.from, segments), self.survivor(link.to, segments));
        }
    }

    /// A join that is not held disappears, and its first uses become reloads. Those of any other
    /// become part of it.
    fn withdraw(
        &self,
        problem: &Problem,
        walked: &Walked,
        Residence { segments, .. }: &mut Residence,
    ) {
        for &reload in &walked.first_uses {
            let parent = self.survivor(reload, segments);
            let origin = if parent == reload { Origin::Reload } else { Origin::Absent };
            (segments[reload].parent, segments[reload].origin) = (parent, origin);
        }
        for &join in &walked.all_joins {
            if !self.is_true(self.nodes[join].held) {
                let Segment { value, block, is_needed, .. } = &mut segments[join];
                log::trace!("{} enters {block:?} in its slot", problem.vregs[*value]);
                *is_needed = false;
            }
        }
    }

    /// The segment that a segment of the walk ends up as.
    fn survivor(&self, id: SegmentId, segments: &Table<SegmentId, Segment>) -> SegmentId {
        match segments.get(id.index()).map(|segment| segment.parent) {
            Some(parent) if self.is_true(self.nodes[parent].held) => parent,
            Some(parent) if parent != id => id,
            _ => SegmentId::NONE,
        }
    }

    /// A node that nothing depends on is true.
    fn is_true(&self, node: NodeId) -> bool {
        !node.is_some() || self.graph.is_true(node)
    }

    fn is_dirty(&self, segment: SegmentId) -> bool {
        let nodes = &self.nodes[segment];
        self.is_true(nodes.dirty) && self.is_true(nodes.arrives_dirty)
    }
}
