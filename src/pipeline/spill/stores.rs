//! Places the stores.
//!
//! A value stays valid in its slot once it is there, so it is stored either where it is defined or
//! on each path that evicts it, whichever is cheaper. A group of values that share a slot has a
//! third choice, *writing through*: every new value is stored, so its parameters never are.

use super::{Input, Link, Origin, Residence, SegmentId};
use crate::index::Table;
use crate::pipeline::problem::{BlockId, EdgeId, Value};
use alloc::vec::Vec;

#[derive(Clone, Copy, Default)]
struct Account {
    /// What storing the value only on the paths that evict it costs.
    sunk: f32,
    /// For a group's leader, how much more writing through costs than not doing so.
    balance: f32,
    /// It is passed to a parameter of its group.
    feeds: bool,
}

#[derive(Default)]
pub(super) struct Stores {
    /// Whether each segment's value may be missing from its slot when the segment ends.
    dirty: Table<SegmentId, bool>,
    accounts: Table<Value, Account>,
    /// The segment that defines each value, if a store can follow its beginning.
    definitions: Vec<SegmentId>,
}

impl Stores {
    pub fn run(&mut self, input: Input<'_>, residence: &mut Residence) {
        self.accounts.reset(input.problem.values.len(), Account::default());
        self.definitions.clear();
        self.propagate::<false>(input, residence);
        self.balance_groups(input, residence);
        let mut has_changed = false;
        for &id in &self.definitions {
            let segment = &mut residence.segments[id];
            let account = self.accounts[segment.value];
            let is_stored = account.sunk >= input.analysis.flow.cost(segment.block) * 0.999
                || (account.feeds && self.writes_through(input, segment.value));
            has_changed |= is_stored && !segment.stores;
            segment.needs_slot |= is_stored;
        }
        if has_changed || self.accounts.iter().any(|account| account.balance < 0.0) {
            self.propagate::<true>(input, residence);
        }
    }

    #[inline]
    fn writes_through(&self, input: Input<'_>, value: Value) -> bool {
        self.accounts[input.analysis.congruence.leader(value)].balance < 0.0
    }

    /// Works out what writing through would cost or save for each group.
    fn balance_groups(&mut self, input: Input<'_>, residence: &Residence) {
        let (problem, analysis) = (input.problem, input.analysis);
        if problem.arguments.is_empty() {
            return;
        }
        for edge in problem.edges.ids().filter(|&edge| !problem.edges[edge].arguments.is_empty()) {
            let cost = analysis.flow.edge_cost(problem, edge);
            for link in residence.links[residence.edge_links[edge]]
                .iter()
                .filter(|link| link.source != link.target)
            {
                if analysis.congruence.are_congruent(link.source, link.target) {
                    self.accounts[link.source].feeds = true;
                } else if !link.stores {
                    self.accounts[analysis.congruence.leader(link.target)].balance += cost;
                }
            }
        }
        for &id in &self.definitions {
            let segment = &residence.segments[id];
            let (account, cost) = (self.accounts[segment.value], analysis.flow.cost(segment.block));
            let spent = account.sunk.min(cost);
            let change = match segment.origin {
                Origin::Entry => -spent,
                _ if account.feeds => cost - spent,
                _ => continue,
            };
            self.accounts[analysis.congruence.leader(segment.value)].balance += change;
        }
    }

    /// Follows dirtiness forwards, and stores a value wherever it is dirty and must not be. The
    /// pass before the `FINAL` one keeps the accounts.
    fn propagate<const FINAL: bool>(&mut self, input: Input<'_>, residence: &mut Residence) {
        let problem = input.problem;
        self.dirty.reset(residence.segments.len(), false);
        for block in problem.blocks.ids() {
            self.begin::<FINAL>(input, block, residence);
            for edge in problem.blocks[block].successors.iter() {
                self.cross::<FINAL>(input, edge, residence);
            }
        }
    }

    /// Forward edges have already marked the entries that they leave dirty.
    #[inline]
    fn begin<const FINAL: bool>(
        &mut self,
        input: Input<'_>,
        id: BlockId,
        residence: &mut Residence,
    ) {
        let block = &input.problem.blocks[id];
        let (run, flow) = (residence.segments_of(id), &input.analysis.flow);
        for (segment_id, segment) in run.iter().zip(&mut residence.segments[run]) {
            let is_local = segment.value >= block.parameters.start;
            let is_dirty = match segment.origin {
                Origin::Def => true,
                Origin::Entry if is_local && FINAL && self.writes_through(input, segment.value) => {
                    false
                }
                Origin::Entry => self.dirty[segment_id] || (is_local && flow.blocks[id].is_header),
                Origin::Reload | Origin::Absent => false,
            };
            segment.stores = is_dirty && segment.needs_slot;
            self.dirty[segment_id] = is_dirty && !segment.needs_slot;
            if !FINAL && is_dirty {
                if segment.stores {
                    self.accounts[segment.value].sunk += flow.cost(id);
                }
                if is_local
                    && (segment.origin == Origin::Entry || segment.first != block.insts.last())
                {
                    self.definitions.push(segment_id);
                }
            }
        }
    }

    #[inline]
    fn cross<const FINAL: bool>(
        &mut self,
        input: Input<'_>,
        edge: EdgeId,
        residence: &mut Residence,
    ) {
        let is_backward = input.problem.edges[edge].is_backward();
        let links = residence.edge_links[edge];
        for link in &mut residence.links[links] {
            let Link { source, target, from, to, .. } = *link;
            let shares_slot = input.analysis.congruence.are_congruent(source, target);
            link.dirty = !shares_slot || (from.is_some() && self.dirty[from]);
            link.stores = link.dirty
                && (!to.is_some()
                    || input.analysis.liveness.is_far(target)
                    || (FINAL && source != target && self.writes_through(input, target))
                    || (is_backward && !self.dirty[to] && !residence.segments[to].stores));
            if !FINAL && link.stores && shares_slot {
                self.accounts[source].sunk += input.analysis.flow.edge_cost(input.problem, edge);
            }
            if link.dirty && !link.stores && !is_backward {
                self.dirty[to] = true;
            }
        }
    }
}
