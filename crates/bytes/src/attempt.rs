//! Changes a graph's places in one of two ways, each of which begins at a copy.
//!
//! - As in Hack and Goos's recolouring (2008), a node is forced to a new place, with some of those that
//!   copies join it to. Whatever is then in the way moves on to its own best place, and so on.
//! - Two places are exchanged along a Kempe chain. That needs no free place.
//!
//! No node moves twice in an attempt.

use crate::dice::Dice;
use crate::graph::{Graph, NodeId, Place, SLOT};
use crate::price::{FAULT, INSTRUCTION, Price, Term};
use crate::unit::{HIGH_BYTES, LOW_BYTES, PLAIN_BYTES, Units, is_high, members};

/// The most groups that one attempt pushes aside, and the most nodes in a group.
const PUSHES: usize = 12;
const GROUP: usize = 32;
/// For each run of the copy that an attempt begins at, the most that pushing a node aside is taken to
/// cost. Each attempt draws its own below this.
const DEAREST_PUSH: usize = 3 * INSTRUCTION as usize;
/// The bytes of RAX to RBX.
const PLAIN: Units = (1 << PLAIN_BYTES) - 1;

pub(crate) struct Colouring<'a> {
    graph: &'a Graph,
    /// The terms that have copies.
    copies: Vec<&'a Term>,
    pub places: Vec<Place>,
    /// The sum of the terms.
    pub overhead: Price,
    pub dice: Dice,
    /// By node: it has moved in this attempt, or never can.
    is_settled: Vec<bool>,
    /// The nodes that have been settled, and from where.
    settled: Vec<(NodeId, Place)>,
    disturbed: Vec<(NodeId, Trouble)>,
    group: Vec<NodeId>,
}

/// Why a node may have to move.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Trouble {
    /// A settled node denies it its place, and will go on doing so.
    Conflict,
    /// It is an operand of an instruction that has no encoding, unless another operand has moved since.
    Fault,
}

impl<'a> Colouring<'a> {
    pub fn new(graph: &'a Graph) -> Self {
        let copies = graph.terms.iter().filter(|term| !term.copies().is_empty()).collect();
        let places = graph.homes.clone();
        let overhead = graph.terms.iter().map(|term| term.price(&places)).sum();
        let is_settled = graph.nodes.iter().map(|node| node.allowed.count_ones() == 1).collect();
        let (dice, settled, disturbed, group) = Default::default();
        Self { graph, copies, places, overhead, dice, is_settled, settled, disturbed, group }
    }

