//! Rejects a function in which some use is not dominated by its value's definition.
//!
//! The dominator tree comes from the method of Lengauer and Tarjan (1979), which is nearly linear on
//! any graph. Intersecting paths would be a little quicker on most, but is quadratic on some.

use crate::Error;
use crate::index::{Table, define_index};
use crate::pipeline::problem::{BlockId, InstId, Problem, Value};
use alloc::vec::Vec;
use regalloc2::RegAllocError;

define_index! {
    /// A block's position in a depth-first preorder.
    Number(u32)
}

const ENTRY: Number = Number::new(0);

#[derive(Clone, Copy)]
struct Node {
    /// The lowest block with a path to this one whose inner blocks are all higher than this one.
    semidominator: Number,
    dominator: Number,
    /// In the forest of the blocks that are done: an ancestor, or `NONE` for a root, and the block with
    /// the lowest semidominator on the way there.
    ancestor: Number,
    lowest: Number,
    /// The list of the blocks that this one is the semidominator of, and its own link in such a list.
    first_waiting: Number,
    next_waiting: Number,
    /// Its subtree of the dominator tree, as a stretch of that tree's preorder.
    start: u32,
    size: u32,
}

#[derive(Default)]
pub(crate) struct Dominance {
    numbers: Table<BlockId, Number>,
    nodes: Table<Number, Node>,
    path: Vec<Number>,
}

impl Dominance {
    /// `preorder` lists the reachable ones among `count` blocks. The others count as the entry.
    pub fn compute<Sources: Iterator<Item = BlockId>>(
        &mut self,
        count: usize,
        preorder: &[BlockId],
        sources: impl Fn(BlockId) -> Sources,
    ) {
        self.numbers.reset(count, ENTRY);
        self.nodes.clear();
        for &block in preorder {
            let (own, none) = (self.nodes.end(), Number::NONE);
            self.numbers[block] = self.nodes.push(Node {
                semidominator: ENTRY,
                dominator: ENTRY,
                ancestor: none,
                lowest: own,
                first_waiting: none,
                next_waiting: none,
                start: 0,
                size: 1,
            });
        }
        for number in self.nodes.ids().skip(1).rev() {
            self.settle_waiting(number);
            self.find_semidominator(number, sources(preorder[number.index()]));
        }
        for number in self.nodes.ids() {
            let Node { semidominator, dominator, .. } = self.nodes[number];
            if dominator != semidominator {
                self.nodes[number].dominator = self.nodes[dominator].dominator;
            }
        }
        self.number_subtrees();
    }

    /// The position in the preorder of a block's immediate dominator.
    #[allow(dead_code, reason = "only the papers' splitting forms need the tree itself")]
    pub fn parent(&self, block: BlockId) -> usize {
        self.nodes[self.numbers[block]].dominator.index()
    }

    pub(super) fn validate(&self, problem: &Problem) -> Result<(), Error> {
        let is_undominated =
            |value: Value, user| !self.dominates(problem.values[value].block, user);
        let read = problem.first_uses.iter().find(|first| is_undominated(first.value, first.block));
        let read = read.map(|first| {
            let start = problem.blocks[first.block].insts.start;
            (first.value, InstId::new(start.index() + first.insts as usize))
        });
        let passed = problem.passed().find(|&(argument, sender)| is_undominated(argument, sender));
        let passed =
            passed.map(|(argument, sender)| (argument, problem.blocks[sender].insts.last()));
        let earliest = read.into_iter().chain(passed).min_by_key(|&(_, user)| user);
        earliest.map_or(Ok(()), |(value, user)| Err(undominated(problem, value, user)))
    }

    fn dominates(&self, dominator: BlockId, block: BlockId) -> bool {
        let [outer, inner] = [dominator, block].map(|block| &self.nodes[self.numbers[block]]);
        inner.start.wrapping_sub(outer.start) < outer.size
    }

    /// Then adds the block to the forest. Its parent in the search is the highest of its lower sources.
    fn find_semidominator(&mut self, number: Number, sources: impl Iterator<Item = BlockId>) {
        let (mut semidominator, mut parent) = (number, ENTRY);
        for source in sources {
            let source = self.numbers[source];
            if source < number {
                (semidominator, parent) = (semidominator.min(source), parent.max(source));
            } else if source > number {
                let lowest = self.lowest_above(source);
                semidominator = semidominator.min(self.nodes[lowest].semidominator);
            }
        }
        let node = &mut self.nodes[number];
        (node.semidominator, node.dominator, node.ancestor) =
            (semidominator, semidominator, parent);
        if semidominator != parent {
            self.nodes[number].next_waiting =
                core::mem::replace(&mut self.nodes[semidominator].first_waiting, number);
        }
    }

    /// A block's semidominator is its dominator, unless a block between the two has a lower one. Then
    /// it has the dominator of that block, which is not known yet: until it is, that block stands in.
    fn settle_waiting(&mut self, semidominator: Number) {
        let mut waiting = self.nodes[semidominator].first_waiting;
        while waiting.is_some() {
            let lowest = self.lowest_above(waiting);
            if self.nodes[lowest].semidominator < semidominator {
                self.nodes[waiting].dominator = lowest;
            }
            waiting = self.nodes[waiting].next_waiting;
        }
    }

    /// The block with the lowest semidominator from `number` up to its root, which does not count.
    /// The path is compressed on the way.
    fn lowest_above(&mut self, number: Number) -> Number {
        let Self { nodes, path, .. } = self;
        let mut top = number;
        while nodes[nodes[top].ancestor].ancestor.is_some() {
            path.push(top);
            top = nodes[top].ancestor;
        }
        while let Some(below) = path.pop() {
            let above = nodes[nodes[below].ancestor];
            if nodes[above.lowest].semidominator < nodes[nodes[below].lowest].semidominator {
                nodes[below].lowest = above.lowest;
            }
            nodes[below].ancestor = above.ancestor;
        }
        nodes[number].lowest
    }

    /// Every block comes after its dominator, so two loops do what a search of the tree would.
    fn number_subtrees(&mut self) {
        let nodes = &mut self.nodes;
        for number in nodes.ids().skip(1).rev() {
            let Node { dominator, size, .. } = nodes[number];
            // The offset below the dominator: past that block itself and the siblings counted so far.
            nodes[number].start = nodes[dominator].size;
            nodes[dominator].size += size;
        }
        for number in nodes.ids().skip(1) {
            nodes[number].start += nodes[nodes[number].dominator].start;
        }
    }
}

#[cold]
fn undominated(problem: &Problem, value: Value, user: InstId) -> Error {
    let (vreg, inst) = (problem.vregs[value], problem.original(user));
    Error::new(
        RegAllocError::SSA(vreg, inst),
        format_args!(
            "{vreg} is used at instruction {}, which its definition does not dominate",
            inst.index()
        ),
    )
}
