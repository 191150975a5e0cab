//! The x86-64 instructions that move one byte, and which of them a move needs.
//!
//! An instruction that names a high byte takes no REX prefix, so its other operand is a byte of
//! RAX to RBX, memory, or a 32-bit register below R8.

use crate::unit::{Register, Unit, Units, is_high};
use regalloc2::SpillSlot;

/// The registers from this number on have no high byte, and from the next on need a REX prefix.
const WITHOUT_HIGH_BYTE: Register = 4;
const EXTENDED: Register = 8;

/// Where a step reads or writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum End {
    Register(Register),
    Slot(SpillSlot),
}

/// Which bytes of its two ends a step moves. A slot has its byte where a register has its low one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Form {
    /// All eight: the move that Cranelift emits.
    Whole,
    LowToLow,
    LowToHigh,
    HighToLow,
    HighToHigh,
    /// These two fill the rest of their destination with zeros, and so do not wait for it.
    LowToWhole,
    HighToWhole,
    /// Exchanges the two bytes of one register.
    Swap,
}

impl Form {
    pub fn reads_high(self) -> bool {
        matches!(self, Self::HighToLow | Self::HighToHigh | Self::HighToWhole | Self::Swap)
    }

    pub fn writes_high(self) -> bool {
        matches!(self, Self::LowToHigh | Self::HighToHigh)
    }

    pub fn widens(self) -> bool {
        matches!(self, Self::LowToWhole | Self::HighToWhole)
    }
}

/// One instruction. None changes the flags.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Step {
    pub form: Form,
    pub from: End,
    pub to: End,
}

/// Where a byte value is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Byte {
    Low(Register),
    High(Register),
    /// `is_narrow` if a one-byte store may have written it. A wider load would have to wait until
    /// that store has reached the cache.
    Slot {
        slot: SpillSlot,
        is_narrow: bool,
    },
}

impl Byte {
    pub fn at(unit: Unit) -> Self {
        if is_high(unit) { Self::High(unit / 2) } else { Self::Low(unit / 2) }
    }

    pub fn end(self) -> End {
        match self {
            Self::Low(register) | Self::High(register) => End::Register(register),
            Self::Slot { slot, .. } => End::Slot(slot),
        }
    }
}

/// How many steps a move between two units takes if everything else is live.
#[inline]
pub(crate) fn most_steps(from: Unit, to: Unit) -> usize {
    match (Byte::at(from), Byte::at(to)) {
        (Byte::High(_), Byte::Low(EXTENDED..))
        | (Byte::Low(WITHOUT_HIGH_BYTE..), Byte::High(_)) => 3,
        _ => 1,
    }
}

/// The steps of a move that leaves the units in `live` intact, other than its destination.
pub(crate) fn steps(from: Byte, to: Byte, live: Units) -> impl DoubleEndedIterator<Item = Step> {
    padded_steps(from, to, live).into_iter().flatten()
}

#[inline]
fn padded_steps(from: Byte, to: Byte, live: Units) -> [Option<Step>; 3] {
    use {Byte::*, Form::*};
    let has_low = |register: Register| live >> (2 * register) & 1 != 0;
    let has_high = |r: Register| r < WITHOUT_HIGH_BYTE && live >> (2 * r + 1) & 1 != 0;
    let across = |form| Some(Step { form, from: from.end(), to: to.end() });
    let within = |form, byte: Byte| Some(Step { form, from: byte.end(), to: byte.end() });
    let form = match (from, to) {
        (High(source), Low(EXTENDED..)) => {
            return match (has_low(source), has_high(source)) {
                (false, false) => [within(HighToWhole, from), across(Whole), None],
                (false, true) => [within(HighToLow, from), across(Whole), None],
                (true, false) => [within(Swap, from), across(Whole), within(HighToLow, from)],
                (true, true) => [within(Swap, from), across(Whole), within(Swap, from)],
            };
        }
        (Low(WITHOUT_HIGH_BYTE..), High(target)) => {
            return match has_low(target) {
                false => [across(Whole), within(LowToHigh, to), None],
                true => [within(LowToHigh, to), across(LowToLow), within(Swap, to)],
            };
        }
        (High(_), High(_)) => HighToHigh,
        (High(_), Low(target)) if !has_high(target) => HighToWhole,
        (High(_), _) => HighToLow,
        (_, High(_)) => LowToHigh,
        (_, Low(target)) if has_high(target) => LowToLow,
        (Slot { is_narrow: true, .. }, Low(..EXTENDED)) => LowToWhole,
        (Slot { is_narrow: true, .. }, _) => LowToLow,
        _ => Whole,
    };
    [across(form), None, None]
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Sixteen registers and a slot, each with a low byte and a high one.
    type State = [[u8; 2]; 17];

    fn place(byte: Byte) -> (usize, usize) {
        match byte {
            Byte::Low(register) => (register.into(), 0),
            Byte::High(register) => (register.into(), 1),
            Byte::Slot { .. } => (16, 0),
        }
    }

    fn execute(Step { form, from, to }: Step, state: &mut State) {
        let [from, to] = [from, to].map(|end| match end {
            End::Register(register) => usize::from(register),
            End::Slot(_) => 16,
        });
        let byte = state[from][usize::from(form.reads_high())];
        match form {
            Form::Whole => state[to] = state[from],
            Form::Swap => state[to].reverse(),
            _ if form.widens() => state[to] = [byte, 0],
            _ => state[to][usize::from(form.writes_high())] = byte,
        }
    }

    #[test]
    fn every_move_arrives_and_spares_what_is_live() {
        let slots =
            [false, true].map(|is_narrow| Byte::Slot { slot: SpillSlot::new(0), is_narrow });
        let registers: Vec<_> = (0..16).map(Byte::Low).chain((0..4).map(Byte::High)).collect();
        let before: State = std::array::from_fn(|n| [2 * n as u8 + 1, 2 * n as u8 + 2]);
        let pairs = registers.iter().flat_map(|&one| {
            let others = registers.iter().chain(&slots).filter(move |&&other| other != one);
            others.flat_map(move |&other| [(one, other), (other, one)])
        });
        for (from, to) in pairs {
            // The low bytes of the registers without a high one are all live.
            for live in (0..256).map(|pattern| pattern | 0x5555_5500) {
                let mut state = before;
                steps(from, to, live).for_each(|step| execute(step, &mut state));
                for &byte in registers.iter().chain([&to]) {
                    let (register, half) = place(byte);
                    let (source, source_half) = place(if byte == to { from } else { byte });
                    if byte == to || live >> (2 * register + half) & 1 != 0 {
                        let (found, wanted) = (state[register][half], before[source][source_half]);
                        assert_eq!(found, wanted, "{byte:?} after {from:?} to {to:?}, {live:#x}");
                    }
                }
            }
        }
    }
}
