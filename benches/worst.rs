//! Searches generated functions for those on which `default` does worst beside Ion.
//!
//! `cargo bench -p tessera-regalloc --bench worst -- [--seconds N] [--rounds N] [--seed N] [LIMIT]...`
//!
//! Each round starts from random recipes, keeps the worst for each measure, and mutates those. Then
//! it prints them, simplified. A limit such as `statements=20` is the most that a parameter may be.
//! `--show PARAMETER...` writes one recipe's function as a problem file instead.

#[expect(dead_code, reason = "the search does not look at memory")]
mod cost;

use cost::stopwatch::Stopwatch;
use cost::{Cost, Result};
use std::process::ExitCode;
use std::time::Duration;
use tessera_regalloc::record::Listing;
use tessera_testkit::shapes::Recipe;
use tessera_testkit::{Dice, catching};

/// The percentage of trials that are new recipes, not mutations.
const NEWCOMERS: usize = 25;
/// A simpler recipe is taken if it keeps this share of the worst ratio.
const KEPT: f64 = 0.9;
/// Runs for a recipe that seems to be the worst so far, since one timing can mislead.
const REPEATS: usize = 3;

struct Measure {
    name: &'static str,
    read: fn(&Cost) -> f64,
    /// Added to both sides of the ratio, so that two edits against none are no finding.
    slack: fn(&Cost) -> f64,
}

const MEASURES: [Measure; 4] = [
    Measure {
        name: "edits",
        read: Cost::edits,
        slack: |cost| 5.0 + cost.statistics.instructions() as f64 / 10.0,
    },
    Measure { name: "cost per 100 run", read: Cost::overhead, slack: |_| 10.0 },
    Measure { name: "slots", read: Cost::slots, slack: |_| 4.0 },
    Measure { name: "ms", read: Cost::milliseconds, slack: |_| 0.2 },
];

#[derive(Clone, Copy)]
struct Trial {
    recipe: Recipe,
    default: Cost,
    ion: Cost,
}

impl Trial {
    /// An error or a panic of either allocator ends the search, with the recipe.
    fn run(recipe: Recipe, repeats: usize) -> Result<Self> {
        let problems = [recipe.build()];
        let cost = |allocate| {
            catching(|| Cost::of(allocate, &problems, repeats).map_err(|error| error.to_string()))
                .map_err(|error| format!("{recipe}: {error}"))
        };
        Ok(Self { recipe, default: cost(cost::default)?, ion: cost(cost::ion)? })
    }

    fn ratio(&self, Measure { read, slack, .. }: &Measure) -> f64 {
        (read(&self.default) + slack(&self.default)) / (read(&self.ion) + slack(&self.ion))
    }

    /// Stops when no simpler recipe is nearly as bad, or after `duration`.
    fn simplify(mut self, measure: &Measure, duration: Duration) -> Result<Self> {
        let (least, stopwatch) = (KEPT * self.ratio(measure), Stopwatch::start());
        let mut candidates = self.recipe.simpler();
        while let Some(recipe) = candidates.next().filter(|_| stopwatch.elapsed() < duration) {
            let trial = Self::run(recipe, REPEATS)?;
            if trial.ratio(measure) >= least {
                (self, candidates) = (trial, recipe.simpler());
            }
        }
        Ok(self)
    }

    fn print(&self, measure: &Measure) {
        let [default, ion] = [&self.default, &self.ion].map(measure.read);
        let (name, ratio, length) =
            (measure.name, self.ratio(measure), self.ion.statistics.instructions());
        println!(
            "| {name} | {ratio:.2} | {default:.1} | {ion:.1} | {length} | `{}` |",
            self.recipe
        );
    }
}

/// The worst trial for each measure, after searching for `duration`.
fn climb(limits: &Recipe, dice: &mut Dice, duration: Duration) -> Result<[Trial; MEASURES.len()]> {
    let stopwatch = Stopwatch::start();
    let mut worst = [Trial::run(Recipe::random(limits, dice), REPEATS)?; MEASURES.len()];
    while stopwatch.elapsed() < duration {
        let recipe = match dice.chance(NEWCOMERS) {
            true => Recipe::random(limits, dice),
            false => dice.pick(&worst).recipe.mutated(limits, dice),
        };
        let mut trial = Trial::run(recipe, 1)?;
        for (worst, measure) in worst.iter_mut().zip(&MEASURES) {
            if trial.ratio(measure) > worst.ratio(measure) {
                trial = Trial::run(recipe, REPEATS)?;
                *worst = if trial.ratio(measure) > worst.ratio(measure) { trial } else { *worst };
            }
        }
    }
    Ok(worst)
}

fn search(mut words: impl Iterator<Item = String>) -> Result<()> {
    let (mut seconds, mut rounds, mut seed, mut limits) = (60, 3, 0, Recipe::greatest());
    while let Some(word) = words.next() {
        let mut number = |least: u32| {
            let number = words.next().and_then(|text| text.parse().ok());
            number
                .filter(|&number| number >= least)
                .ok_or(format!("{word} takes a number from {least} up"))
        };
        match word.as_str() {
            "--seconds" => seconds = number(1)?,
            "--rounds" => rounds = number(1)?,
            "--seed" => seed = number(0)?,
            limit => limits.set(limit)?,
        }
    }
    // Three quarters of a round go to the search, and the rest to simplifying.
    let (mut dice, quarter) =
        (Dice::from_seed(seed.into()), Duration::from_secs(seconds.into()) / rounds / 4);
    println!("| measure | ratio | `default` | Ion | instructions | recipe |");
    println!("|---|--:|--:|--:|--:|---|");
    for _ in 0..rounds {
        for (trial, measure) in climb(&limits, &mut dice, 3 * quarter)?.into_iter().zip(&MEASURES) {
            trial.simplify(measure, quarter / MEASURES.len() as u32)?.print(measure);
        }
    }
    Ok(())
}

fn show(mut words: impl Iterator<Item = String>) -> Result<()> {
    let mut recipe = Recipe::least();
    words.try_for_each(|word| recipe.set(&word))?;
    print!("{}", Listing::from_problem(recipe.build()).ok_or("its machine has no bank")?);
    Ok(())
}

fn main() -> ExitCode {
    let mut words = cost::arguments().peekable();
    cost::exit_code(if words.next_if_eq("--show").is_some() { show(words) } else { search(words) })
}
