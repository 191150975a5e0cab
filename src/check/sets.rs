//! Sets of demands that share their structure.
//!
//! The proof keeps a set for every block, and neighbouring blocks' sets hardly differ. So a set is
//! a persistent trie over places: a copy is free, a change copies one path, and a union skips what
//! its two sides share. Recursion goes as deep as the trie, which has at most eight levels.

use super::places::{Place, TOKEN_LIMIT, Token};
use alloc::collections::BTreeMap;
use alloc::vec::Vec;

/// Each level of the trie takes this many bits of a place.
const BITS: u32 = 4;
const FAN: usize = 1 << BITS;

/// The index of a node. Node 0 is all zeros, and so is empty at every level.
pub(super) type Set = u32;
pub(super) const EMPTY: Set = 0;

/// The tokens that are demanded of one place: `NOTHING`, one token, or else `TOKEN_LIMIT` plus the
/// index of a list. Several can be met at once, as by a block parameter and its argument. Equal
/// tokens make equal numbers.
pub(super) type Tokens = u32;
pub(super) const NOTHING: Tokens = 0;

#[derive(Default)]
pub(super) struct Sets {
    /// A leaf holds `Tokens`, and any other node holds its children.
    nodes: Vec<[u32; FAN]>,
    /// Levels above the leaves.
    height: u32,
    /// Nodes below this index may be shared, and never change. Later ones belong to one set.
    frozen: u32,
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
        self.lists.clear();
        self.numbers.clear();
        self.unions.clear();
        if self.height > 1 {
            self.unions.resize((blocks + end as usize).next_power_of_two(), [EMPTY; 3]);
        }
    }

    /// Makes every set safe to copy: a later change to one will leave the others alone.
    #[inline]
    pub fn freeze(&mut self) {
        self.frozen = u32::try_from(self.nodes.len()).expect("so many nodes take 256 GB");
    }

    #[inline]
    pub fn get(&self, set: Set, place: Place) -> Tokens {
        let levels = (0..self.height + 1).rev();
        levels.fold(set, |node, level| self.nodes[node as usize][branch(place, level)])
    }

    #[inline]
    pub fn put(&mut self, set: &mut Set, place: Place, tokens: Tokens) {
        *set = self.thawed(*set);
        let mut node = *set as usize;
        for level in (1..self.height + 1).rev() {
            let child = self.thawed(self.nodes[node][branch(place, level)]);
            self.nodes[node][branch(place, level)] = child;
            node = child as usize;
        }
        self.nodes[node][branch(place, 0)] = tokens;
    }

    /// The node, or a copy of it if it is frozen.
    #[inline]
    fn thawed(&mut self, node: Set) -> Set {
        if node >= self.frozen {
            return node;
        }
        self.nodes.push(self.nodes[node as usize]);
        self.nodes.len() as Set - 1
    }

    /// The union of two frozen sets, frozen. It is `left` itself if `right` adds nothing to that.
    #[inline]
    pub fn union(&mut self, left: Set, right: Set) -> Set {
        if left == EMPTY || right == EMPTY || left == right {
            return left | right;
        }
        let union = self.unite(left, right, self.height);
        self.freeze();
        union
    }

    fn unite(&mut self, left: Set, right: Set, level: u32) -> Set {
        let (lefts, rights) = (self.nodes[left as usize], self.nodes[right as usize]);
        let (mut united, mut differing) = ([0; FAN], 0u32);
        for index in 0..FAN {
            let (left, right) = (lefts[index], rights[index]);
            // This is the union if one side is empty or both are equal.
            united[index] = left | right;
            differing |= u32::from((left != 0) & (right != 0) & (left != right)) << index;
        }
        while differing != 0 {
            let index = differing.trailing_zeros() as usize % FAN;
            differing &= differing - 1;
            united[index] = match level {
                0 => self.join(lefts[index], rights[index]),
                1 => self.unite(lefts[index], rights[index], 0),
                _ => self.unite_cached(lefts[index], rights[index], level - 1),
            };
        }
        // A side that gained nothing is the union, and keeping it keeps the sharing.
        if united == lefts || united == rights {
            return if united == lefts { left } else { right };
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

    /// The first place below `end` that has a demand and is `wanted`.
    pub fn find(
        &self,
        set: Set,
        end: Place,
        mut wanted: impl FnMut(Place) -> bool,
    ) -> Option<Place> {
        self.find_below(set, self.height, 0, end, &mut wanted)
    }

    fn find_below(
        &self,
        node: Set,
        level: u32,
        first: Place,
        end: Place,
        wanted: &mut impl FnMut(Place) -> bool,
    ) -> Option<Place> {
        let entries = &self.nodes[node as usize];
        let mut filled = (0..FAN).fold(0u32, |mask, i| mask | u32::from(entries[i] != 0) << i);
        while filled != 0 {
            let index = filled.trailing_zeros();
            filled &= filled - 1;
            let place = first + (index << (level * BITS));
            let found = match level {
                _ if place >= end => break,
                0 => wanted(place).then_some(place),
                _ => self.find_below(entries[index as usize], level - 1, place, end, wanted),
            };
            if found.is_some() {
                return found;
            }
        }
        None
    }

    #[inline]
    pub fn members<'a>(&'a self, tokens: &'a Tokens) -> &'a [Token] {
        match *tokens {
            NOTHING => &[],
            1..TOKEN_LIMIT => core::slice::from_ref(tokens),
            _ => &self.lists[(tokens - TOKEN_LIMIT) as usize],
        }
    }

    #[inline]
    pub fn join(&mut self, left: Tokens, right: Tokens) -> Tokens {
        if left == NOTHING || left == right {
            return right;
        }
        self.number([self.members(&left), self.members(&right)].concat())
    }

    #[inline]
    pub fn without(&mut self, tokens: Tokens, unwanted: Token) -> Tokens {
        if tokens == unwanted {
            return NOTHING;
        }
        self.number(self.members(&tokens).iter().copied().filter(|&t| t != unwanted).collect())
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

#[inline]
fn branch(place: Place, level: u32) -> usize {
    (place >> (level * BITS)) as usize % FAN
}
