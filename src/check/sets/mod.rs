//! Sets of demands that share their structure.
//!
//! The proof keeps a set for every block, and neighbouring blocks' sets hardly differ. So a set is
//! a persistent trie over places: a copy is free, a change copies one path, and a union skips what
//! its two sides share. Recursion goes as deep as the trie, which has at most eight levels.
//! Nearly every block changes the first few registers, so they have a trie of their own: one leaf.
//!
//! A `Set` never changes. To make a new one, `open` a draft of an old one, change that, and `close` it.

use super::places::{Place, TOKEN_LIMIT, Token};
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::hint::select_unpredictable;

/// Each level of the trie takes this many bits of a place.
const BITS: u32 = 4;
const FAN: usize = 1 << BITS;

/// A leaf holds `Tokens`, and any other node holds its children.
type Node = [u32; FAN];

/// Node 0 is all zeros, and so is empty at every level.
type NodeId = u32;

/// The roots of the trie of the first `FAN` places, and of that of all others.
pub(super) type Set = [NodeId; 2];
pub(super) const EMPTY: Set = [0; 2];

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
    /// Levels above the leaves, in the second trie.
    height: u32,
    draft: Set,
    /// Nodes from this index on belong to the draft alone, and may be changed.
    frozen: NodeId,
    /// For each `FAN` places, the draft's own leaf; or a frozen node, if it has none yet.
    leaves: Vec<NodeId>,
    /// Sorted lists of two tokens or more, and the number of each.
    lists: Vec<Vec<Token>>,
    numbers: BTreeMap<Vec<Token>, Tokens>,
    /// A direct-mapped cache of unions of inner nodes: left, right and result. Without it, each
    /// block of a long loop would unite the same large subtrees again.
    unions: Vec<[NodeId; 3]>,
}

