//! The parameters of a random structured function, and the ways in which a search changes them.

use crate::Dice;
use std::fmt;
use std::ops::Index;
use tessera_regalloc::record::Problem;

/// In the order of `BOUNDS`.
#[derive(Clone, Copy)]
pub(super) enum Parameter {
    Seed,
    /// How many statements and variables the function has.
    Statements,
    Variables,
    /// The percentage of variables that are floats.
    Floats,
    /// The most statements in a body, cases in a switch, and levels of nesting.
    Body,
    Cases,
    Depth,
    /// The most variables that a loop changes.
    Changed,
    /// The weight of each kind of statement, beside that of plain arithmetic.
    Calls,
    Fixed,
    Swaps,
    Conditionals,
    Switches,
    Loops,
    Irreducible,
    Exits,
}

/// Each parameter's name, least value and greatest value.
const BOUNDS: [(&str, usize, usize); 16] = [
    ("seed", 0, 999_999),
    ("statements", 1, 1000),
    ("variables", 1, 300),
    ("floats", 0, 100),
    ("body", 1, 60),
    ("cases", 3, 300),
    ("depth", 1, 40),
    ("changed", 1, 300),
    ("calls", 0, 200),
    ("fixed", 0, 200),
    ("swaps", 0, 200),
    ("conditionals", 0, 200),
    ("switches", 0, 200),
    ("loops", 0, 200),
    ("irreducible", 0, 200),
    ("exits", 0, 200),
];

/// All that decides a random function of loops, switches and calls. It displays as `NAME=N` words,
/// without the parameters that are at their least.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Recipe([usize; BOUNDS.len()]);

impl Recipe {
    /// Every parameter at its least.
    pub fn least() -> Self {
        Self(BOUNDS.map(|(_, least, _)| least))
    }

    /// Every parameter at its greatest.
    pub fn greatest() -> Self {
        Self(BOUNDS.map(|(.., greatest)| greatest))
    }

    /// Sets one parameter from a word such as `loops=5`, to its least value or more.
    pub fn set(&mut self, word: &str) -> Result<(), String> {
        let (name, number) = word.split_once('=').unwrap_or((word, ""));
        let Some(position) = BOUNDS.iter().position(|bound| bound.0 == name) else {
            let names = BOUNDS.map(|bound| bound.0).join(", ");
            return Err(format!("there is no parameter `{name}`; there are {names}"));
        };
        let least = BOUNDS[position].1;
        let number = number.parse().ok().filter(|&number| number >= least);
        self.0[position] = number.ok_or(format!("`{word}` needs a number from {least} up"))?;
        Ok(())
    }

    /// A recipe with no parameter above that of `limits`.
    pub fn random(limits: &Self, dice: &mut Dice) -> Self {
        Self(std::array::from_fn(|position| limits.roll(position, dice)))
    }

    /// A copy with a few parameters halved, doubled or chosen anew, within `limits`.
    pub fn mutated(mut self, limits: &Self, dice: &mut Dice) -> Self {
        for _ in 0..=dice.below(3) {
            let position =
                if dice.chance(25) { Parameter::Seed as usize } else { dice.below(BOUNDS.len()) };
            let (old, new) = (self.0[position], limits.roll(position, dice));
            let number = dice.pick(&[old / 2, old.saturating_mul(2), new]);
            self.0[position] = number.clamp(BOUNDS[position].1, limits.0[position]);
        }
        self
    }

    /// The recipes that have one parameter lower, other than the seed.
    pub fn simpler(self) -> impl Iterator<Item = Self> {
        let lowered = (1..BOUNDS.len()).flat_map(move |position| {
            [0, self.0[position] / 2].map(|number| {
                let mut simpler = self;
                simpler.0[position] = number.max(BOUNDS[position].1);
                simpler
            })
        });
        lowered.filter(move |simpler| *simpler != self)
    }

    /// The function.
    pub fn build(&self) -> Problem {
        super::structured::build(self)
    }

    /// A value up to this recipe's. Each order of magnitude is about as likely as the next.
    fn roll(&self, position: usize, dice: &mut Dice) -> usize {
        let (least, span) = (BOUNDS[position].1, self.0[position] - BOUNDS[position].1);
        let halvings = dice.below(span.max(1).ilog2() as usize + 1);
        least + dice.below((span >> halvings).saturating_add(1))
    }
}

impl Index<Parameter> for Recipe {
    type Output = usize;

    fn index(&self, parameter: Parameter) -> &usize {
        &self.0[parameter as usize]
    }
}

impl fmt::Display for Recipe {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let raised = BOUNDS.iter().zip(self.0).filter(|(bound, number)| *number > bound.1);
        let words: Vec<_> = raised.map(|(bound, number)| format!("{}={number}", bound.0)).collect();
        formatter.write_str(&words.join(" "))
    }
}
