//! The select phase of optimistic coalescing (Park and Moon, 1998).
//!
//! A *chunk* of coalesced nodes that finds no register is split. The dearest split that can be
//! coloured takes its place, which cannot harm the nodes still on the stack; the rest of the chunk
//! waits until those have their colours.

use crate::index::Table;
use crate::machine::{Machine, Register, Units, members};
use crate::research::graph::interference::{Graph, NodeId, State};
use crate::research::graph::select::Colouring;
use alloc::collections::VecDeque;
use alloc::vec::Vec;

/// Colours the nodes of `original`, in the order of the stack of `coalesced`.
pub(super) fn select(
    coalesced: &mut Graph,
    original: &mut Graph,
    machine: &Machine,
    cost: impl Fn(NodeId) -> f32,
) -> Colouring {
    let (mut colouring, mut chunks) = (Colouring::default(), Table::<_, Vec<_>>::default());
    colouring.begin(original, machine);
    chunks.reset(original.nodes.len(), Vec::new());
    for node in original.ids() {
        let root = coalesced.find(node);
        chunks[root].push(node);
        if coalesced.nodes[root].state == State::Pinned {
            let register = coalesced.nodes[root].palette.allowed.trailing_zeros() as Register;
            colouring.give(original, node, register);
        }
    }
    let stacked = coalesced.stack.iter().rev();
    let mut queue: VecDeque<_> = stacked.map(|&root| core::mem::take(&mut chunks[root])).collect();
    while let Some(chunk) = queue.pop_front() {
        let mut parts: Vec<_> =
            chunk.iter().map(|&n| (n, colouring.openings(original, n))).collect();
        // What has no register even on its own is spilled at once.
        parts.retain(|part| part.1 != 0);
        let Some(common) = dearest_split(parts.iter().map(|part| (cost(part.0), part.1))) else {
            continue;
        };
        let (split, rest): (Vec<_>, Vec<_>) = parts.iter().partition(|part| part.1 & common != 0);
        let split: Vec<_> = split.into_iter().map(|part: (NodeId, Units)| part.0).collect();
        let register = colouring.choose(original, machine, &split, common);
        split.into_iter().for_each(|node| colouring.give(original, node, register));
        queue.extend((!rest.is_empty()).then(|| rest.iter().map(|part| part.0).collect()));
    }
    colouring
}

/// Of parts with a spill cost and some open registers each, finds the dearest set with a register in
/// common, and returns all that it has in common.
///
/// The paper tries every subset, dearest first. The first that can be coloured holds all the parts
/// to which its register is open, so it is enough to try one subset for each register.
fn dearest_split(parts: impl Iterator<Item = (f32, Units)> + Clone) -> Option<Units> {
    let takers = |register: Register| parts.clone().filter(move |part| part.1 >> register & 1 != 0);
    let worth = |&register: &Register| {
        (takers(register).fold(0.0, |sum, part| sum + part.0).to_bits(), takers(register).count())
    };
    let best = members(parts.clone().fold(0, |any, part| any | part.1)).max_by_key(worth)?;
    Some(takers(best).fold(Units::MAX, |common, part| common & part.1))
}

#[cfg(test)]
mod tests {
    use super::dearest_split;

    /// The paper's x, y and z, with every choice of open registers among three.
    #[test]
    fn one_subset_for_each_register_finds_what_trying_all_does() {
        for choice in 0..1u64 << 9 {
            let parts = [(10.0, choice & 7), (5.0, choice >> 3 & 7), (3.0, choice >> 6)];
            let subset =
                |set: usize| (0..3).filter(move |at| set >> at & 1 != 0).map(|at| parts[at]);
            let colourable =
                (1..8).filter(|&set| subset(set).fold(7, |all, part| all & part.1) != 0);
            let best = colourable.map(|set| subset(set).map(|part| part.0).sum()).reduce(f32::max);
            let found = dearest_split(parts.into_iter()).map(|common| {
                parts.iter().filter(|part| part.1 & common == common).map(|part| part.0).sum()
            });
            assert_eq!(found, best, "{parts:?}");
        }
    }
}
