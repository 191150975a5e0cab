//! Withdraws the entries that cost more than they save.
//!
//! The walk seats values at a join on a guess. Afterwards it is known how likely each is to be used
//! before it is evicted, and so whether reloading it on the edges that lack it pays.

use super::{Input, Origin, Residence, SegmentId};
use crate::index::{Run, Table};
use crate::pipeline::problem::BlockId;

#[derive(Default)]
pub(super) struct Settle {
    /// For each segment, the chance that the value is used before it leaves the registers.
    chances: Table<SegmentId, f32>,
    /// Whether each block has had an entry withdrawn.
    has_changed: Table<BlockId, bool>,
}

impl Settle {
    pub fn run(&mut self, input: Input<'_>, residence: &mut Residence) {
        let (blocks, headers) = (&input.problem.blocks, &input.analysis.flow.headers);
        self.chances.reset(residence.segments.len(), 0.0);
        self.has_changed.reset(blocks.len(), false);
        for block in blocks.ids().rev() {
            self.estimate(input, block, false, residence);
        }
        if let Some(&first) = headers.first() {
            // Going round a loop gains nothing for its header, but it does for the joins inside.
            headers.iter().for_each(|&header| self.decide(input, header, residence));
            for block in Run::new(first, blocks.end()).iter().rev() {
                let place = input.analysis.flow.blocks[block];
                if place.depth > 0 && !place.is_header {
                    self.estimate(input, block, true, residence);
                }
            }
        }
        for block in blocks.ids() {
            self.decide(input, block, residence);
        }
        for (edge, &links) in input.problem.edges.iter().zip(residence.edge_links.iter()) {
            if self.has_changed[edge.from] || self.has_changed[edge.to] {
                let origin = |segment: SegmentId| {
                    residence.segments.get(segment.index()).map(|segment| segment.origin)
                };
                for link in &mut residence.links[links] {
                    link.from = if origin(link.from) == Some(Origin::Absent) {
                        SegmentId::NONE
                    } else {
                        link.from
                    };
                    link.to = if origin(link.to) == Some(Origin::Entry) {
                        link.to
                    } else {
                        SegmentId::NONE
                    };
                }
            }
        }
    }

    #[inline]
    fn estimate(
        &mut self,
        input: Input<'_>,
        block: BlockId,
        goes_round: bool,
        residence: &Residence,
    ) {
        let entries = residence.entries[block];
        if entries.is_empty() {
            return;
        }
        for (chance, segment) in self.chances[entries].iter_mut().zip(&residence.segments[entries])
        {
            *chance = match input.problem.insts.get(segment.first.index()) {
                None => 0.0,
                // A single fixed use takes a move in place of the load.
                Some(inst) if inst.reserved.is_some() && segment.end <= segment.first.early() => {
                    0.5
                }
                Some(_) => 1.0,
            };
        }
        for edge in input.problem.blocks[block].successors.iter() {
            if !goes_round && input.problem.edges[edge].is_backward() {
                continue;
            }
            let taken = input.analysis.flow.chance[edge];
            for link in &residence.links[residence.edge_links[edge]] {
                if link.from < entries.end && link.to.is_some() {
                    self.chances[link.from] =
                        (self.chances[link.from] + taken * self.chances[link.to]).min(1.0);
                }
            }
        }
    }

    #[inline]
    fn decide(&mut self, input: Input<'_>, block: BlockId, residence: &mut Residence) {
        let entries = residence.entries[block];
        if let [edge] = *input.problem.predecessors(block) {
            if !self.has_changed[input.problem.edges[edge].from] {
                return;
            }
            for (position, id) in entries.iter().enumerate() {
                let from = residence.links[residence.link_to(edge, position)].from;
                if !is_present(residence, from) {
                    self.withdraw(id, residence);
                }
            }
            return;
        }
        for id in entries.iter() {
            if residence.segments[id].origin == Origin::Entry && !self.pays(input, id, residence) {
                self.withdraw(id, residence);
            }
        }
    }

    #[inline]
    fn pays(&self, input: Input<'_>, id: SegmentId, residence: &Residence) -> bool {
        let (problem, flow) = (input.problem, &input.analysis.flow);
        let (mut loads, mut stores, mut is_held, mut is_lost) = (0.0, 0.0, false, false);
        for (edge, link) in residence.links_into(problem, id) {
            let is_present = is_present(residence, link.from);
            is_held |= is_present;
            is_lost |= !is_present && problem.edges[edge].is_backward();
            if !is_present && !link.dirty {
                loads += flow.edge_cost(problem, edge);
            } else if link.dirty && link.source != link.target {
                stores += flow.edge_cost(problem, edge);
            }
        }
        let (segment, chance) = (&residence.segments[id], self.chances[id]);
        let cost = flow.cost(segment.block);
        if stores > 0.0 {
            // A parameter that is evicted unused is stored all the same. One that a trip round a
            // loop does not use is evicted only if a backward edge has to load it.
            let is_header = flow.blocks[segment.block].is_header;
            let evictions =
                if is_header { loads.min((1.0 - chance) * cost) } else { (1.0 - chance) * cost };
            return loads + evictions <= stores + chance * cost;
        }
        let suits_loop = flow.blocks[segment.block].is_header && !is_lost && chance > 0.0;
        (loads == 0.0 && is_held)
            || suits_loop
            || loads * problem.tuning.edge_load_price < chance * cost
    }

    #[inline]
    fn withdraw(&mut self, id: SegmentId, residence: &mut Residence) {
        let segment = &mut residence.segments[id];
        self.chances[id] = 0.0;
        self.has_changed[segment.block] = true;
        if segment.first.is_some() {
            (segment.origin, segment.start) = (Origin::Reload, segment.first.early());
        } else {
            segment.origin = Origin::Absent;
        }
    }
}

#[inline]
fn is_present(residence: &Residence, segment: SegmentId) -> bool {
    residence.segments.get(segment.index()).is_some_and(|segment| segment.origin != Origin::Absent)
}
