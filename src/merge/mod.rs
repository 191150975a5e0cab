//! Merges stays into *webs*: sets that should share one register, so that no move joins them.
//!
//! In elementary form a value may change register between any two instructions. A stay merges those
//! splits within a block; a web merges them across edges and ties too. Stays join a web only if
//! their values are of one group, so no two of its stays overlap. Weaker wishes become *hints*.

use crate::analysis::Analysis;
use crate::index::{Table, define_index};
use crate::machine::Register;
use crate::problem::{Constraint, Problem};
use crate::spill::{Origin, Residence, StayId};
use alloc::vec::Vec;

define_index! {
    /// A hint of a stay.
    HintId(u32)
}

/// Where a stay would save a move.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Wish {
    Fixed(Register),
    /// Wherever this other stay is.
    Beside(StayId),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Hint {
    pub wish: Wish,
    pub weight: f32,
    next: HintId,
}

#[derive(Clone, Copy)]
struct Member {
    /// The next stay of the web.
    next: StayId,
    hints: HintId,
    /// For a result, the stay of the same web that it overwrites.
    tied: StayId,
    /// For a leader: what its stays' blocks cost, if it crosses any edge.
    weight: f32,
}

/// The fourth phase, and its result. A web is named by its first stay, its *leader*.
#[derive(Default)]
pub(crate) struct Webs {
    leaders: Table<StayId, StayId>,
    members: Table<StayId, Member>,
    hints: Table<HintId, Hint>,
    /// The webs within one block, last first; `true` if a fixed operand touches the web.
    pub locals: Vec<(StayId, bool)>,
    /// The other webs, heaviest first.
    pub globals: Vec<StayId>,
    /// The registers of each file that some fixed operand wishes for.
    pub wished: [u64; 3],
    is_fixed: Table<StayId, bool>,
}

impl Webs {
    pub fn compute(&mut self, problem: &Problem, analysis: &Analysis, residence: &Residence) {
        let alone =
            Member { next: StayId::NONE, hints: HintId::NONE, tied: StayId::NONE, weight: 0.0 };
        self.leaders.clear();
        self.leaders.extend(residence.stays.ids());
        self.members.reset(residence.stays.len(), alone);
        self.is_fixed.reset(residence.stays.len(), false);
        self.hints.clear();
        self.merge_links(problem, analysis, residence);
        self.merge_ties(problem, analysis, residence);
        self.hint_fixed(problem, analysis, residence);
        self.gather(analysis, residence);
    }

    #[inline]
    pub fn leader(&self, stay: StayId) -> StayId {
        self.leaders[stay]
    }

    #[inline]
    pub fn stays(&self, leader: StayId) -> impl Iterator<Item = StayId> + Clone {
        core::iter::successors(Some(leader), |&stay| {
            Some(self.members[stay].next).filter(|next| next.is_some())
        })
    }

    #[inline]
    pub fn hints(&self, stay: StayId) -> impl Iterator<Item = &Hint> {
        let get = |id: HintId| self.hints.get(id.index());
        core::iter::successors(get(self.members[stay].hints), move |hint| get(hint.next))
    }

    /// The stay of the same web that a result overwrites, if any.
    pub fn tied(&self, stay: StayId) -> StayId {
        self.members[stay].tied
    }

    fn merge_links(&mut self, problem: &Problem, analysis: &Analysis, residence: &Residence) {
        for edge in problem.edges.ids() {
            for link in residence.links[residence.edge_links[edge]]
                .iter()
                .filter(|link| link.from.is_some() && link.to.is_some())
            {
                if analysis.groups.together(link.source, link.target) {
                    self.join(link.from, link.to);
                } else {
                    self.attract(link.from, link.to, analysis.flow.edge_cost(problem, edge));
                }
            }
        }
    }

    fn merge_ties(&mut self, problem: &Problem, analysis: &Analysis, residence: &Residence) {
        for tie in &problem.ties {
            let (input, def) =
                (residence.operand_stays[tie.input], residence.operand_stays[tie.def]);
            let stay = &residence.stays[input];
            if stay.outlasts(tie.inst) || !stay.needs_register() && stay.origin == Origin::Reload {
                continue;
            }
            if analysis.groups.together(stay.value, problem.operands[tie.def].value) {
                self.join(input, def);
                self.members[def].tied = input;
            } else {
                self.attract(input, def, analysis.flow.cost(stay.block));
            }
        }
    }

    fn hint_fixed(&mut self, problem: &Problem, analysis: &Analysis, residence: &Residence) {
        self.wished = [0; 3];
        for (id, inst) in
            problem.insts.ids().zip(problem.insts.iter()).filter(|pair| pair.1.reserved.is_some())
        {
            for (operand, &stay_id) in
                problem.operands[inst.operands].iter().zip(&residence.operand_stays[inst.operands])
            {
                let (Constraint::Fixed(register), Some(stay)) =
                    (operand.constraint, residence.stays.get(stay_id.index()))
                else {
                    continue;
                };
                if operand.is_def() || !stay.outlasts(id) {
                    self.hint(stay_id, Wish::Fixed(register), analysis.flow.cost(stay.block));
                    self.is_fixed[stay_id] = true;
                    self.wished[usize::from(stay.file)] |= 1 << register;
                }
            }
        }
    }

    /// Chains each web's stays behind its leader, and lists the webs.
    fn gather(&mut self, analysis: &Analysis, residence: &Residence) {
        self.locals.clear();
        self.globals.clear();
        for id in residence.stays.ids() {
            self.leaders[id] = self.leaders[self.leaders[id]];
        }
        for (id, stay) in residence.stays.ids().zip(residence.stays.iter()).rev() {
            let leader = self.leaders[id];
            if stay.origin == Origin::Entry {
                self.members[leader].weight += analysis.flow.cost(stay.block);
            }
            if leader != id {
                self.members[id].next = core::mem::replace(&mut self.members[leader].next, id);
                self.is_fixed[leader] |= self.is_fixed[id];
            } else if self.members[id].weight > 0.0 {
                self.globals.push(id);
            } else if stay.origin != Origin::Absent
                && (stay.needs_register() || self.members[id].next.is_some())
            {
                self.locals.push((id, self.is_fixed[id]));
            }
        }
        self.globals.sort_unstable_by_key(|&web| {
            u64::from(!self.members[web].weight.to_bits()) << 32 | web.index() as u64
        });
    }

    #[inline]
    fn join(&mut self, one: StayId, other: StayId) {
        let (one, other) = (self.leaders.find_root(one), self.leaders.find_root(other));
        self.leaders[one.max(other)] = one.min(other);
    }

    fn attract(&mut self, one: StayId, other: StayId, weight: f32) {
        self.hint(one, Wish::Beside(other), weight);
        self.hint(other, Wish::Beside(one), weight);
    }

    #[inline]
    fn hint(&mut self, stay: StayId, wish: Wish, weight: f32) {
        let first = &mut self.members[stay].hints;
        *first = self.hints.push(Hint { wish, weight, next: *first });
    }
}
