//! The overhead of a choice of places, as a sum of terms that each depend on a few nodes.

use crate::graph::{NodeId, Place, SLOT};
use crate::step;
use crate::unit::{HIGH_BYTES, Unit, can_meet, is_high};

pub(crate) type Price = i64;

/// The prices of one run. An access to memory counts as little more than any other instruction, so
/// that it never gives way to two moves.
pub(crate) const INSTRUCTION: Price = 8;
const MEMORY: Price = 10;
/// Breaks ties against high bytes. What they cost in time is not local, and is left to `timing`.
const HIGH_BYTE: Price = 1;
/// Each rule of the encoding that is broken. It exceeds any sum of the other prices.
pub(crate) const FAULT: Price = 1 << 44;

pub(crate) struct Term {
    /// In proportion to how often it runs.
    pub weight: Price,
    pub shape: Shape,
}

pub(crate) enum Shape {
    Copy(Copy),
    /// Copies of bytes such as `t = a; a = b; b = t`, after which `t` is dead.
    Ring(Vec<Copy>),
    /// The operands of a byte form, each with the unit that it must be below if any is a high byte.
    Form(Vec<(NodeId, Unit)>),
}

#[derive(Clone, Copy)]
pub(crate) struct Copy {
    /// Its index in the output.
    pub edit: usize,
    pub from: NodeId,
    pub to: NodeId,
    pub is_wide: bool,
}

impl Term {
    pub fn copies(&self) -> &[Copy] {
        match &self.shape {
            Shape::Copy(copy) => std::slice::from_ref(copy),
            Shape::Ring(copies) => copies,
            Shape::Form(_) => &[],
        }
    }

    pub fn nodes(&self) -> impl Iterator<Item = NodeId> {
        let operands = if let Shape::Form(operands) = &self.shape { &operands[..] } else { &[] };
        let ends = self.copies().iter().flat_map(|copy| [copy.from, copy.to]);
        ends.chain(operands.iter().map(|operand| operand.0))
    }

    #[inline]
    pub fn price(&self, places: &[Place]) -> Price {
        match &self.shape {
            Shape::Form(operands) => {
                if !operands.iter().any(|&(node, _)| is_high(places[node])) {
                    return 0;
                }
                let faults = operands.iter().filter(|&&(node, limit)| places[node] >= limit);
                self.weight * HIGH_BYTE + FAULT * faults.count() as Price
            }
            Shape::Ring(copies) if self.is_exchange(places) => {
                self.weight * INSTRUCTION * (copies.len() as Price - 2)
            }
            _ => self.copies().iter().map(|copy| self.price_of(copy, places)).sum(),
        }
    }

    #[inline]
    fn price_of(&self, copy: &Copy, places: &[Place]) -> Price {
        match (places[copy.from], places[copy.to]) {
            (from, to) if from == to => 0,
            (SLOT, _) | (_, SLOT) => self.weight * MEMORY,
            (from, to) => self.weight * INSTRUCTION * step::most_steps(from, to) as Price,
        }
    }

    /// Whether it is a ring that `xchg` is to turn, with one for each copy but the first and the last.
    pub fn is_exchange(&self, places: &[Place]) -> bool {
        let Shape::Ring(copies) = &self.shape else { return false };
        let sources = || copies[..copies.len() - 1].iter().map(|copy| places[copy.from]);
        let units = sources().fold(0u64, |units, source| units | 1 << source);
        // For n bytes that is 2(n - 1) operations. Whole registers turn with n + 1 moves instead.
        let is_short = copies.len() - 1 <= 3;
        copies.windows(2).all(|pair| places[pair[0].from] == places[pair[1].to])
            && (is_short || units & HIGH_BYTES != 0 || places[copies[0].to] == SLOT)
            && units >> SLOT == 0
            && units.count_ones() as usize == copies.len() - 1
            && sources().zip(sources().skip(1)).all(|(one, other)| can_meet(one, other))
    }
}
