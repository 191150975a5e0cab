//! OPT: the integer program, solved by branch and bound.
//!
//! As in the paper only the stores are integers: once they are fixed, the rest is a flow.

use super::flow::cheapest_cover;
use super::greedy::furthest_first;
use super::program::Program;
use super::relaxation::relax;
use super::sequence::{Cost, Evictions};
use alloc::vec::Vec;
use microlp::{ComparisonOp, OptimizationDirection, Problem, SolveOptions, Variable};

/// The most value ranges that the solver and W are given. The budget of nodes does not cover their
/// first answers, whose time is about quadratic: a few seconds at these sizes.
const MOST_FOR_SOLVER: usize = 2000;
const MOST_FOR_FLOW: usize = 20_000;

/// The best allocation found, and a cost that none is below. They meet if it is proved optimal.
pub(super) struct Best {
    pub evictions: Evictions,
    pub bound: Cost,
}

/// The heuristics go first: on most blocks one of them meets W's bound, which is proof enough.
pub(super) fn optimum(program: &Program<'_>, nodes: u32) -> Best {
    if program.columns.len() > MOST_FOR_FLOW {
        return Best { evictions: furthest_first(program.sequence), bound: 0 };
    }
    let cost = |evictions: &Evictions| program.sequence.cost(evictions);
    let (relaxed, bound) = relax(program);
    let evictions = core::cmp::min_by_key(relaxed, furthest_first(program.sequence), cost);
    let is_open = cost(&evictions) > bound && program.columns.len() <= MOST_FOR_SOLVER;
    match is_open.then(|| branch_and_bound(program, nodes)).flatten() {
        Some(found) => Best {
            evictions: core::cmp::min_by_key(evictions, found.evictions, cost),
            bound: bound.max(found.bound),
        },
        None => Best { evictions, bound },
    }
}

/// Nothing, if the solver fails or has found no allocation within `nodes` nodes of its search.
pub(super) fn branch_and_bound(program: &Program<'_>, nodes: u32) -> Option<Best> {
    let (problem, stores) = formulate(program);
    let mut options = SolveOptions::default();
    options.node_limit = Some(nodes.into());
    let outcome = problem.solve_with(options).ok()?;
    let solution = outcome.solution()?;
    // The solver's y may be fractions where there is a tie. The flow's never are.
    let forbidden = program.columns.iter().map(|column| column.reload).sum::<Cost>() + 1;
    let is_allowed = |store: &Option<Variable>| store.is_none_or(|x| solution.var_value(x) > 0.5);
    let prices: Vec<Cost> = (program.columns.iter().zip(&stores))
        .map(|(column, store)| if is_allowed(store) { column.reload } else { forbidden })
        .collect();
    let evictions = program.evictions(&cheapest_cover(program, &prices));
    let bound =
        if outcome.is_optimal() { Some(solution.objective()) } else { solution.stats().best_bound };
    // Costs are whole numbers, so a bound rounds up, short of the solver's own error.
    Some(Best { evictions, bound: bound.map_or(0, |bound| (bound + 0.999) as Cost) })
}

/// The program, with each column's x. Each row is stated less the one before, as a node of the
/// network, which keeps the matrix sparse however long the ranges are.
fn formulate(program: &Program<'_>) -> (Problem, Vec<Option<Variable>>) {
    let mut problem = Problem::new(OptimizationDirection::Minimize);
    let mut nodes = alloc::vec![Vec::new(); program.demands.len() + 1];
    let mut stores = Vec::new();
    for columns in program.by_variable() {
        let store = (columns[0].store > 0).then(|| problem.add_binary_var(columns[0].store as f64));
        for column in columns {
            let evicted = problem.add_var(column.reload as f64, (0.0, 1.0));
            if let Some(store) = store {
                problem.add_constraint([(store, 1.0), (evicted, -1.0)], ComparisonOp::Ge, 0.0);
            }
            nodes[column.rows.start].push((evicted, 1.0));
            nodes[column.rows.end].push((evicted, -1.0));
            stores.push(store);
        }
    }
    for row in 0..program.demands.len() {
        let surplus = problem.add_var(0.0, (0.0, f64::INFINITY));
        nodes[row].push((surplus, -1.0));
        nodes[row + 1].push((surplus, 1.0));
    }
    // The last node's equation follows from the others.
    nodes.pop();
    for (terms, supply) in nodes.into_iter().zip(program.supplies()) {
        problem.add_constraint(terms, ComparisonOp::Eq, supply as f64);
    }
    (problem, stores)
}
