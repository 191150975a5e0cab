//! The algorithms against the paper's figures and claims, and against exhaustive search.

use super::greedy::{clean_first, furthest_first};
use super::mix::{Mix, mix};
use super::optimum::{branch_and_bound, optimum};
use super::program::Program;
use super::relaxation::relax;
use super::sequence::{Cost, Evictions, Sequence, Step, Variable, VariableId};
use crate::index::Table;
use alloc::collections::BTreeMap;
use alloc::vec;
use alloc::vec::Vec;

/// The cost of a load or a store in the figures.
const C: Cost = 2;
const DIRTY: Variable =
    Variable { load: C, store: C, is_loaded: false, is_stored: false, lives_until: 0 };
const IN_MEMORY: Variable = Variable { store: 0, is_loaded: true, ..DIRTY };
const CONSTANT: Variable = Variable { load: 1, ..IN_MEMORY };

fn sequence(registers: usize, variables: &[Variable], steps: &[impl AsRef<[usize]>]) -> Sequence {
    let mut table = Table::default();
    table.extend_from_slice(variables);
    let step = |references: &[usize]| Step {
        references: references.iter().copied().map(VariableId::new).collect(),
        spare: (registers - references.len()) as u32,
    };
    Sequence::new(table, steps.iter().map(|references| step(references.as_ref())).collect())
}

/// All loads and stores of an allocation, which must fit the registers.
#[track_caller]
fn spill_cost(sequence: &Sequence, evictions: &Evictions) -> Cost {
    assert!(sequence.excess(evictions).iter().all(|&excess| excess == 0), "it does not fit");
    sequence.compulsory_cost() + sequence.cost(evictions)
}

/// The five instructions of Figures 1 and 2, on three registers.
fn first_figure() -> Sequence {
    let result = Variable { lives_until: 10, ..DIRTY };
    let variables = [IN_MEMORY, DIRTY, CONSTANT, DIRTY, IN_MEMORY, DIRTY, DIRTY, result];
    let steps: [&[usize]; _] =
        [&[0], &[1], &[1, 2], &[3], &[3, 4], &[5], &[2, 5], &[6], &[1, 6], &[7]];
    sequence(3, &variables, &steps)
}

#[test]
fn the_optimum_of_figure_1_costs_11() {
    let sequence = first_figure();
    let program = Program::new(&sequence);
    for best in [optimum(&program, 100), branch_and_bound(&program, 100).unwrap()] {
        assert_eq!(5 + spill_cost(&sequence, &best.evictions), 11);
        assert_eq!(best.bound, sequence.cost(&best.evictions));
    }
}

#[test]
fn furthest_first_in_figure_2_costs_14() {
    let sequence = first_figure();
    assert_eq!(5 + spill_cost(&sequence, &furthest_first(&sequence)), 14);
}

#[test]
fn the_value_ranges_of_figure_3_are_the_columns_of_its_matrix() {
    let live_out = Variable { lives_until: 7, ..DIRTY };
    let variables = [DIRTY, live_out, live_out, Variable { is_loaded: false, ..CONSTANT }];
    let sequence = sequence(2, &variables, &[[3], [1], [2], [3], [2], [3], [1]]);
    let ranges = sequence.ranges.iter().map(|range| (range.variable.index(), range.steps.clone()));
    assert!(ranges.eq([(3, 1..3), (1, 2..6), (2, 3..4), (3, 4..5), (2, 5..7)]));
}

#[test]
fn clean_first_is_worse_than_the_optimum_without_bound() {
    for rounds in [1, 10, 1000] {
        // Three dirty variables wait in four registers while two clean ones take turns.
        let variables = [IN_MEMORY, IN_MEMORY, DIRTY, DIRTY, DIRTY];
        let turns = (0..=rounds).flat_map(|_| [[0], [1]]);
        let steps: Vec<_> =
            [[2], [3], [4]].into_iter().chain(turns).chain([[2], [3], [4]]).collect();
        let sequence = sequence(4, &variables, &steps);
        assert_eq!(spill_cost(&sequence, &clean_first(&sequence)), 2 * C * (rounds + 1));
        assert_eq!(spill_cost(&sequence, &furthest_first(&sequence)), 4 * C);
    }
}

#[test]
fn mix_runs_w_only_within_both_thresholds() {
    let sequence = first_figure();
    assert_eq!((sequence.length(), sequence.dirty_pressure()), (10, 2));
    let cost =
        |length, pressure| 5 + spill_cost(&sequence, &mix(&sequence, Mix { length, pressure }));
    assert_eq!([cost(10, 1), cost(9, 1), cost(10, 2)], [11, 14, 14]);
}

