//! Sets of demands that share their structure.
//!
//! The proof keeps a set for every block, and neighbouring blocks' sets hardly differ. So a set is
//! a persistent trie over places: a copy is free, a change copies one path, and a union skips what
//! its two sides share. Recursion goes as deep as the trie, which has at most eight levels.
//!
//! A `Set` never changes. To make a new one, `open` a draft of an old one, change that, and `close` it.

use super::places::{Place, TOKEN_LIMIT, Token};
use alloc::collections::BTreeMap;
use alloc::vec::Vec;

/// Each level of the trie takes this many bits of a place.
const BITS: u32 = 4;
const FAN: usize = 1 << BITS;

/// A leaf holds `Tokens`, and any other node holds its children.
type Node = [u32; FAN];

/// The index of a node. Node 0 is all zeros, and so is empty at every level.
pub(super) type Set = u32;
pub(super) const EMPTY: Set = 0;

/// The tokens that are demanded of one place: `NOTHING`, one token, or else `TOKEN_LIMIT` plus the
/// index of a list. Several can be met at once, as by a block parameter and its argument. Equal
/// tokens make equal numbers.
pub(super) type Tokens = u32;
pub(super) const NOTHING: Tokens = 0;

/// A node or a place within a set.
#[derive(Clone, Copy)]
pub(super) struct Cursor {
    /// The node's index, or the place's `Tokens`.
    pub entry: u32,
    /// The first place that it covers.
    pub first: Place,
    /// Levels of nodes from here down.
    depth: u32,
}

impl Cursor {
    #[inline]
    pub fn is_place(self) -> bool {
        self.depth == 0
    }
}

#[derive(Default)]
pub(super) struct Sets {
    nodes: Vec<Node>,
    /// Levels above the leaves.
    height: u32,
    draft: Set,
    /// Nodes from this index on belong to the draft alone, and may be changed.
    frozen: u32,
    /// For each `FAN` places, the draft's own leaf; or a frozen node, if it has none yet.
    leaves: Vec<Set>,
    /// Sorted lists of two tokens or more, and the number of each.
    lists: Vec<Vec<Token>>,
    numbers: BTreeMap<Vec<Token>, Tokens>,
    /// A direct-mapped cache of unions of inner nodes: left, right and result. Without it, each
    /// block of a long loop would unite the same large subtrees again.
    unions: Vec<[Set; 3]>,
}

impl Sets {
    /// Forgets all sets. New ones are for places below `end`, in a function of so many blocks.
    pub fn reset(&mut self, end: Place, blocks: usize) {
        self.nodes.clear();
        self.nodes.push([0; FAN]);
        (self.height, self.frozen) = ((end - 1).ilog2() / BITS, 1);
        self.leaves.clear();
        self.leaves.resize((end as usize).div_ceil(FAN), EMPTY);
        self.lists.clear();
        self.numbers.clear();
        self.unions.clear();
        if self.height > 1 {
            self.unions.resize((blocks + end as usize).next_power_of_two(), [EMPTY; 3]);
        }
    }

    /// Starts a draft, which is a copy of `set`.
    #[inline]
    pub fn open(&mut self, set: Set) {
        self.draft = set;
        self.frozen = u32::try_from(self.nodes.len()).expect("so many nodes take 256 GB");
    }

    /// The draft as it is now. Later changes to the draft leave the result alone.
    #[inline]
    pub fn close(&mut self) -> Set {
        self.open(self.draft);
        self.draft
    }

    /// The draft, to be looked at before its next change.
    #[inline]
    pub fn draft(&self) -> Set {
        self.draft
    }

    #[inline]
    pub fn get(&self, set: Set, place: Place) -> Tokens {
        let levels = (0..self.height + 1).rev();
        levels.fold(set, |node, level| self.nodes[node as usize][branch(place, level)])
    }

    /// Sets a place's entry in the draft, and returns what it was.
    #[inline(always)]
    pub fn replace(&mut self, place: Place, tokens: Tokens) -> Tokens {
        let mut leaf = self.leaves[place as usize / FAN];
        if leaf < self.frozen {
            leaf = self.thaw(place);
        }
        core::mem::replace(&mut self.nodes[leaf as usize][branch(place, 0)], tokens)
    }

    /// Gives the draft its own copy of each node on the way to a place, and returns the leaf.
    fn thaw(&mut self, place: Place) -> Set {
        self.draft = self.own(self.draft);
        let mut node = self.draft;
        for level in (1..self.height + 1).rev() {
            let child = self.own(self.nodes[node as usize][branch(place, level)]);
            self.nodes[node as usize][branch(place, level)] = child;
            node = child;
        }
        self.leaves[place as usize / FAN] = node;
        node
    }

    #[inline]
    fn own(&mut self, node: Set) -> Set {
        if node >= self.frozen {
            return node;
        }
        self.nodes.push(self.nodes[node as usize]);
        self.nodes.len() as Set - 1
    }

    /// It is `left` itself if `right` adds nothing to that. Open a new draft afterwards.
    #[inline]
    pub fn union(&mut self, left: Set, right: Set) -> Set {
        if left == EMPTY || right == EMPTY || left == right {
            return left | right;
        }
        self.unite(left, right, self.height)
    }