impl Sets {
    /// Forgets all sets. New ones are for places below `end`, in a function of so many blocks.
    pub fn reset(&mut self, end: Place, blocks: usize) {
        self.nodes.clear();
        self.nodes.push([0; FAN]);
        (self.height, self.frozen) = ((end - 1).ilog2() / BITS, 1);
        self.leaves.clear();
        self.leaves.resize((end as usize).div_ceil(FAN), 0);
        self.lists.clear();
        self.numbers.clear();
        self.unions.clear();
        if self.height > 1 {
            self.unions.resize((blocks + end as usize).next_power_of_two(), [0; 3]);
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
        let (root, height) = if place < FAN as Place { (set[0], 0) } else { (set[1], self.height) };
        let levels = (0..height + 1).rev();
        levels.fold(root, |node, level| self.nodes[node as usize][branch(place, level)])
    }

    /// Sets a place's entry in the draft, and returns what it was.
    #[inline(always)]
    pub fn replace(&mut self, place: Place, tokens: Tokens) -> Tokens {
        let mut leaf = self.leaves[place as usize / FAN];
        if leaf < self.frozen {
            if place < FAN as Place {
                leaf = self.own(self.draft[0]);
                (self.draft[0], self.leaves[0]) = (leaf, leaf);
            } else if self.get(self.draft, place) == tokens {
                // An idle change would copy a path, which later unions must then walk.
                return tokens;
            } else {
                leaf = self.thaw(place);
            }
        }
        core::mem::replace(&mut self.nodes[leaf as usize][branch(place, 0)], tokens)
    }

    /// Gives the draft its own copy of each node on the way to a place, and returns the leaf.
    #[inline(never)]
    fn thaw(&mut self, place: Place) -> NodeId {
        self.draft[1] = self.own(self.draft[1]);
        let mut node = self.draft[1];
        for level in (1..self.height + 1).rev() {
            let child = self.own(self.nodes[node as usize][branch(place, level)]);
            self.nodes[node as usize][branch(place, level)] = child;
            node = child;
        }
        self.leaves[place as usize / FAN] = node;
        node
    }

    #[inline]
    fn own(&mut self, node: NodeId) -> NodeId {
        if node >= self.frozen {
            return node;
        }
        self.nodes.push(self.nodes[node as usize]);
        self.nodes.len() as NodeId - 1
    }

    /// It is `left` itself if `right` adds nothing to that, not even an emptied node. Open a new
    /// draft afterwards.
    #[inline]
    pub fn union(&mut self, left: Set, right: Set) -> Set {
        if left == EMPTY {
            return right;
        }
        [self.unite(left[0], right[0], 1), self.unite(left[1], right[1], self.height + 1)]
    }

    /// The union of two entries that have `depth` levels of nodes from them down. Only inner nodes
    /// below the root are worth a place in the cache.
    #[inline(always)]
    fn unite(&mut self, left: u32, right: u32, depth: u32) -> u32 {
        match depth {
            _ if left == 0 || right == 0 || left == right => left | right,
            0 => self.join(left, right),
            _ if depth == 1 || depth > self.height => self.unite_nodes(left, right, depth),
            _ => self.unite_cached(left, right, depth),
        }
    }

    fn unite_nodes(&mut self, left: NodeId, right: NodeId, depth: u32) -> NodeId {
        let (one, other) = (&self.nodes[left as usize], &self.nodes[right as usize]);
        let (left_adds, right_adds) = (additions(one, other), additions(other, one));
        let (mut is_left, mut is_right) =
            (right_adds & !left_adds == 0, left_adds & !right_adds == 0);
        // This is right wherever one side is empty or both are equal.
        let mut united: Node = core::array::from_fn(|at| one[at] | other[at]);
        for index in indices(left_adds & right_adds) {
            let (left, right) =
                (self.nodes[left as usize][index], self.nodes[right as usize][index]);
            united[index] = self.unite(left, right, depth - 1);
            is_left &= united[index] == left;
            is_right &= united[index] == right;
        }
        // A side that gained nothing is the union, and keeping it keeps the sharing.
        if is_left | is_right {
            return select_unpredictable(is_left, left, right);
        }
        self.nodes.push(united);
        self.nodes.len() as NodeId - 1
    }

    fn unite_cached(&mut self, left: NodeId, right: NodeId, depth: u32) -> NodeId {
        let hash = (u64::from(left) << 32 | u64::from(right)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let index = (hash >> (64 - self.unions.len().ilog2())) as usize;
        if self.unions[index][..2] != [left, right] {
            self.unions[index] = [left, right, self.unite_nodes(left, right, depth)];
        }
        self.unions[index][2]
    }

    pub fn node_count(&self) -> usize {
        self.nodes.len()
    }

    #[inline]
    pub fn roots(&self, set: Set) -> [Cursor; 2] {
        let root = |entry, depth| Cursor { entry, first: 0, depth };
        [root(set[0], 1), root(set[1], self.height + 1)]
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
        indices(additions(node, &[0; FAN])).map(child)
    }

    /// The first place below `end` that has a demand and is `wanted`.
    pub fn find(
        &self,
        set: Set,
        end: Place,
        mut wanted: impl FnMut(Place) -> bool,
    ) -> Option<Place> {
        let [first, others] = self.roots(set);
        self.find_in(first, end, &mut wanted).or_else(|| self.find_in(others, end, &mut wanted))
    }

    fn find_in(
        &self,
        node: Cursor,
        end: Place,
        wanted: &mut impl FnMut(Place) -> bool,
    ) -> Option<Place> {
        let mut children = self.children(node).take_while(|child| child.first < end);
        match node.depth {
            1 => children.map(|child| child.first).find(|&place| wanted(place)),
            _ => children.find_map(|child| self.find_in(child, end, wanted)),
        }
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
        if is_other(before, tokens) {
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

/// Whether `found` is neither empty nor `expected`, by one branch. Two could not be predicted.
#[inline(always)]
pub(super) fn is_other(found: u32, expected: u32) -> bool {
    u64::from(found) * u64::from(found ^ expected) != 0
}

/// A byte for each entry: 1 where `one` has something, and `other` has not the same.
#[inline]
fn additions(one: &Node, other: &Node) -> u128 {
    // It becomes vector instructions only as a function of its own that returns an array.
    #[inline(never)]
    fn compare(one: &Node, other: &Node) -> [u8; FAN] {
        let mut adds = [0; FAN];
        for at in 0..FAN {
            adds[at] = u8::from((one[at] != 0) & (one[at] != other[at]));
        }
        adds
    }
    u128::from_le_bytes(compare(one, other))
}

/// The indices of the bytes that are 1.
#[inline]
fn indices(bytes: u128) -> impl Iterator<Item = usize> {
    // The product has the lowest bits of eight bytes side by side in its top byte.
    let gather = |half: u64| half.wrapping_mul(0x0102_0408_1020_4080) >> 56;
    let mut bits = gather(bytes as u64) | gather((bytes >> 64) as u64) << 8;
    core::iter::from_fn(move || {
        let lowest = (bits != 0).then(|| bits.trailing_zeros() as usize % FAN)?;
        bits &= bits - 1;
        Some(lowest)
    })
}

#[inline]
fn branch(place: Place, level: u32) -> usize {
    (place >> (level * BITS)) as usize % FAN
}

#[cfg(test)]
mod tests;
