//! Lowers the price of a graph's places by local search, after Hack and Goos's recolouring (2008).
//!
//! An *attempt* forces a node to a new place, with some of those that copies join it to. Whatever is
//! then in the way moves on to its own best place, and so on. No node moves twice in an attempt. One
//! that leaves a conflict is undone, and so is one that costs more than a falling threshold allows.

use crate::graph::{Graph, NodeId, Place};
use crate::price::{FAULT, INSTRUCTION, Price, Term};
use crate::unit::{PLAIN_BYTES, Units, members};

/// The most groups that one attempt pushes aside, and the most nodes in a group.
const PUSHES: usize = 40;
const GROUP: usize = 32;
/// For each run of the copy that an attempt begins at: the most that it may raise the price at first,
/// and the most that pushing a node aside is taken to cost. Each attempt draws its own below these.
const FIRST_THRESHOLD: usize = 2 * INSTRUCTION as usize;
const DEAREST_PUSH: usize = 3 * INSTRUCTION as usize;

/// The cheapest places that `attempts` attempts find. They are free of conflicts, and depend on
/// nothing but the arguments.
pub(crate) fn places(graph: &Graph, attempts: usize) -> Vec<Place> {
    let mut search = Search::new(graph);
    let (mut best, mut lowest) = (search.places.clone(), search.price);
    let copies: Vec<_> = graph.terms.iter().filter(|term| !term.copies().is_empty()).collect();
    for left in (0..attempts).rev() {
        if lowest == 0 {
            break;
        }
        let (term, before) = (search.pick(&copies), search.price);
        let threshold =
            term.weight * search.dice.below(1 + FIRST_THRESHOLD * left / attempts) as Price;
        if !(search.attempt(term) && search.price <= before + threshold) {
            search.undo(before);
        } else if search.price < lowest {
            best.clone_from(&search.places);
            lowest = search.price;
        }
    }
    best
}

struct Search<'a> {
    graph: &'a Graph,
    places: Vec<Place>,
    price: Price,
    /// By node: it has moved in this attempt, or never can.
    is_settled: Vec<bool>,
    /// The nodes that have moved, and from where.
    moved: Vec<(NodeId, Place)>,
    /// Nodes that may be in the way.
    disturbed: Vec<NodeId>,
    group: Vec<NodeId>,
    dice: Dice,
}

impl<'a> Search<'a> {
    fn new(graph: &'a Graph) -> Self {
        let places: Vec<_> = graph.nodes.iter().map(|node| node.home_place()).collect();
        let price = graph.terms.iter().map(|term| term.price(&places)).sum();
        let is_settled = graph.nodes.iter().map(|node| node.allowed.count_ones() == 1).collect();
        let (moved, disturbed, group) = Default::default();
        Self { graph, places, price, is_settled, moved, disturbed, group, dice: Dice(0) }
    }

