//! Dominance frontiers, where φ-functions go, and post-dominance frontiers, where σ-functions go.

use crate::Error;
use crate::index::Table;
use crate::pipeline::analysis::Dominance;
use crate::pipeline::problem::{BlockId, Problem};
use crate::research::classic::budget::within_budget;
use alloc::vec::Vec;

type Lists = Table<BlockId, Vec<BlockId>>;

pub(super) struct Frontiers {
    pub forward: Lists,
    pub backward: Lists,
    /// Whether control can leave each block in more than one way.
    pub forks: Table<BlockId, bool>,
}

impl Frontiers {
    pub fn new(problem: &Problem) -> Result<Self, Error> {
        let mut sources = Lists::default();
        sources.reset(problem.blocks.len(), Vec::new());
        problem.edges.iter().for_each(|edge| sources[edge.to].push(edge.from));
        let reversed = Reversed::new(problem, &sources);
        let frontiers = frontiers_of(&reversed.sources)?;
        let (mut backward, mut forks) = (Lists::default(), Table::default());
        for &number in reversed.numbers.iter() {
            backward.push(frontiers[number].iter().map(|&other| reversed.blocks[other]).collect());
            forks.push(reversed.sources[number].len() > 1);
        }
        Ok(Self { forward: frontiers_of(&sources)?, backward, forks })
    }
}

/// The control flow backwards, numbered from a single exit. An endless loop leads there too.
#[derive(Default)]
struct Reversed {
    numbers: Table<BlockId, BlockId>,
    blocks: Table<BlockId, BlockId>,
    sources: Lists,
}

impl Reversed {
    fn new(problem: &Problem, forward_sources: &Lists) -> Self {
        let mut graph = Self::default();
        graph.numbers.reset(problem.blocks.len(), BlockId::NONE);
        graph.sources.reset(problem.blocks.len() + 1, Vec::new());
        let exit = graph.blocks.push(BlockId::NONE);
        let returns = problem.blocks.ids().filter(|&id| problem.blocks[id].successors.is_empty());
        for root in returns.chain(problem.blocks.ids().rev()) {
            if graph.numbers[root].is_some() {
                continue;
            }
            let mut next = graph.blocks.end();
            graph.connect(exit, root);
            while next < graph.blocks.end() {
                forward_sources[graph.blocks[next]].iter().for_each(|&to| graph.connect(next, to));
                next = next.next();
            }
        }
        graph
    }

    fn connect(&mut self, from_number: BlockId, to: BlockId) {
        if !self.numbers[to].is_some() {
            self.numbers[to] = self.blocks.push(to);
        }
        self.sources[self.numbers[to]].push(from_number);
    }
}

/// A join is in the frontier of each block from one of its sources up to its dominator.
fn frontiers_of(sources: &Lists) -> Result<Lists, Error> {
    let parents = immediate_dominators(sources);
    let (mut frontiers, mut size) = (Lists::default(), 0);
    frontiers.reset(sources.len(), Vec::new());
    for join in sources.ids() {
        for mut block in sources[join].iter().copied() {
            while block != parents[join] && frontiers[block].last() != Some(&join) {
                frontiers[block].push(join);
                (block, size) = (parents[block], size + 1);
            }
        }
        within_budget("entries in its dominance frontiers", size)?;
    }
    Ok(frontiers)
}

fn immediate_dominators(sources: &Lists) -> Table<BlockId, BlockId> {
    let mut targets = Lists::default();
    targets.reset(sources.len(), Vec::new());
    for block in sources.ids() {
        sources[block].iter().for_each(|&source| targets[source].push(block));
    }
    let (mut preorder, mut stack) = (Vec::new(), alloc::vec![BlockId::new(0)]);
    let mut is_met = alloc::vec![false; sources.len()];
    while let Some(block) = stack.pop() {
        if !core::mem::replace(&mut is_met[block.index()], true) {
            preorder.push(block);
            stack.extend(&targets[block]);
        }
    }
    let (mut dominance, mut parents) = (Dominance::default(), Table::default());
    dominance.compute(sources.len(), &preorder, |block| sources[block].iter().copied());
    parents.extend(sources.ids().map(|block| preorder[dominance.parent(block)]));
    parents
}
