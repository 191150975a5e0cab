//! Merging and coalescing must keep a graph greedily colourable, on a small aliased machine.

use super::brute::Trial;
use super::conservative::is_conservative;
use super::interference::{Graph, NodeId, State, Union};
use super::merging::Proposal;
use super::select::{Colouring, simplify};
use super::step::{Member, Step, Trail};
use crate::machine::puzzle::tests::small_machine;
use crate::machine::{ClassId, Machine, NO_REGISTER, span};
use crate::research::by_block::SegmentId;
use crate::research::squeeze::{Palette, Squeeze};
use alloc::vec::Vec;
use tessera_testkit::Dice;

/// By the definition: it works out every squeeze afresh from the edges, for every removal.
fn is_greedily_colourable(graph: &Graph) -> bool {
    let mut left: Vec<_> = graph.ids().filter(|&node| graph.is_present(node)).collect();
    while let Some(position) = left.iter().position(|&node| {
        let mut squeeze = Squeeze::default();
        for &other in left.iter().filter(|&&other| graph.interferes(node, other)) {
            squeeze += graph.worst(node, other);
        }
        graph.tree(node).is_simplifiable(graph.nodes[node].palette, squeeze)
    }) {
        left.swap_remove(position);
    }
    left.is_empty()
}

fn assert_coloured(original: &Graph, mut coalesced: Graph, machine: &Machine) {
    simplify(&mut coalesced, |_| None);
    let mut colouring = Colouring::default();
    colouring.select(&mut coalesced, machine);
    let units = |node: NodeId| span(colouring.registers[node], original.nodes[node].palette.width);
    for id in original.ids() {
        let (node, register) = (&original.nodes[id], colouring.registers[id]);
        assert!(register != NO_REGISTER && node.palette.allowed >> register & 1 != 0);
        assert!(node.neighbours.iter().all(|&other| units(other) & units(id) == 0));
    }
}

fn random_class(dice: &mut Dice) -> ClassId {
    ClassId::new(dice.pick(&[0, 0, 0, 1, 1, 2]))
}

/// An instruction that kills some of the `live` values, defines others, and may clobber a unit.
fn follower(dice: &mut Dice, machine: &Machine, live: &[(ClassId, Trail)]) -> (Step, Vec<ClassId>) {
    let defined: Vec<_> =
        (0..dice.below(3)).map(|_| (random_class(dice), Trail::NOWHERE)).collect();
    let (mut step, mut classes) = (Step::default(), Vec::new());
    step.puzzle.board.late = u64::from(dice.chance(20)) << dice.below(8);
    for &(class, guider) in live.iter().chain(&defined) {
        let piece = usize::from(step.puzzle.add_resting(&machine.classes[class]));
        let shape = &mut step.puzzle.pieces[piece].shape;
        shape.early = guider.node.is_some();
        shape.late = !shape.early || dice.chance(70);
        step.members.push(Member {
            guider,
            home_of: SegmentId::new(piece),
            defines: SegmentId::NONE,
        });
        classes.push(class);
    }
    step.component.load(&step.puzzle);
    (step, classes)
}

/// Merges random instructions by `propose` where the test passes, and elsewhere splits. Returns
/// how often it merged, and how often merging in spite of the test would have done harm.
fn merge_random_blocks(
    propose: impl Fn(&Graph, &mut Step, &mut Proposal, [NodeId; 64]),
) -> (usize, usize) {
    let (machine, mut merged, mut averted) = (small_machine(), 0, 0);
    for seed in 0..300 {
        let (dice, mut graph) = (&mut Dice::from_seed(seed), Graph::default());
        let (mut live, mut columns, mut proposal) =
            (Vec::new(), [NodeId::NONE; 64], Proposal::default());
        graph.reset(&machine);
        for _ in 0..20 {
            let (mut step, classes) = follower(dice, &machine, &live);
            if !step.component.simplify(graph.trees[0], false) {
                continue;
            }
            assert!(step.solve(0) || step.solve_at_length());
            propose(&graph, &mut step, &mut proposal, columns);
            if proposal.is_conservative(&graph, &step) {
                merged += 1;
            } else {
                let mut reckless = graph.clone();
                proposal.commit(&mut reckless, &step);
                averted += usize::from(!is_greedily_colourable(&reckless));
                step.component.load(&step.puzzle);
                proposal.split(&step);
            }
            proposal.commit(&mut graph, &step);
            assert!(is_greedily_colourable(&graph), "seed {seed}");
            (live, columns) = (Vec::new(), [NodeId::NONE; 64]);
            for ((piece, host), class) in
                step.puzzle.pieces.iter().zip(&proposal.hosts).zip(classes)
            {
                columns[usize::from(piece.register)] = host.node;
                let trail = Trail { node: host.node, column: piece.register };
                live.extend(piece.shape.late.then_some((class, trail)));
            }
        }
        assert_coloured(&graph, graph.clone(), &machine);
    }
    (merged, averted)
}

