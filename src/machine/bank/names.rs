//! Names of registers, and lists of them in which `r8..r15` stands for a run.

use crate::machine::{Register, Units, members, preg, span};
use crate::syntax::{Line, Result, decimal};
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use alloc::{format, vec};
use regalloc2::{PReg, PRegSet};

/// The units that a name stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Extent {
    pub file: u8,
    pub first: Register,
    pub width: u8,
}

impl Extent {
    /// In every bank, regalloc2's name for a `PReg`, such as `p3i`, stands for that one unit.
    pub fn of_unit_name(name: &str) -> Option<Self> {
        let ("p", unit, suffix) = split_number(name)? else { return None };
        let file = ["i", "f", "v"].iter().position(|&letter| letter == suffix)?;
        (unit <= PReg::MAX).then_some(Self { file: file as u8, first: unit as Register, width: 1 })
    }

    pub fn units(self) -> Units {
        span(self.first, self.width)
    }

    pub fn start(self) -> PReg {
        preg(self.file.into(), self.first)
    }

    pub fn set(self) -> PRegSet {
        set_of(self.file.into(), self.units())
    }
}

pub(super) fn set_of(file: usize, units: Units) -> PRegSet {
    members(units).map(|unit| preg(file, unit)).collect()
}

/// The number in the name of a spill slot, such as `stack3`.
pub(crate) fn slot_number(name: &str) -> Option<usize> {
    decimal(name.strip_prefix("stack")?)
}

/// A name as what precedes its last number, that number, and what follows.
fn split_number(name: &str) -> Option<(&str, usize, &str)> {
    let (head, suffix) = name.split_at(name.rfind(|letter: char| letter.is_ascii_digit())? + 1);
    let prefix = head.trim_end_matches(|letter: char| letter.is_ascii_digit());
    Some((prefix, decimal(&head[prefix.len()..])?, suffix))
}

/// Reads one name, or one run of them.
pub(crate) fn read(line: &mut Line) -> Result<Vec<String>> {
    let word = line.word("a register")?;
    let Some((first, last)) = word.split_once("..") else { return Ok(vec![word.into()]) };
    match (split_number(first), split_number(last)) {
        (Some((prefix, from, suffix)), Some((last_prefix, to, last_suffix)))
            if (prefix, suffix) == (last_prefix, last_suffix)
                && to.checked_sub(from).is_some_and(|steps| steps <= PReg::MAX) =>
        {
            Ok((from..=to).map(|number| format!("{prefix}{number}{suffix}")).collect())
        }
        _ => line.fail(format_args!("`{word}` is not a run of up to 64 registers, like `r8..r15`")),
    }
}

/// Writes a list, with runs where it can.
pub(crate) fn join(names: impl IntoIterator<Item = impl ToString>) -> String {
    let names: Vec<String> = names.into_iter().map(|name| name.to_string()).collect();
    let follows = |one: &String, next: &String| {
        let expected = split_number(one).map(|(a, number, b)| (a, number.wrapping_add(1), b));
        expected.is_some() && expected == split_number(next)
    };
    let runs = names.chunk_by(follows).map(|run| match run {
        [first, _, .., last] => format!("{first}..{last}"),
        short => short.join(" "),
    });
    runs.collect::<Vec<_>>().join(" ")
}
