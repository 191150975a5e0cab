//! Sets of demands that share their structure.
//!
//! The checker keeps a set for every block, and neighbouring blocks' sets hardly differ. So a set is
//! a persistent trie over places: a copy is free, a change copies one path, and a union skips what
//! its two sides share. Recursion goes as deep as the trie, which has at most seven levels.

use super::subject::Place;
use crate::machine::ClassId;
use alloc::rc::Rc;
use alloc::vec::Vec;
use core::ops::Range;
use regalloc2::{Inst, VReg};

/// Says that a place must hold one unit of a value, because something later reads it there.
#[derive(Clone, Copy, Debug)]
pub(super) struct Demand {
    pub place: Place,
    pub value: VReg,
    /// Which of the value's units.
    pub part: u8,
    /// It is for what the value has beyond the units that smaller classes name, such as the upper
    /// half of EAX. That goes with the first unit, but a move of such a class leaves it be.
    pub is_rest: bool,
    /// On the stack, where `place` is the first slot: the class that the reader loads, and the unit
    /// of the loaded register that must get the part. In a register: `NONE` and 0.
    pub loaded_as: ClassId,
    pub lane: u8,
    /// One of the readers. It is no part of the demand's identity.
    pub reader: Reader,
}

impl Demand {
    fn key(&self) -> impl Ord + use<> {
        (self.place, self.value, self.part, self.is_rest, self.loaded_as, self.lane)
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Reader {
    Operand(Inst, u32),
    /// A claim of the debug information, by index.
    Claim(u32),
}

/// Each level of the trie takes this many bits of a place, and so does a leaf.
const BITS: u32 = 4;
const FAN: usize = 1 << BITS;

#[derive(Clone, Default)]
struct Node {
    /// The demands at and below this node.
    count: usize,
    /// In a leaf, sorted.
    demands: Vec<Demand>,
    /// Above the leaves, `FAN` of them.
    children: Vec<Link>,
}

type Link = Option<Rc<Node>>;

#[derive(Clone)]
pub(super) struct Demands {
    root: Link,
    /// Levels above the leaves.
    height: u32,
}

impl Demands {
    /// An empty set for places below `end`.
    pub fn new(end: Place) -> Self {
        Self { root: None, height: end.ilog2() / BITS }
    }

    pub fn len(&self) -> usize {
        self.root.as_ref().map_or(0, |root| root.count)
    }

    pub fn first(&self) -> Option<Demand> {
        let mut node = self.root.as_deref()?;
        while let Some(child) = node.children.iter().flatten().next() {
            node = child;
        }
        node.demands.first().copied()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Demand> {
        let mut pending: Vec<&Node> = self.root.as_deref().into_iter().collect();
        let nodes = core::iter::from_fn(move || {
            let node = pending.pop()?;
            pending.extend(node.children.iter().flatten().map(Rc::as_ref));
            Some(node)
        });
        nodes.flat_map(|node| &node.demands)
    }

    pub fn insert(&mut self, demand: Demand) {
        let found = self.leaf(demand.place).binary_search_by_key(&demand.key(), Demand::key);
        if let Err(position) = found {
            edit(&mut self.root, self.height, demand.place, |leaf| leaf.insert(position, demand));
        }
    }

    /// Moves to `taken` the demands on `places` that are `wanted`.
    pub fn take(
        &mut self,
        places: Range<Place>,
        wanted: impl Fn(&Demand) -> bool,
        taken: &mut Vec<Demand>,
    ) {
        let wanted = |demand: &Demand| places.contains(&demand.place) && wanted(demand);
        for place in (places.start >> BITS << BITS..places.end).step_by(FAN) {
            if self.leaf(place).iter().any(wanted) {
                edit(&mut self.root, self.height, place, |leaf| {
                    taken.extend(leaf.extract_if(.., |demand| wanted(demand)));
                });
            }
        }
    }

    pub fn add_all(&mut self, other: &Self) {
        self.root = union(&self.root, &other.root);
    }

    fn leaf(&self, place: Place) -> &[Demand] {
        let mut link = &self.root;
        for level in (1..=self.height).rev() {
            let Some(node) = link else { return &[] };
            link = &node.children[branch(place, level)];
        }
        link.as_ref().map_or(&[], |leaf| &leaf.demands)
    }
}

fn branch(place: Place, level: u32) -> usize {
    (place >> (level * BITS)) as usize % FAN
}

fn count_of(link: &Link) -> usize {
    link.as_ref().map_or(0, |node| node.count)
}

/// Changes the leaf of `place`, first copying the nodes on the way to it that other sets share.
fn edit(link: &mut Link, level: u32, place: Place, change: impl FnOnce(&mut Vec<Demand>)) {
    let node = Rc::make_mut(link.get_or_insert_default());
    if level == 0 {
        change(&mut node.demands);
        node.count = node.demands.len();
    } else {
        node.children.resize(FAN, None);
        let child = &mut node.children[branch(place, level)];
        node.count -= count_of(child);
        edit(child, level - 1, place, change);
        node.count += count_of(child);
    }
    if node.count == 0 {
        *link = None;
    }
}

fn union(left: &Link, right: &Link) -> Link {
    let (Some(left), Some(right)) = (left, right) else { return left.clone().or(right.clone()) };
    if Rc::ptr_eq(left, right) {
        return Some(left.clone());
    }
    let pairs = left.children.iter().zip(&right.children);
    let children: Vec<_> = pairs.map(|(left, right)| union(left, right)).collect();
    let mut demands = [&left.demands[..], &right.demands[..]].concat();
    demands.sort_by_key(Demand::key);
    demands.dedup_by_key(|demand| demand.key());
    let count = demands.len() + children.iter().map(count_of).sum::<usize>();
    // A side that gained nothing is the union, and keeping it keeps the sharing.
    let whole = [left, right].into_iter().find(|side| side.count == count).cloned();
    whole.or_else(|| Some(Rc::new(Node { count, demands, children })))
}
