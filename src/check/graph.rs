//! The control-flow graph, from the function's successor lists alone.

use super::error::require;
use alloc::string::String;
use alloc::vec::Vec;
use regalloc2::{Block, Function, InstRange};

const NONE: u32 = u32::MAX;

#[derive(Default)]
pub(super) struct Graph {
    /// All blocks, in the order of their instructions.
    pub layout: Vec<(Block, InstRange)>,
    /// The reachable blocks. A block's *rank* is its position here.
    pub postorder: Vec<Block>,
    /// By block.
    nodes: Vec<Node>,
    edges: Vec<Edge>,
    /// The search's path: each block, and its next edge to follow, or `NONE`.
    path: Vec<(Block, u32)>,
}

#[derive(Clone, Copy)]
struct Node {
    is_reachable: bool,
    rank: u32,
    /// The head of the list of edges that lead here.
    first_edge: u32,
}

/// An edge from a reachable block.
#[derive(Clone, Copy)]
pub(super) struct Edge {
    pub source: Block,
    /// Its position among the source's successors.
    pub index: u32,
    next: u32,
}

impl Graph {
    pub fn build(&mut self, function: &dyn Function) -> Result<(), String> {
        let count = function.num_blocks();
        require!((function.entry_block().0 as usize) < count, "it has no entry block");
        self.lay_out(function)?;
        self.nodes.clear();
        self.nodes.resize(count, Node { is_reachable: false, rank: NONE, first_edge: NONE });
        self.search(function)
    }

    #[inline]
    pub fn entry(&self) -> Block {
        self.postorder[self.postorder.len() - 1]
    }

    #[inline]
    pub fn is_reachable(&self, block: Block) -> bool {
        self.nodes[block.index()].is_reachable
    }

    #[inline]
    pub fn rank(&self, block: Block) -> u32 {
        self.nodes[block.index()].rank
    }

    #[inline]
    pub fn edges_into(&self, block: Block) -> impl Iterator<Item = &Edge> {
        let first = self.edges.get(self.nodes[block.index()].first_edge as usize);
        core::iter::successors(first, |edge| self.edges.get(edge.next as usize))
    }

    /// Each instruction must be in one block.
    fn lay_out(&mut self, function: &dyn Function) -> Result<(), String> {
        self.layout.clear();
        for block in (0..function.num_blocks()).map(Block::new) {
            let range = function.block_insns(block);
            require!(range.len() > 0, "block{} has no instructions", block.0);
            self.layout.push((block, range));
        }
        self.layout.sort_unstable_by_key(|(_, range)| range.first());
        let mut next = 0;
        for (_, range) in &self.layout {
            let first = range.first().index();
            require!(first >= next, "inst{first} is in two blocks");
            require!(first == next, "inst{next} is in no block");
            next += range.len();
        }
        require!(next <= function.num_insts(), "a block ends past the last instruction");
        require!(next == function.num_insts(), "inst{next} is in no block");
        Ok(())
    }

    /// A depth-first search from the entry.
    fn search(&mut self, function: &dyn Function) -> Result<(), String> {
        self.postorder.clear();
        self.edges.clear();
        self.path.clear();
        self.path.push((function.entry_block(), 0));
        self.nodes[function.entry_block().index()].is_reachable = true;
        'path: while let Some((source, next)) = self.path.pop() {
            let successors = if next == NONE { &[] } else { function.block_succs(source) };
            for index in next..successors.len() as u32 {
                let target = successors[index as usize];
                let number = target.0 as usize;
                require!(number < self.nodes.len(), "the successor block{number} does not exist");
                let node = &mut self.nodes[number];
                self.edges.push(Edge { source, index, next: node.first_edge });
                node.first_edge = self.edges.len() as u32 - 1;
                if !core::mem::replace(&mut node.is_reachable, true) {
                    let is_last = index as usize + 1 == successors.len();
                    self.path
                        .extend([(source, if is_last { NONE } else { index + 1 }), (target, 0)]);
                    continue 'path;
                }
            }
            self.nodes[source.index()].rank = self.postorder.len() as u32;
            self.postorder.push(source);
        }
        Ok(())
    }
}
