//! Splits a web that no one register can hold.
//!
//! Its stays are merged anew, across the costliest edges first, for as long as some register is
//! free for a whole part. A stay that no register can hold even alone moves within its block.

use super::Relocation;
use super::occupancy::{position, positions};
use super::priority::Draft;
use crate::index::Table;
use crate::machine::{NO_REGISTER, Units, fitting};
use crate::spill::{Origin, StayId};
use alloc::vec::Vec;

#[derive(Default)]
pub(super) struct Splitter {
    /// A forest over the stays of the current web, and what is free for each root's part.
    parts: Table<StayId, StayId>,
    openings: Table<StayId, Units>,
    /// Pairs of stays, after the inverted bits of what a move between them costs.
    bonds: Vec<(u32, StayId, StayId)>,
    /// Each stay after the root of its part.
    members: Vec<(StayId, StayId)>,
}

impl Splitter {
    #[inline(never)]
    pub fn split(&mut self, draft: &mut Draft<'_>, web: StayId) {
        let (webs, stays) = (draft.webs, &draft.residence.stays);
        if self.parts.len() < stays.len() {
            self.parts.resize(stays.len(), StayId::NONE);
            self.openings.resize(stays.len(), 0);
        }
        self.bonds.clear();
        for stay in webs.stays(web) {
            (self.parts[stay], self.openings[stay]) = (stay, draft.openings(stay));
            self.collect_bonds(draft, stay);
        }
        self.merge_anew();
        self.members.clear();
        self.members.extend(webs.stays(web).map(|stay| (self.parts.find_root(stay), stay)));
        self.members.sort_unstable();
        for part in self.members.chunk_by(|one, other| one.0 == other.0) {
            let (root, members) = (part[0].0, part.iter().map(|member| member.1));
            members.clone().for_each(|stay| draft.votes.add_hints(webs, draft.plan, stay));
            let file = stays[root].file;
            match draft.choose(file, self.openings[root], webs.wished[usize::from(file)]) {
                Some(register) => draft.give(members, register),
                None => relocate(draft, root),
            }
        }
    }

    fn collect_bonds(&mut self, draft: &Draft<'_>, id: StayId) {
        let (stay, flow) = (&draft.residence.stays[id], &draft.analysis.flow);
        if stay.origin == Origin::Entry {
            for (edge, link) in draft.residence.links_into(draft.problem, id) {
                if link.from.is_some() && draft.webs.leader(link.from) == draft.webs.leader(id) {
                    self.bonds.push((
                        !flow.edge_cost(draft.problem, edge).to_bits(),
                        link.from,
                        id,
                    ));
                }
            }
        } else if draft.webs.tied(id).is_some() {
            self.bonds.push((!flow.cost(stay.block).to_bits(), draft.webs.tied(id), id));
        }
    }

    fn merge_anew(&mut self) {
        self.bonds.sort_unstable();
        for &(_, one, other) in &self.bonds {
            let (one, other) = (self.parts.find_root(one), self.parts.find_root(other));
            let common = self.openings[one] & self.openings[other];
            if common != 0 {
                self.parts[one.max(other)] = one.min(other);
                self.openings[one.min(other)] = common;
            }
        }
    }
}

/// Takes the register that stays free longest, again and again.
fn relocate(draft: &mut Draft<'_>, id: StayId) {
    let stay = &draft.residence.stays[id];
    let (class, whole) = (draft.class(stay), positions(stay));
    let (mut start, mut inst) = (whole.start, stay.start.inst());
    let free = |draft: &Draft<'_>, from, to| {
        fitting(!draft.occupancy.taken(stay.file, from..to), class.width) & class.registers
    };
    while start < whole.end {
        let (first, mut end, mut openings) = (inst, start, Units::MAX);
        while end < whole.end {
            let next = position(stay.block, inst.next().early()).min(whole.end);
            let narrower = openings & free(draft, end, next);
            if narrower == 0 && end > start {
                break;
            }
            (openings, end, inst) = (narrower, next, inst.next());
        }
        if start == whole.start && stay.origin == Origin::Entry {
            for (_, link) in
                draft.residence.links_into(draft.problem, id).filter(|pair| pair.1.from.is_some())
            {
                draft.votes.add(draft.plan.registers[link.from], 1.0);
            }
        }
        draft.votes.add_hints(draft.webs, draft.plan, id);
        let register = draft.choose(stay.file, openings, 0).unwrap_or(NO_REGISTER);
        if register != NO_REGISTER {
            draft.occupancy.take(stay.file, start..end, class.units(register));
            draft.plan.cheap[usize::from(stay.file)] |= class.units(register);
        }
        if start == whole.start {
            draft.plan.registers[id] = register;
        } else {
            draft.plan.relocations.push(Relocation { inst: first, stay: id, register });
        }
        start = end;
    }
}
