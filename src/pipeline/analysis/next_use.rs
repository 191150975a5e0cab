//! How soon a live value will be needed.
//!
//! Time is counted in *ticks*: one for an instruction, and many more for a call, which is where
//! most values lose their registers. Across branches a next-use distance is not a minimum but an
//! expectation, so a use on a rare path counts for less than one on the common path.

use crate::pipeline::problem::{Block, Constraint, Operand, Value};

/// Ticks in which the urgency of a use halves.
const HALF_LIFE: u32 = 64;
/// Ticks of a call, beyond its own one.
pub(crate) const CALL_TICKS: u32 = 64;
/// Ticks for each loop that must be left before the next use.
const LOOP_EXIT_TICKS: u32 = 1 << 16;
/// A float's bits are close to its logarithm: this many of them make one tick.
const BITS_PER_TICK: u32 = (1 << 23) / HALF_LIFE;
/// The longest distance told apart, which keeps products of urgencies normal numbers.
const HORIZON: u32 = 48 * HALF_LIFE;

/// A moment within a block or after it. Every block ends at `END`.
pub(crate) type Time = u32;
pub(crate) const END: Time = 1 << 31;
/// The next use of a value that has none.
pub(crate) const NEVER: Time = Time::MAX;

/// When a block begins.
#[inline]
pub(crate) fn start_time(block: &Block) -> Time {
    END - block.insts.len() as u32 - block.calls * CALL_TICKS
}

/// When an operand of the instruction at `now` counts as needing its value.
#[inline]
pub(crate) fn use_time(operand: &Operand, now: Time, fixed_use_ticks: u32) -> Time {
    now + if matches!(operand.constraint, Constraint::Fixed(_)) { fixed_use_ticks } else { 0 }
}

/// The urgency of a use that is certain, and `ticks` away.
#[inline]
pub(crate) fn urgency_after(ticks: u32) -> f32 {
    f32::from_bits(1f32.to_bits() - ticks.min(HORIZON) * BITS_PER_TICK)
}

/// A live value, and its prospects from some point on.
#[derive(Clone, Copy, Debug)]
pub(crate) struct NextUse {
    pub value: Value,
    /// The expectation of `urgency_after(ticks to the next use)`.
    pub urgency: f32,
    /// The chance of a use before the next call and within this loop, out of `CERTAIN`.
    before_call: u16,
    /// The depth of the innermost loop around this point within which the value is used again.
    pub depth: u8,
    pub file: u8,
}

const CERTAIN: u16 = u16::MAX;

/// What passing along an edge or through a block does to outlooks.
#[derive(Clone, Copy)]
pub(crate) struct Passage {
    urgency: f32,
    before_call: u32,
    depth: u8,
}

impl Passage {
    pub const NOTHING: Self = Self { urgency: 1.0, before_call: 1 << 16, depth: u8::MAX };

    /// An edge taken with `chance`, from a block at `depth`.
    #[inline]
    pub fn edge(chance: f32, depth: u8, leaves_loop: bool) -> Self {
        let before_call = if leaves_loop { 0 } else { (chance * 65536.0) as u32 };
        Self { urgency: chance, before_call, depth }
    }

    #[inline]
    pub fn block(block: &Block) -> Self {
        let before_call = if block.calls > 0 { 0 } else { 1 << 16 };
        Self { urgency: urgency_after(END - start_time(block)), before_call, depth: u8::MAX }
    }
}

impl NextUse {
    /// A certain use, `ticks` away, in a block at `depth`.
    #[inline]
    pub fn of_use(value: Value, file: u8, ticks: u32, depth: u8, before_call: bool) -> Self {
        let before_call = if before_call { CERTAIN } else { 0 };
        Self { value, urgency: urgency_after(ticks), before_call, depth, file }
    }

    /// The same prospects for another value: an argument has those of its parameter.
    #[inline]
    pub fn of(self, value: Value, file: u8) -> Self {
        Self { value, file, ..self }
    }

    /// The outlook at the start of a passage, given this one at its end.
    #[inline]
    pub fn before(self, passage: Passage) -> Self {
        let (urgency, floor) = (self.urgency * passage.urgency, urgency_after(HORIZON));
        Self {
            urgency: if urgency > floor { urgency } else { floor },
            before_call: ((u32::from(self.before_call) * passage.before_call) >> 16) as u16,
            depth: self.depth.min(passage.depth),
            ..self
        }
    }

    /// Adds the same value's outlook along another path.
    #[inline]
    pub fn or(self, other: Self) -> Self {
        Self {
            urgency: self.urgency + other.urgency,
            before_call: self.before_call.saturating_add(other.before_call),
            depth: self.depth.max(other.depth),
            ..self
        }
    }

    #[inline]
    pub fn chance_before_call(&self) -> f32 {
        f32::from(self.before_call) / f32::from(CERTAIN)
    }

    /// Ticks to the next use, from a block at `depth`.
    #[inline]
    pub fn distance(&self, depth: u8) -> u32 {
        let within = 1f32.to_bits().saturating_sub(self.urgency.to_bits()) / BITS_PER_TICK;
        within + u32::from(depth.saturating_sub(self.depth)) * LOOP_EXIT_TICKS
    }
}
