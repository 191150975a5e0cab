//! Random control-flow graphs, and walks over them.

use crate::Dice;

/// The successors of each block.
pub(crate) type Graph = Vec<Vec<usize>>;

/// A graph without critical edges, entered at block 0, grown from `count` reachable blocks.
pub(crate) fn random(dice: &mut Dice, count: usize) -> Graph {
    let mut graph: Graph = vec![Vec::new(); count];
    for block in 1..count {
        let reach = if dice.chance(30) { block } else { block.min(2) };
        graph[block - 1 - dice.below(reach)].push(block);
    }
    for (block, successors) in graph.iter_mut().enumerate().take(count - 1) {
        let percent = if successors.is_empty() { 85 } else { 25 };
        for _ in 0..if dice.chance(percent) { dice.pick(&[1, 1, 1, 1, 2, 4]) } else { 0 } {
            successors.push(block + 1 + dice.below((count - block - 1).min(6)));
        }
    }
    add_loops(dice, &mut graph);
    if dice.chance(12) {
        let total = count + 1 + dice.below(3);
        graph.resize_with(total, || (0..dice.below(3)).map(|_| dice.below(total)).collect());
    }
    split_critical_edges(&mut graph);
    graph
}

/// An edge to a dominator makes a natural loop; one to anywhere often makes an irreducible one.
fn add_loops(dice: &mut Dice, graph: &mut Graph) {
    let dominators = immediate_dominators(graph);
    let (natural, wild) = (dice.pick(&[0, 15, 30, 50]), dice.pick(&[0, 0, 10, 25]));
    let (count, lowest) = (graph.len(), usize::from(!dice.chance(5)));
    for (block, successors) in graph.iter_mut().enumerate().skip(lowest) {
        if dice.chance(natural) {
            let headers = std::iter::successors(Some(block), |&block| dominators[block]);
            successors.extend(dice.pick_from(headers.filter(|&header| header >= lowest)));
        }
        if dice.chance(wild) {
            successors.push(lowest + dice.below(count - lowest));
        }
        if successors.len() > 1 && dice.chance(50) {
            successors.reverse();
        }
    }
}

fn split_critical_edges(graph: &mut Graph) {
    let joins = joins(graph);
    for block in 0..joins.len() {
        for edge in 0..graph[block].len() {
            let target = graph[block][edge];
            if graph[block].len() > 1 && joins[target] {
                graph[block][edge] = graph.len();
                graph.push(vec![target]);
            }
        }
    }
}

/// Whether each block has several ways in; the call of the function is one.
pub(crate) fn joins(graph: &Graph) -> Vec<bool> {
    let ways_in = predecessors(graph).into_iter().enumerate();
    ways_in.map(|(block, from)| from.len() + usize::from(block == 0) > 1).collect()
}

pub(crate) fn predecessors(graph: &Graph) -> Graph {
    let mut predecessors = vec![Vec::new(); graph.len()];
    for (block, successors) in graph.iter().enumerate() {
        successors.iter().for_each(|&successor| predecessors[successor].push(block));
    }
    predecessors
}

/// The blocks that `entry` reaches, in reverse postorder.
pub(crate) fn reachable(graph: &Graph, entry: usize) -> Vec<usize> {
    let (mut order, mut seen) = (Vec::new(), vec![false; graph.len()]);
    let mut pending = vec![(entry, false)];
    while let Some((block, finished)) = pending.pop() {
        if finished {
            order.push(block);
        } else if !std::mem::replace(&mut seen[block], true) {
            pending.push((block, true));
            pending.extend(graph[block].iter().map(|&successor| (successor, false)));
        }
    }
    order.reverse();
    order
}

/// `None` for the entry and for unreachable blocks.
pub(crate) fn immediate_dominators(graph: &Graph) -> Vec<Option<usize>> {
    let order = reachable(graph, 0);
    let mut dominators = vec![None; graph.len()];
    // A block dominates what is lost without it. In this order the nearest such block comes last.
    for &block in &order {
        let mut cut = graph.clone();
        cut[block].clear();
        let mut kept = vec![false; graph.len()];
        reachable(&cut, 0).into_iter().for_each(|other| kept[other] = true);
        order
            .iter()
            .filter(|&&other| !kept[other])
            .for_each(|&lost| dominators[lost] = Some(block));
    }
    dominators
}
