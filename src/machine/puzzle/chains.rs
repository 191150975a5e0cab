//! A bounded search for the cheapest chain of moves that makes room for new pieces on a board.

use crate::machine::high_bytes::with_low_bytes;
use crate::machine::puzzle::{Board, Shape};
use crate::machine::{NO_REGISTER, Register, Units, bit, members, span};
use alloc::vec::Vec;

/// Prices, of which only the proportions matter.
pub(crate) const MOVE: u32 = 16;
/// Being elsewhere than planned: a move to come, or somebody else's.
const OFF_PLAN: u32 = 12;
/// A ring of moves needs a temporary, and on a full board that is a slot.
const RING: u32 = 48;
const NEW_SAVE: u32 = 48;
/// x86 reaches a high byte in one move only from a few registers.
const INTO_HIGH_BYTE_FROM_AFAR: u32 = 28;
const OUT_OF_HIGH_BYTE_TO_AFAR: u32 = 8;

/// Short chains are sought first, or the steps would all go on variants of one long one.
const CEILINGS: [u32; 4] = [3 * MOVE, 6 * MOVE, 9 * MOVE, u32::MAX];
/// Placements to try under each.
const STEPS: u32 = 512;

/// A piece that is not fixed.
#[derive(Clone, Copy)]
pub(crate) struct Mover {
    pub piece: usize,
    pub shape: Shape,
    /// Where its value is now, and where it would best be.
    pub source: Register,
    pub goal: Register,
    pub high_bytes: Units,
    /// The price of going up there, which is higher the sooner it must come down again.
    pub high_byte_price: u32,
    pub register: Register,
    pub best: Register,
}

impl Mover {
    fn is_afar(&self, register: Register) -> bool {
        bit(register) & !with_low_bytes(self.high_bytes) != 0
    }
}

#[derive(Default)]
pub(crate) struct Nudger {
    pub movers: Vec<Mover>,
    cheap: Units,
    were_seated: Movers,
    steps: u32,
    lowest_price: u32,
}

/// A set of movers. A board holds at most 128.
pub(crate) type Movers = u128;

impl Nudger {
    /// Sets each mover's `best`, if it finds places for all. The arguments are as for `search`.
    pub fn solve(&mut self, board: Board, seated: Movers, pending: Movers, cheap: Units) -> bool {
        (self.cheap, self.were_seated) = (cheap, seated);
        CEILINGS.into_iter().any(|ceiling| {
            (self.steps, self.lowest_price) = (STEPS, ceiling);
            self.search(board, seated, pending, 0);
            self.lowest_price < ceiling
        })
    }

    /// `board` holds what is settled. The `seated` movers are at their sources unless they are pushed
    /// out, and the `pending` ones have no place. Its depth is at most the number of movers.
    fn search(&mut self, board: Board, seated: Movers, pending: Movers, price: u32) {
        if pending == 0 {
            self.lowest_price = price;
            self.movers.iter_mut().for_each(|mover| mover.best = mover.register);
            return;
        }
        let urgency = |&index: &usize| {
            let mover = &self.movers[index];
            (!mover.shape.width, board.openings(&mover.shape).count_ones())
        };
        let Some(next) = indices(pending).min_by_key(urgency) else { return };
        let mover = self.movers[next];
        let mut choices = [(0, 0, 0); 64];
        let mut count = 0;
        let is_pushed = self.were_seated >> next & 1 != 0;
        let owed = MOVE * (pending & self.were_seated & !(1 << next)).count_ones();
        let vacated = if is_pushed { self.vacated(seated | pending) } else { 0 };
        for register in members(board.openings(&mover.shape)) {
            let pushed = self.in_the_way(seated, &mover.shape, register);
            let is_like = |other: usize| self.movers[other].shape == mover.shape;
            // Its like would only face the same choice, unless from nearer the high bytes.
            let gains = mover.is_afar(mover.source) && !mover.is_afar(register);
            if is_pushed && !gains && indices(pushed).any(is_like) {
                continue;
            }
            let closes_ring = span(register, mover.shape.width) & vacated != 0;
            let own = self.price(&mover, register) + if closes_ring { RING } else { 0 };
            choices[count] = (own + owed + MOVE * pushed.count_ones(), register, own);
            count += 1;
        }
        choices[..count].sort_unstable();
        for &(at_least, register, own) in &choices[..count] {
            if self.steps == 0 || price + at_least >= self.lowest_price {
                break;
            }
            self.steps -= 1;
            self.movers[next].register = register;
            let pushed = self.in_the_way(seated, &mover.shape, register);
            let rest = pending & !(1 << next) | pushed;
            self.search(board.with(&mover.shape, register), seated & !pushed, rest, price + own);
        }
        self.movers[next].register = mover.source;
    }

    /// The sources of the movers that have settled elsewhere.
    fn vacated(&self, unsettled: Movers) -> Units {
        let settled = self.movers.iter().enumerate().filter(|pair| unsettled >> pair.0 & 1 == 0);
        let moved = settled
            .map(|pair| pair.1)
            .filter(|m| m.source != NO_REGISTER && m.source != m.register);
        moved.fold(0, |units, mover| units | 1 << mover.source)
    }

    fn in_the_way(&self, seated: Movers, shape: &Shape, register: Register) -> Movers {
        let units = span(register, shape.width);
        let collides = |&index: &usize| {
            let Mover { shape: other, source, .. } = self.movers[index];
            span(source, other.width) & units != 0
                && (other.early && shape.early || other.late && shape.late)
        };
        indices(seated).filter(collides).fold(0, |set, index| set | 1 << index)
    }

    fn price(&self, mover: &Mover, register: Register) -> u32 {
        let is_off_plan = mover.shape.late && mover.goal != NO_REGISTER && mover.goal != register;
        let mut price = if is_off_plan { OFF_PLAN } else { 0 };
        if register == mover.source {
            return price;
        }
        let [goes_up, comes_down] =
            [register, mover.source].map(|end| mover.high_bytes & bit(end) != 0);
        let charges = [
            (mover.source != NO_REGISTER, MOVE),
            (span(register, mover.shape.width) & self.cheap == 0, NEW_SAVE),
            (goes_up && !comes_down, mover.high_byte_price),
            (goes_up && mover.is_afar(mover.source), INTO_HIGH_BYTE_FROM_AFAR),
            (comes_down && mover.is_afar(register), OUT_OF_HIGH_BYTE_TO_AFAR),
        ];
        price += charges.iter().filter(|charge| charge.0).map(|charge| charge.1).sum::<u32>();
        price
    }
}

fn indices(set: Movers) -> impl Iterator<Item = usize> {
    let halves = members(set as Units).chain(members((set >> 64) as Units).map(|index| index + 64));
    halves.map(usize::from)
}
