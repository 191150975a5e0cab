//! Lets a stay leave its block only if it leads to a use or a store.

use super::{Origin, Residence, StayId};
use crate::index::Table;
use crate::pipeline::problem::Problem;
use alloc::vec::Vec;

#[derive(Default)]
pub(super) struct Trim {
    /// Whether each stay is known to lead somewhere.
    needed: Table<StayId, bool>,
    worklist: Vec<StayId>,
}

impl Trim {
    pub fn run(&mut self, problem: &Problem, residence: &mut Residence) {
        self.needed.clear();
        self.needed.extend(residence.stays.iter().map(|stay| stay.first.is_some() || stay.stores));
        // From the last edge to the first, only the backward ones lead to stays not yet judged.
        for edge in problem.edges.ids().rev() {
            for link in &residence.links[residence.edge_links[edge]] {
                if link.from.is_some()
                    && (link.stores || (link.to.is_some() && self.needed[link.to]))
                {
                    self.needed[link.from] = true;
                    residence.stays[link.from].leave(problem);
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
        while let Some(stay) = self.worklist.pop() {
            if stay.is_some() {
                residence.stays[stay].leave(problem);
                if !core::mem::replace(&mut self.needed[stay], true) {
                    self.worklist
                        .extend(residence.links_into(problem, stay).map(|(_, link)| link.from));
                }
            }
        }
        self.remove_unneeded(residence);
    }

    fn remove_unneeded(&self, residence: &mut Residence) {
        for (stay, _) in residence.stays.iter_mut().zip(self.needed.iter()).filter(|pair| !pair.1) {
            stay.origin = Origin::Absent;
        }
        for link in residence.links.iter_mut() {
            if link.to.is_some() && !self.needed[link.to] {
                link.to = StayId::NONE;
            }
        }
    }
}
