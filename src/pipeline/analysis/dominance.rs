//! Builds the dominator tree, and rejects a function in which some use is not dominated by its value's definition.

use super::lengauer_tarjan::immediate_dominators;
use crate::Error;
use crate::index::Table;
use crate::pipeline::problem::{BlockId, InstId, Problem, Value};
use regalloc2::RegAllocError;

/// Steps up the tree for each edge, after which the simple method gives way to the linear one.
const STEPS_PER_EDGE: usize = 16;

/// A block's subtree of the dominator tree, as a stretch of preorder numbers, one for each
/// instruction. The block is first.
#[derive(Clone, Copy)]
struct Subtree {
    first: u32,
    size: u32,
}

#[derive(Default)]
pub(super) struct Dominance {
    parents: Table<BlockId, BlockId>,
    subtrees: Table<BlockId, Subtree>,
}

impl Dominance {
    pub fn compute(&mut self, problem: &Problem, is_irreducible: bool) {
        if is_irreducible || self.intersect_paths(problem).is_none() {
            let sources =
                |block| problem.predecessors(block).iter().map(|&edge| problem.edges[edge].from);
            self.parents = immediate_dominators(problem.blocks.len(), sources);
        }
        self.number_subtrees(problem);
    }

    /// How many instructions can be reached only through a block.
    #[inline]
    pub fn dominated_insts(&self, block: BlockId) -> u32 {
        self.subtrees[block].size
    }

    pub fn validate(&self, problem: &Problem) -> Result<(), Error> {
        let is_astray = |value: Value, user| !self.dominates(problem.values[value].block, user);
        let read = problem.first_uses.iter().find(|first| is_astray(first.value, first.block)).map(
            |first| {
                let start = problem.blocks[first.block].insts.start;
                (first.value, InstId::new(start.index() + first.insts as usize))
            },
        );
        let passed = problem.passed().find(|&(argument, sender)| is_astray(argument, sender));
        let passed =
            passed.map(|(argument, sender)| (argument, problem.blocks[sender].insts.last()));
        let earliest = read.into_iter().chain(passed).min_by_key(|&(_, user)| user);
        earliest.map_or(Ok(()), |(value, user)| Err(undominated(problem, value, user)))
    }

    #[inline]
    fn dominates(&self, dominator: BlockId, block: BlockId) -> bool {
        let Subtree { first, size } = self.subtrees[dominator];
        self.subtrees[block].first.wrapping_sub(first) < size
    }

    /// A block's parent is the nearest common ancestor of its predecessors. In a reducible function
    /// backward edges change nothing, so one pass is exact (Cooper, Harvey and Kennedy, 2001).
    /// Returns `None` if that takes too many steps.
    fn intersect_paths(&mut self, problem: &Problem) -> Option<()> {
        let mut steps = STEPS_PER_EDGE * problem.edges.len();
        self.parents.clear();
        for block in problem.blocks.ids() {
            let sources = problem.predecessors(block).iter().map(|&edge| problem.edges[edge].from);
            let mut sources = sources.take_while(|&source| source < block);
            let mut parent = sources.next().unwrap_or_default();
            for mut other in sources {
                while other != parent {
                    steps = steps.checked_sub(1)?;
                    (parent, other) = (parent.min(other), self.parents[parent.max(other)]);
                }
            }
            self.parents.push(parent);
        }
        Some(())
    }

    /// Every block comes after its parent, so two loops do what a search of the tree would.
    fn number_subtrees(&mut self, problem: &Problem) {
        let Self { parents, subtrees } = self;
        subtrees.clear();
        subtrees.extend(
            problem.blocks.iter().map(|block| Subtree { first: 0, size: block.insts.len() as u32 }),
        );
        for block in parents.ids().skip(1).rev() {
            // The offset below the parent: past the parent itself and the siblings counted so far.
            subtrees[block].first = subtrees[parents[block]].size;
            subtrees[parents[block]].size += subtrees[block].size;
        }
        for block in parents.ids().skip(1) {
            subtrees[block].first += subtrees[parents[block]].first;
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