    /// The dearest of a few terms with copies, if there are any.
    pub fn pick(&mut self) -> Option<&'a Term> {
        let draws = 0..1 << self.dice.below(4);
        let draws = draws.filter_map(|_| self.copies.get(self.dice.below(self.copies.len())));
        draws.max_by_key(|term| term.price(&self.places)).copied()
    }

    /// Returns whether it has ended without a conflict or a fault. If not, it must be undone.
    pub fn attempt(&mut self, term: &Term) -> bool {
        self.settled.drain(..).for_each(|(node, _)| self.is_settled[node] = false);
        let copy = term.copies()[self.dice.below(term.copies().len())];
        let (one, other) =
            if self.dice.one_in(2) { (copy.from, copy.to) } else { (copy.to, copy.from) };
        let has_no_conflict = if self.dice.one_in(2) {
            self.exchange(one, other)
        } else {
            self.force_either(one, other);
            let push_price = term.weight * (1 + self.dice.below(DEAREST_PUSH) as Price);
            self.make_room(push_price)
        };
        has_no_conflict && self.overhead < FAULT
    }

    /// The nodes that the last attempt has moved.
    pub fn moved(&self) -> impl Iterator<Item = NodeId> {
        self.settled.iter().filter(|&&(node, old)| self.places[node] != old).map(|own| own.0)
    }

    pub fn undo(&mut self, overhead: Price) {
        self.settled.iter().for_each(|&(node, place)| self.places[node] = place);
        self.overhead = overhead;
    }

    fn settle(&mut self, node: NodeId, place: Place) {
        self.settled.push((node, self.places[node]));
        self.is_settled[node] = true;
        self.overhead -= self.price_at(node);
        self.places[node] = place;
        self.overhead += self.price_at(node);
    }

    fn price_at(&self, node: NodeId) -> Price {
        let Graph { nodes, terms, .. } = self.graph;
        nodes[node].terms.iter().map(|&term| terms[term].price(&self.places)).sum()
    }

    fn can_move(&self, node: NodeId, place: Place) -> bool {
        !self.is_settled[node] && self.graph.nodes[node].allowed >> place & 1 != 0
    }

    /// Exchanges the place of `first` with that of its partner, or with any other.
    fn exchange(&mut self, first: NodeId, partner: NodeId) -> bool {
        let (graph, old) = (self.graph, self.places[first]);
        let joins = self.places[partner] != old && self.dice.one_in(2);
        let choices = if joins { 1 << self.places[partner] } else { graph.nodes[first].allowed };
        let Some(new) = self.dice.member(choices) else { return false };
        if old == new || old.max(new) == SLOT || !self.can_move(first, new) {
            return false;
        }
        // The bytes beside the two usually change places too.
        let takes_neighbours = is_high(old) == is_high(new) && !self.dice.one_in(4);
        let neighbours: Units = if takes_neighbours { 1 << (old ^ 1) | 1 << (new ^ 1) } else { 0 };
        self.settle(first, new);
        self.follow_chain(1 << old | 1 << new | neighbours, old ^ new)
    }

    /// Moves what is in the way of the settled nodes to its counterpart among `exchanged`: the place
    /// that differs from its own by the bits of `difference`.
    fn follow_chain(&mut self, exchanged: Units, difference: Place) -> bool {
        let (graph, mut next) = (self.graph, 0);
        while let Some(&(node, old)) = self.settled.get(next) {
            next += 1;
            let new = self.places[node];
            for edge in &graph.nodes[node].edges {
                let (other, place) = (edge.node(), self.places[edge.node()]);
                if edge.denies(place) >> new & 1 == 0 {
                    continue;
                }
                if exchanged >> place & 1 == 0 || !self.can_move(other, place ^ difference) {
                    return false;
                }
                self.settle(other, place ^ difference);
            }
            // A copy that costs nothing usually stays so.
            for &other in &graph.nodes[node].partners {
                if self.places[other] == old && self.can_move(other, new) && !self.dice.one_in(8) {
                    self.settle(other, new);
                }
            }
        }
        true
    }

    /// Forces one end of a copy to the other or elsewhere, or both to where they can meet a high byte.
    fn force_either(&mut self, one: NodeId, other: NodeId) {
        let reach = self.dice.below(4);
        match self.dice.below(5) {
            0 | 1 => self.force(one, 1 << self.places[other], reach),
            2 => self.force(one, Units::MAX, reach),
            3 => self.force(one, PLAIN, reach),
            _ => {
                self.force(one, PLAIN, 0);
                self.force(other, PLAIN, 0);
            }
        }
    }

    /// Moves a node to one of `wanted`. The nodes that share its place through copies follow, and so
    /// do `reach` in three of those that are copied from or to elsewhere.
    fn force(&mut self, first: NodeId, wanted: Units, reach: usize) {
        let choices = if self.is_settled[first] { 0 } else { wanted & self.open_places(first) };
        let Some(place) = self.dice.member(choices) else { return };
        let mut next = self.settled.len();
        let end = next + GROUP;
        self.settle(first, place);
        while let Some(&(node, old)) = self.settled.get(next).filter(|_| self.settled.len() < end) {
            next += 1;
            for &partner in &self.graph.nodes[node].partners {
                if !self.is_settled[partner]
                    && (self.places[partner] == old || self.dice.below(3) < reach)
                    && self.open_places(partner) >> place & 1 != 0
                {
                    self.settle(partner, place);
                }
            }
        }
    }

    /// The places that no settled node denies it.
    fn open_places(&self, node: NodeId) -> Units {
        let node = &self.graph.nodes[node];
        let settled = node.edges.iter().filter(|edge| self.is_settled[edge.node()]);
        settled.fold(node.allowed, |open, edge| open & !edge.denies(self.places[edge.node()]))
    }

    /// Pushes aside what the settled nodes disturb. Returns whether no conflict is left.
    fn make_room(&mut self, push_price: Price) -> bool {
        self.disturbed.clear();
        let (mut examined, mut pushes, mut next) = (0, 0, 0);
        loop {
            while let Some(&(node, _)) = self.settled.get(examined) {
                self.note_disturbed(node);
                examined += 1;
            }
            let Some(&(node, trouble)) = self.disturbed.get(next) else { return true };
            next += 1;
            if self.is_settled[node] || (trouble == Trouble::Fault && self.price_at(node) < FAULT) {
                continue;
            }
            pushes += 1;
            if pushes > PUSHES || !self.push_aside(node, push_price) {
                return false;
            }
        }
    }

    fn note_disturbed(&mut self, node: NodeId) {
        let (Graph { nodes, terms, .. }, places) = (self.graph, &self.places);
        let edges = nodes[node].edges.iter();
        let clashes =
            edges.filter(|edge| edge.denies(places[edge.node()]) >> places[node] & 1 != 0);
        self.disturbed.extend(clashes.map(|edge| (edge.node(), Trouble::Conflict)));
        if self.overhead >= FAULT {
            let own = nodes[node].terms.iter().map(|&term| &terms[term]);
            let operands = own.filter(|term| term.price(places) >= FAULT).flat_map(Term::nodes);
            self.disturbed.extend(operands.map(|node| (node, Trouble::Fault)));
        }
    }

    /// Finds a node's best place, usually with those that share its place through copies.
    fn push_aside(&mut self, first: NodeId, push_price: Price) -> bool {
        let old = self.places[first];
        self.group.clear();
        self.group.push(first);
        let (mut next, limit) = (0, if self.dice.one_in(8) { 1 } else { GROUP });
        while let Some(&node) = self.group.get(next).filter(|_| self.group.len() < limit) {
            next += 1;
            for &partner in &self.graph.nodes[node].partners {
                if !self.is_settled[partner]
                    && self.places[partner] == old
                    && !self.group.contains(&partner)
                {
                    self.group.push(partner);
                }
            }
        }
        let Some(place) = self.best_place(push_price) else { return false };
        if place != old {
            (0..self.group.len()).for_each(|index| self.settle(self.group[index], place));
        }
        true
    }

    /// That of the group, if each node that it would push aside in turn costs `push_price`.
    fn best_place(&mut self, push_price: Price) -> Option<Place> {
        let (old, mut best) = (self.places[self.group[0]], None);
        let (candidates, crowding) = self.candidates(old);
        for place in members(candidates) {
            let noise =
                if place == old { 0 } else { 1 + self.dice.below(INSTRUCTION as usize) as Price };
            let at_least = crowding.at(place) * push_price + noise;
            if best.is_some_and(|(lowest, _)| lowest <= at_least) {
                continue;
            }
            self.group.iter().for_each(|&node| self.places[node] = place);
            let price: Price = self.group.iter().map(|&node| self.price_at(node)).sum();
            let found = (at_least + price % FAULT + price / FAULT * 2 * push_price, place);
            best = Some(best.map_or(found, |best: (Price, Place)| best.min(found)));
        }
        self.group.iter().for_each(|&node| self.places[node] = old);
        best.map(|best| best.1)
    }

    /// The open places that are worth pricing for the group. Apart from those of its partners, the
    /// places of one kind cost much the same, so one of the least crowded stands for them all.
    fn candidates(&mut self, old: Place) -> (Units, Crowding) {
        let (mut open, mut special) = (Units::MAX, 1 << old | 1 << SLOT);
        let mut crowding = Crowding::default();
        for node in self.group.iter().map(|&node| &self.graph.nodes[node]) {
            open &= node.allowed;
            for edge in &node.edges {
                let denied = edge.denies(self.places[edge.node()]);
                open &= !if self.is_settled[edge.node()] { denied } else { 0 };
                crowding.add(denied);
            }
            special = node.partners.iter().fold(special, |set, &own| set | 1 << self.places[own]);
        }
        let kinds = [HIGH_BYTES, LOW_BYTES & PLAIN, LOW_BYTES & !PLAIN].into_iter();
        let chosen =
            kinds.filter_map(|kind| self.dice.member(crowding.least(open & kind & !special)));
        (chosen.fold(open & special, |set, place| set | 1 << place), crowding)
    }
}

/// Counts the nodes that deny each place, up to four. Set n has the places that more than n deny.
#[derive(Default)]
struct Crowding([Units; 4]);

impl Crowding {
    #[inline]
    fn add(&mut self, denied: Units) {
        let mut carry = denied;
        for set in &mut self.0 {
            (*set, carry) = (*set | carry, *set & carry);
        }
    }

    fn at(&self, place: Place) -> Price {
        self.0.iter().map(|set| (set >> place & 1) as Price).sum()
    }

    /// Those of `places` with the lowest count.
    fn least(&self, places: Units) -> Units {
        self.0.iter().map(|set| places & !set).find(|&rest| rest != 0).unwrap_or(places)
    }
}