#[test]
fn theorem_4_1_simple_merging_keeps_a_graph_greedily_colourable() {
    let (merged, averted) =
        merge_random_blocks(|graph, step, proposal, _| proposal.follow_affinities(graph, step));
    assert!(merged > 1000 && averted > 10, "{merged} {averted}");
}

#[test]
fn punctual_merging_keeps_a_graph_greedily_colourable() {
    let (merged, averted) = merge_random_blocks(|graph, step, proposal, columns| {
        proposal.follow_columns(graph, step, columns);
    });
    assert!(merged > 1000 && averted > 10, "{merged} {averted}");
}

/// Any greedily colourable graph, with affinities between its nodes and to registers.
fn random_graph(dice: &mut Dice, machine: &Machine) -> Graph {
    let mut graph = Graph::default();
    graph.reset(machine);
    for _ in 0..16 {
        let (class, older) =
            (&machine.classes[random_class(dice)], graph.ids().collect::<Vec<_>>());
        let whole = Palette { allowed: class.registers, width: class.width };
        let node = graph.add(0, whole.avoiding(u64::from(dice.chance(20)) << dice.below(8)));
        for other in older.iter().copied().filter(|_| dice.chance(50)) {
            let mut squeeze = graph.nodes[node].squeeze;
            squeeze += graph.worst(node, other);
            if graph.trees[0].is_simplifiable(graph.nodes[node].palette, squeeze) {
                graph.connect(node, other);
            }
        }
        let register = NodeId::of_register(0, dice.below(8) as u8);
        for _ in 0..2 {
            let partner = dice.pick_from(older.iter().copied().chain([register; 3]));
            graph.attract(node, partner.unwrap(), dice.below(4) as f32);
        }
    }
    graph
}

#[test]
fn the_local_tests_are_safe_and_the_brute_test_is_exact() {
    let (machine, mut trial, mut outcomes) = (small_machine(), Trial::default(), [0; 3]);
    for seed in 0..300 {
        let original = random_graph(&mut Dice::from_seed(seed), &machine);
        let mut graph = original.clone();
        for &affinity in &original.affinities {
            let Some(union) = graph.union(affinity) else { continue };
            let mut after = graph.clone();
            after.coalesce(union);
            let is_safe = is_greedily_colourable(&after);
            let (is_local, is_brute) =
                (is_conservative(&graph, union), trial.passes(&graph, union));
            assert!(is_safe || !(is_local || is_brute), "seed {seed}");
            // The test also counts the edges that a smaller palette makes needless.
            let keeps_edges = match union {
                Union::Merge { kept, absorbed, .. } => [kept, absorbed]
                    .iter()
                    .flat_map(|&end| &graph.nodes[end].neighbours)
                    .all(|&other| after.interferes(kept, other)),
                Union::Pin { .. } => true,
            };
            assert!(is_brute == is_safe || !keeps_edges, "seed {seed}");
            outcomes[usize::from(is_local) + usize::from(is_safe)] += 1;
            graph = if is_safe { after } else { graph };
        }
        assert_coloured(&original, graph, &machine);
    }
    assert!(outcomes.iter().all(|&count| count > 20), "{outcomes:?}");
}

#[test]
fn iterated_coalescing_empties_a_greedily_colourable_graph() {
    let (machine, mut absorbed) = (small_machine(), 0);
    for seed in 0..300 {
        let original = random_graph(&mut Dice::from_seed(seed), &machine);
        let mut graph = original.clone();
        super::iterated::coalesce(&mut graph, |_| None);
        assert!(graph.ids().all(|node| !graph.is_present(node)), "seed {seed}");
        absorbed += graph.nodes.iter().filter(|node| node.state == State::Absorbed).count();
        assert_coloured(&original, graph, &machine);
    }
    assert!(absorbed > 300, "{absorbed}");
}