    /// The dearest of a few.
    fn pick(&mut self, copies: &[&'a Term]) -> &'a Term {
        let draws = (0..1 << self.dice.below(4)).map(|_| copies[self.dice.below(copies.len())]);
        let dearest = draws.max_by_key(|term| term.price(&self.places));
        dearest.expect("there is a draw")
    }

    /// Returns whether it has ended without a conflict.
    fn attempt(&mut self, term: &Term) -> bool {
        for (node, _) in self.moved.drain(..) {
            self.is_settled[node] = false;
        }
        self.disturbed.clear();
        let copy = term.copies()[self.dice.below(term.copies().len())];
        let (one, other) =
            if self.dice.below(2) == 0 { (copy.from, copy.to) } else { (copy.to, copy.from) };
        let plain_bytes = (1 << PLAIN_BYTES) - 1;
        let reach = self.dice.below(4);
        match self.dice.below(5) {
            0 | 1 => self.force(one, 1 << self.places[other], reach),
            2 => self.force(one, Units::MAX, reach),
            3 => self.force(one, plain_bytes, reach),
            _ => {
                self.force(one, plain_bytes, 0);
                self.force(other, plain_bytes, 0);
            }
        }
        let push_price = term.weight * (1 + self.dice.below(DEAREST_PUSH) as Price);
        let (mut examined, mut pushes, mut next) = (0, 0, 0);
        loop {
            while let Some(&(node, _)) = self.moved.get(examined) {
                self.note_disturbed(node);
                examined += 1;
            }
            let Some(&node) = self.disturbed.get(next) else { return self.price < FAULT };
            next += 1;
            if self.is_settled[node] || !self.is_in_trouble(node) {
                continue;
            }
            pushes += 1;
            if pushes > PUSHES || !self.push_aside(node, push_price) {
                return false;
            }
        }
    }

    fn undo(&mut self, price: Price) {
        self.moved.iter().for_each(|&(node, place)| self.places[node] = place);
        self.price = price;
    }

    /// Moves a node to one of `wanted`. The nodes that share its place through copies follow, and so
    /// do `reach` in three of those that are copied from or to elsewhere.
    fn force(&mut self, first: NodeId, wanted: Units, reach: usize) {
        let choices = if self.is_settled[first] { 0 } else { wanted & self.open_places(first) };
        let choice = self.dice.below(choices.count_ones().max(1) as usize);
        let Some(place) = members(choices).nth(choice) else { return };
        let mut next = self.moved.len();
        let end = next + GROUP;
        self.settle(first, place);
        while let Some(&(node, old)) = self.moved.get(next).filter(|_| self.moved.len() < end) {
            next += 1;
            for partner in partners(self.graph, node) {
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
        let settled = node.edges.iter().filter(|edge| self.is_settled[edge.node]);
        settled.fold(node.allowed, |open, edge| open & !edge.denies(self.places[edge.node]))
    }

    fn settle(&mut self, node: NodeId, place: Place) {
        self.moved.push((node, self.places[node]));
        self.is_settled[node] = true;
        self.price -= self.price_at(node);
        self.places[node] = place;
        self.price += self.price_at(node);
    }

    fn price_at(&self, node: NodeId) -> Price {
        let Graph { nodes, terms, .. } = self.graph;
        nodes[node].terms.iter().map(|&term| terms[term].price(&self.places)).sum()
    }

    fn note_disturbed(&mut self, node: NodeId) {
        let (Graph { nodes, terms, .. }, places) = (self.graph, &self.places);
        let clashes = nodes[node]
            .edges
            .iter()
            .filter(|edge| edge.denies(places[edge.node]) >> places[node] & 1 != 0);
        self.disturbed.extend(clashes.map(|edge| edge.node));
        if self.price >= FAULT {
            let own = nodes[node].terms.iter().map(|&term| &terms[term]);
            self.disturbed
                .extend(own.filter(|term| term.price(places) >= FAULT).flat_map(Term::nodes));
        }
    }

    fn is_in_trouble(&self, node: NodeId) -> bool {
        self.open_places(node) >> self.places[node] & 1 == 0 || self.price_at(node) >= FAULT
    }

    /// Finds a node's best place, usually with those that share its place through copies.
    fn push_aside(&mut self, first: NodeId, push_price: Price) -> bool {
        let old = self.places[first];
        self.group.clear();
        self.group.push(first);
        let (mut next, limit) = (0, if self.dice.below(8) == 0 { 1 } else { GROUP });
        while let Some(&node) = self.group.get(next).filter(|_| self.group.len() < limit) {
            next += 1;
            for partner in partners(self.graph, node) {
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
        let (mut open, mut pushed) = (Units::MAX, [0; Units::BITS as usize]);
        for node in self.group.iter().map(|&node| &self.graph.nodes[node]) {
            open &= node.allowed;
            for edge in &node.edges {
                let denied = edge.denies(self.places[edge.node]);
                open &= if self.is_settled[edge.node] { !denied } else { Units::MAX };
                members(denied).for_each(|place| pushed[usize::from(place)] += 1);
            }
        }
        let (old, mut best) = (self.places[self.group[0]], None);
        for place in members(open) {
            let noise =
                if place == old { 0 } else { 1 + self.dice.below(INSTRUCTION as usize) as Price };
            let at_least = pushed[usize::from(place)] * push_price + noise;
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
}

/// The other ends of a node's copies.
fn partners(graph: &Graph, node: NodeId) -> impl Iterator<Item = NodeId> {
    let copies = graph.nodes[node].terms.iter().flat_map(|&term| graph.terms[term].copies());
    copies.filter_map(move |copy| match node {
        _ if copy.from == node => Some(copy.to),
        _ if copy.to == node => Some(copy.from),
        _ => None,
    })
}

/// A linear congruential generator, with Knuth's constants.
struct Dice(u64);

impl Dice {
    fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (((self.0 >> 32) * bound as u64) >> 32) as usize
    }
}
