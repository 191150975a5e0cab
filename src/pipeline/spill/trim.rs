//! Lets a segment leave its block only if it leads to a use or a store.

use super::{Origin, Residence, SegmentId};
use crate::index::Table;
use crate::pipeline::problem::Problem;
use alloc::vec::Vec;

#[derive(Default)]
pub(super) struct Trim {
    /// Whether each segment is known to lead somewhere.
    needed: Table<SegmentId, bool>,
    worklist: Vec<SegmentId>,
}

impl Trim {
    pub fn run(&mut self, problem: &Problem, residence: &mut Residence) {
        self.needed.clear();
        self.needed.extend(
            residence.segments.iter().map(|segment| segment.first.is_some() || segment.stores),
        );
        // From the last edge to the first, only the backward ones lead to segments not yet judged.
        for edge in problem.edges.ids().rev() {
            for link in &residence.links[residence.edge_links[edge]] {
                if link.from.is_some()
                    && (link.stores || (link.to.is_some() && self.needed[link.to]))
                {
                    self.needed[link.from] = true;
                    residence.segments[link.from].leave(problem);
                }
            }
        }
        for edge in problem.edges.ids().filter(|&edge| problem.edges[edge].is_backward()) {
            let links = residence.links[residence.edge_links[edge]].iter();
            self.worklist.extend(
                links
                    .filter(|link| link.to.is_some() && self.needed[link.to])
                    .map(|link| link.from),
            );
        }
        while let Some(segment) = self.worklist.pop() {
            if segment.is_some() {
                residence.segments[segment].leave(problem);
                if !core::mem::replace(&mut self.needed[segment], true) {
                    self.worklist
                        .extend(residence.links_into(problem, segment).map(|(_, link)| link.from));
                }
            }
        }
        self.remove_unneeded(residence);
    }

    fn remove_unneeded(&self, residence: &mut Residence) {
        for (segment, _) in
            residence.segments.iter_mut().zip(self.needed.iter()).filter(|pair| !pair.1)
        {
            segment.origin = Origin::Absent;
        }
        for link in residence.links.iter_mut() {
            if link.to.is_some() && !self.needed[link.to] {
                link.to = SegmentId::NONE;
            }
        }
    }
}