/// Random variables of every kind, and up to two references a step.
fn random_sequence(seed: u64, count: usize, length: usize) -> Sequence {
    let mut state = seed;
    let mut below = |bound: usize| {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (state >> 33) as usize % bound
    };
    let registers = 2 + below(count / 2);
    let steps: Vec<Vec<usize>> = (0..length)
        .map(|_| match (below(count), below(2 * count)) {
            (first, second) if second < count && second != first => vec![first, second],
            (first, _) => vec![first],
        })
        .collect();
    let variable = |index| {
        let kind =
            [DIRTY, DIRTY, DIRTY, IN_MEMORY, CONSTANT, Variable { is_stored: true, ..DIRTY }];
        let variable = Variable { lives_until: length * below(2), ..kind[below(kind.len())] };
        if steps.iter().any(|step| step.contains(&index)) { variable } else { Variable::default() }
    };
    sequence(registers, &(0..count).map(variable).collect::<Vec<_>>(), &steps)
}

/// Tries every content of the registers at every step. It knows nothing of value ranges.
fn exhaustive_cost(sequence: &Sequence) -> Cost {
    let variables = || sequence.variables.iter().enumerate();
    let set = |step: &Step| step.references.iter().map(|id| 1 << id.index()).sum::<u32>();
    let sum = |set: u32, cost: fn(&Variable) -> Cost| -> Cost {
        variables().filter(|(index, _)| set >> index & 1 != 0).map(|pair| cost(pair.1)).sum()
    };
    let select = |test: &dyn Fn(&Variable) -> bool| -> u32 {
        variables().map(|(index, variable)| u32::from(test(variable)) << index).sum()
    };
    // By what is in registers and what has been stored.
    let (mut costs, mut born) = (BTreeMap::from([((0, 0), 0)]), 0);
    for (index, step) in sequence.steps.iter().enumerate() {
        let later = sequence.steps[index..].iter().fold(0, |later, step| later | set(step));
        let live = later | select(&|variable| variable.lives_until > index);
        let written = set(step) & !born & !select(&|variable| variable.is_loaded);
        born |= set(step);
        let mut next = BTreeMap::new();
        let others = (0..=born).filter(|others| others & !(born & live & !set(step)) == 0);
        for held in others.filter(|o| o.count_ones() <= step.spare).map(|o| o | set(step)) {
            for (&(before, stored), &cost) in &costs {
                let evicted = before & live & !held & !stored;
                let cost =
                    cost + sum(evicted, |v| v.store) + sum(held & !before & !written, |v| v.load);
                let best = next.entry((held, stored | evicted)).or_insert(cost);
                *best = cost.min(*best);
            }
        }
        costs = next;
    }
    let owed = |stored: u32| sum(select(&|variable| variable.is_stored) & !stored, |v| v.store);
    costs.into_iter().map(|((_, stored), cost)| cost + owed(stored)).min().unwrap()
}

#[test]
fn the_optimum_equals_exhaustive_search() {
    for seed in 0..300 {
        let sequence = random_sequence(seed, 6, 14);
        let (program, least) = (Program::new(&sequence), exhaustive_cost(&sequence));
        for best in [optimum(&program, 1000), branch_and_bound(&program, 1000).unwrap()] {
            assert_eq!(spill_cost(&sequence, &best.evictions), least, "seed {seed}");
            assert_eq!(sequence.compulsory_cost() + best.bound, least, "seed {seed}");
        }
    }
}

#[test]
fn w_and_furthest_first_segment_within_their_bounds() {
    let mut misses = 0;
    for seed in 0..200 {
        let sequence = random_sequence(seed, 12, 40);
        let program = Program::new(&sequence);
        let ((relaxed, bound), best) = (relax(&program), branch_and_bound(&program, 1000).unwrap());
        let (cost, least) = (sequence.cost(&relaxed), sequence.cost(&best.evictions));
        assert!(bound <= least && least <= cost && cost <= 2 * bound, "seed {seed}");
        misses +=
            u32::from(spill_cost(&sequence, &relaxed) > spill_cost(&sequence, &best.evictions));
        let least = spill_cost(&sequence, &best.evictions);
        assert!(spill_cost(&sequence, &furthest_first(&sequence)) <= 2 * C * least, "seed {seed}");
        assert!(spill_cost(&sequence, &clean_first(&sequence)) >= least, "seed {seed}");
    }
    assert!(misses > 0, "the sequences are too easy to tell W from the optimum");
}

#[test]
fn furthest_first_is_optimal_when_nothing_is_dirty() {
    for seed in 0..100 {
        let mut sequence = random_sequence(seed, 12, 40);
        sequence.variables.iter_mut().for_each(|v| (v.load, v.store) = (C, 0));
        let (_, bound) = relax(&Program::new(&sequence));
        assert_eq!(sequence.cost(&furthest_first(&sequence)), bound, "seed {seed}");
    }
}

#[test]
fn a_search_that_is_cut_short_claims_no_more_than_it_proved() {
    let mut unproved = 0;
    for seed in 0..60 {
        let sequence = random_sequence(seed, 30, 120);
        let program = Program::new(&sequence);
        let (hasty, patient) = (optimum(&program, 0), optimum(&program, 10_000));
        let least = sequence.cost(&patient.evictions);
        assert!(hasty.bound <= least && least == patient.bound, "seed {seed}");
        assert!(spill_cost(&sequence, &hasty.evictions) >= least, "seed {seed}");
        unproved += u32::from(hasty.bound < sequence.cost(&hasty.evictions));
    }
    assert!(unproved > 0, "no sequence needs any branching");
}
