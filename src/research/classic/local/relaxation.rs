//! Algorithm W: the Lagrangian relaxation of the constraints that tie a store to the evictions.
//!
//! The paper omits the multipliers; these are derived. Any that add up to at most a variable's
//! store make the store free of charge in the relaxed problem, and its optimum a lower bound. So the
//! store is shared equally among the variable's ranges. An evicted range is then charged at least
//! its reload, which is no less than the store, and the true cost is at most twice the bound. A last
//! range with no reload would break that argument, so it takes half of the store.

use super::flow::cheapest_cover;
use super::program::{Column, Program};
use super::sequence::{Cost, Evictions};
use alloc::vec::Vec;

/// Prices are in these parts of a cost, which up to 16 ranges share without a remainder.
const PARTS: Cost = 2 * 720_720;

/// W's allocation, and a cost that no allocation is below.
pub(super) fn relax(program: &Program<'_>) -> (Evictions, Cost) {
    let prices: Vec<Cost> = program.by_variable().flat_map(prices).collect();
    let chosen = cheapest_cover(program, &prices);
    let paid = prices.iter().zip(&chosen).filter(|pair| *pair.1).map(|pair| pair.0);
    (program.evictions(&chosen), paid.sum::<Cost>().div_ceil(PARTS))
}

/// The relaxed price of each range of one variable.
fn prices(columns: &[Column]) -> impl Iterator<Item = Cost> {
    let store = columns[0].store * PARTS;
    let reloading = columns.iter().filter(|column| column.reload > 0).count();
    let last_share = match reloading {
        0 => store / columns.len() as Cost,
        _ if reloading < columns.len() => store / 2,
        _ => 0,
    };
    columns.iter().map(move |column| match column.reload {
        0 => last_share,
        reload => reload * PARTS + (store - last_share) / reloading as Cost,
    })
}
