//! Chooses whom to evict.

use super::Input;
use super::seats::{SeatSet, Seats};
use crate::analysis::outlook::Time;
use crate::machine::members;
use crate::problem::{BlockId, InstId};

/// Where the walk is.
#[derive(Clone, Copy)]
pub(super) struct Site {
    pub block: BlockId,
    pub inst: InstId,
    pub now: Time,
}

/// The `count` candidates whose next uses are furthest. A value that would have to be stored counts
/// as nearer, unless it can be stored somewhere much colder.
#[inline]
pub(super) fn furthest(
    input: Input<'_>,
    site: Site,
    seats: &Seats,
    file: usize,
    candidates: SeatSet,
    count: u32,
) -> SeatSet {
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
        let distance = occupant.next_use.wrapping_sub(site.now) >> u32::from(is_costly);
        *rank = u64::from(distance) << 6 | u64::from(seat);
    }
    let ranks = &mut ranks[..total as usize];
    let bit = |rank: &u64| 1 << (rank & 63);
    if count == 1 {
        return ranks.iter().max().map_or(0, bit);
    }
    ranks.sort_unstable();
    ranks[(total - count) as usize..].iter().map(bit).sum()
}