    fn unite(&mut self, left: Set, right: Set, level: u32) -> Set {
        let mut united = [0; FAN];
        let clashes = overlay(&self.nodes[left as usize], &self.nodes[right as usize], &mut united);
        for index in indices(clashes) {
            let (left, right) =
                (self.nodes[left as usize][index], self.nodes[right as usize][index]);
            united[index] = match level {
                0 => self.join(left, right),
                1 => self.unite(left, right, 0),
                _ => self.unite_cached(left, right, level - 1),
            };
        }
        // A side that gained nothing is the union, and keeping it keeps the sharing.
        for side in [left, right] {
            if is_same(&self.nodes[side as usize], &united) {
                return side;
            }
        }
        self.nodes.push(united);
        self.nodes.len() as Set - 1
    }

    fn unite_cached(&mut self, left: Set, right: Set, level: u32) -> Set {
        let hash = (u64::from(left) << 32 | u64::from(right)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let index = (hash >> (64 - self.unions.len().ilog2())) as usize;
        if self.unions[index][..2] != [left, right] {
            self.unions[index] = [left, right, self.unite(left, right, level)];
        }
        self.unions[index][2]
    }

    pub fn node_count(&self) -> usize {
        self.nodes.len()
    }

    #[inline]
    pub fn root(&self, set: Set) -> Cursor {
        Cursor { entry: set, first: 0, depth: self.height + 1 }
    }

    /// What a node holds, in the order of the places.
    #[inline]
    pub fn children(&self, Cursor { entry, first, depth }: Cursor) -> impl Iterator<Item = Cursor> {
        let (node, depth) = (&self.nodes[entry as usize], depth - 1);
        let child = move |at| Cursor {
            entry: node[at],
            first: first + ((at as u32) << (depth * BITS)),
            depth,
        };
        indices(filled(node)).map(child)
    }

    /// The first place below `end` that has a demand and is `wanted`.
    pub fn find(
        &self,
        node: Cursor,
        end: Place,
        wanted: &mut impl FnMut(Place) -> bool,
    ) -> Option<Place> {
        self.children(node).take_while(|child| child.first < end).find_map(|child| {
            match child.is_place() {
                true => wanted(child.first).then_some(child.first),
                false => self.find(child, end, wanted),
            }
        })
    }

    #[inline]
    pub fn members<'a>(&'a self, tokens: &'a Tokens) -> &'a [Token] {
        match *tokens {
            NOTHING => &[],
            1..TOKEN_LIMIT => core::slice::from_ref(tokens),
            _ => &self.lists[(tokens - TOKEN_LIMIT) as usize],
        }
    }

    /// Adds to a place's entry in the draft.
    #[inline(always)]
    pub fn add(&mut self, place: Place, tokens: Tokens) {
        let before = self.replace(place, tokens);
        if (before != NOTHING) & (before != tokens) {
            let both = self.join(before, tokens);
            self.replace(place, both);
        }
    }

    /// Whether `token` is demanded of a place.
    #[inline]
    pub fn contains(&self, set: Set, place: Place, token: Token) -> bool {
        let tokens = self.get(set, place);
        tokens == token || tokens >= TOKEN_LIMIT && self.members(&tokens).contains(&token)
    }

    /// Removes from a place's entry in the draft.
    #[inline]
    pub fn remove(&mut self, place: Place, token: Token) {
        let before = self.replace(place, NOTHING);
        if before != token {
            let others = self.members(&before).iter().copied().filter(|&other| other != token);
            let others = self.number(others.collect());
            self.replace(place, others);
        }
    }

    #[cold]
    fn join(&mut self, left: Tokens, right: Tokens) -> Tokens {
        self.number([self.members(&left), self.members(&right)].concat())
    }

    #[cold]
    fn number(&mut self, mut list: Vec<Token>) -> Tokens {
        list.sort();
        list.dedup();
        if list.len() < 2 {
            return list.first().copied().unwrap_or(NOTHING);
        }
        *self.numbers.entry(list).or_insert_with_key(|list| {
            self.lists.push(list.clone());
            TOKEN_LIMIT + self.lists.len() as u32 - 1
        })
    }
}

// The next three functions become vector instructions only if they are not inlined.

/// Unites two nodes wherever one is empty or both are equal, and marks the other entries.
#[inline(never)]
fn overlay(left: &Node, right: &Node, united: &mut Node) -> [bool; FAN] {
    *united = core::array::from_fn(|at| left[at] | right[at]);
    core::array::from_fn(|at| (left[at] != 0) & (right[at] != 0) & (left[at] != right[at]))
}

#[inline(never)]
fn filled(node: &Node) -> [bool; FAN] {
    node.map(|entry| entry != 0)
}

#[inline(never)]
fn is_same(one: &Node, other: &Node) -> bool {
    one.iter().zip(other).fold(0, |difference, (one, other)| difference | (one ^ other)) == 0
}

/// The indices that are marked.
#[inline]
fn indices(marks: [bool; FAN]) -> impl Iterator<Item = usize> {
    let mut bytes = u128::from_le_bytes(marks.map(u8::from));
    core::iter::from_fn(move || {
        let lowest = (bytes != 0).then(|| bytes.trailing_zeros() as usize / 8 % FAN)?;
        bytes &= bytes - 1;
        Some(lowest)
    })
}

#[inline]
fn branch(place: Place, level: u32) -> usize {
    (place >> (level * BITS)) as usize % FAN
}
