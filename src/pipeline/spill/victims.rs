//! Chooses whom to evict.

use super::Input;
use super::seats::{SeatSet, Seats};
use crate::machine::members;
use crate::pipeline::analysis::next_use::Time;
use crate::pipeline::problem::{BlockId, InstId, MEMORY_COST};

/// Distances are scaled down by their values' prices, and near ones must still differ then.
const FRACTION_BITS: u32 = 8;

/// Where the walk is.
#[derive(Clone, Copy)]
pub(super) struct Site {
    pub block: BlockId,
    pub inst: InstId,
    pub now: Time,
}

/// The `count` candidates whose next uses are furthest. A value that would have to be stored counts
/// as nearer, unless it can be stored somewhere much colder, and one that is cheap to recompute
/// as further. Under a guide there may be fewer victims: ask again if they do not suffice.
#[inline]
pub(super) fn furthest(
    input: Input<'_>,
    site: Site,
    seats: &Seats,
    file: usize,
    candidates: SeatSet,
    count: u32,
) -> SeatSet {
    let candidates = unguarded(input, site, seats, file, candidates);
    let total = candidates.count_ones();
    if count >= total {
        return candidates;
    }
    let flow = &input.analysis.flow;
    let colder = flow.frequency(site.block) / 4.0;
    let mut ranks = [0u64; 64];
    for (rank, seat) in ranks.iter_mut().zip(members(candidates)) {
        let occupant = seats.get(file, seat);
        let is_costly =
            occupant.dirty && flow.frequency(input.problem.values[occupant.value].block) > colder;
        // A use that seems past was an estimate for a later one, so wrapping round is apt.
        let ticks = u64::from(occupant.next_use.wrapping_sub(site.now)) << FRACTION_BITS;
        let distance = match input.problem.recomputed.cost(occupant.value) {
            Some(cost) => ticks * u64::from(MEMORY_COST) / u64::from(cost),
            None => ticks >> (u32::from(is_costly) * input.problem.tuning.store_halvings),
        };
        *rank = distance << 6 | u64::from(seat);
    }
    let ranks = &mut ranks[..total as usize];
    let bit = |rank: &u64| 1 << (rank & 63);
    if count == 1 {
        return ranks.iter().max().map_or(0, bit);
    }
    ranks.sort_unstable();
    ranks[(total - count) as usize..].iter().map(bit).sum()
}

/// The candidates that a guide does not keep, if there is a guide and there are any.
#[inline]
fn unguarded(
    input: Input<'_>,
    site: Site,
    seats: &Seats,
    file: usize,
    candidates: SeatSet,
) -> SeatSet {
    let Some(guide) = &input.analysis.guide else { return candidates };
    let may_go = |&seat: &u8| !guide.keeps(seats.get(file, seat).value, site.inst);
    match members(candidates).filter(may_go).map(|seat| 1 << seat).sum() {
        0 => candidates,
        unguarded => unguarded,
    }
}
