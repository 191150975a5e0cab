//! Time, peak heap, edits and frame of `default` and Ion on a function, and on one ten times its size.
//!
//! `cargo bench -p tessera-regalloc --bench scale -- [--fast] [--no-ion | --all-ion] [SHAPE]... [--pair NAME SMALL LARGE]...`
//!
//! A pair is two files from `tessera record`. Without shapes or pairs, it runs all our shapes.
//! `--fast` measures the preset `fast` in place of `default`.

#[expect(dead_code, reason = "only the search weighs edits by frequency")]
mod cost;

use cost::{Cost, Result};
use std::process::ExitCode;
use std::time::Duration;
use tessera_regalloc::Options;
use tessera_regalloc::record::{self, Problem};
use tessera_testkit::shapes::{SHAPES, Shape};

const REPEATS: usize = 9;
/// If Ion takes longer on the small function, it is spared the large one: that could take minutes.
const ION_PATIENCE: Duration = Duration::from_millis(50);

/// The recorded functions, small and large.
struct Pair {
    name: String,
    files: [String; 2],
}

#[derive(Default)]
struct Arguments {
    is_fast: bool,
    skips_ion: bool,
    waits_for_ion: bool,
    shapes: Vec<&'static Shape>,
    pairs: Vec<Pair>,
}

/// What each allocator costs on the small function and on the large one, unless it skips that.
struct Row {
    name: String,
    ours: [Option<Cost>; 2],
    ion: [Option<Cost>; 2],
}

fn parse(mut words: impl Iterator<Item = String>) -> Result<Arguments> {
    let mut arguments = Arguments::default();
    while let Some(word) = words.next() {
        let mut next = || words.next().ok_or("--pair takes a name and two files");
        match word.as_str() {
            "--all-ion" => arguments.waits_for_ion = true,
            "--fast" => arguments.is_fast = true,
            "--no-ion" => arguments.skips_ion = true,
            "--pair" => arguments.pairs.push(Pair { name: next()?, files: [next()?, next()?] }),
            name => arguments.shapes.push(find_shape(name)?),
        }
    }
    if arguments.shapes.is_empty() && arguments.pairs.is_empty() {
        arguments.shapes.extend(SHAPES);
    }
    Ok(arguments)
}

fn find_shape(name: &str) -> Result<&'static Shape> {
    SHAPES.iter().find(|shape| shape.name == name).ok_or_else(|| {
        let names: Vec<_> = SHAPES.iter().map(|shape| shape.name).collect();
        format!("there is no shape `{name}`; there are {}", names.join(", ")).into()
    })
}

fn load(file: &str) -> Result<Vec<Problem>> {
    let bytes = std::fs::read(file).map_err(|error| format!("{file}: {error}"))?;
    Ok(record::decode(&bytes).map_err(|error| format!("{file}: {error}"))?)
}

impl Row {
    fn measure(
        name: String,
        [small, large]: [&[Problem]; 2],
        arguments: &Arguments,
    ) -> Result<Self> {
        let cost = |allocate, problems, is_wanted: bool| {
            let cost = is_wanted.then(|| Cost::of(allocate, problems, REPEATS));
            cost.transpose().map_err(|error| format!("{name}: {error}"))
        };
        let fast: cost::Allocate = |problem| cost::strictly(Options::fast(), problem);
        let allocate = if arguments.is_fast { fast } else { cost::default };
        let ours = [cost(allocate, small, true)?, cost(allocate, large, true)?];
        let ion = cost(cost::ion, small, !arguments.skips_ion)?;
        let is_quick = ion.is_some_and(|cost| arguments.waits_for_ion || cost.time <= ION_PATIENCE);
        let ion = [ion, cost(cost::ion, large, is_quick)?];
        Ok(Self { name, ours, ion })
    }

    /// The cells of `default` and Ion for something that should grow in step with the function.
    fn growth(&self, unit: fn(&Cost) -> f64) -> String {
        self.cells(unit, 1, |small, large| format!(" (×{:.1})", large / small))
    }

    fn counts(&self, unit: fn(&Cost) -> f64) -> String {
        self.cells(unit, 0, |_, _| String::new())
    }

    fn cells(
        &self,
        unit: fn(&Cost) -> f64,
        digits: usize,
        remark: fn(f64, f64) -> String,
    ) -> String {
        let cell = |costs: [Option<Cost>; 2]| match costs.map(|cost| cost.as_ref().map(unit)) {
            [Some(small), Some(large)] => {
                format!("{small:.digits$} → {large:.digits$}{}", remark(small, large))
            }
            [Some(small), None] => format!("{small:.digits$} → skipped"),
            [None, _] => "skipped".into(),
        };
        [self.ours, self.ion].map(cell).join(" | ")
    }

    fn print_resources(&self) {
        let length = self.ours[1].map_or(0, |cost| cost.statistics.instructions());
        let (time, bytes) = (self.growth(Cost::milliseconds), self.growth(Cost::megabytes));
        println!("| {} | {length} | {time} | {bytes} |", self.name);
    }

    fn print_code(&self) {
        let size = |cost: Cost| cost.statistics.instructions() as f64 + cost.edits();
        let mut pairs = self.ours.into_iter().zip(self.ion).rev();
        let ratio = pairs.find_map(|(default, ion)| Some(size(default?) / size(ion?)));
        let ratio = ratio.map_or("skipped".into(), |ratio| format!("{ratio:.2}"));
        let (edits, slots) = (self.counts(Cost::edits), self.counts(Cost::slots));
        println!("| {} | {edits} | {slots} | {ratio} |", self.name);
    }
}

fn run() -> Result<()> {
    let (arguments, mut rows) = (parse(cost::arguments())?, Vec::new());
    let mut add = |name, problems: [&[Problem]; 2]| {
        Row::measure(name, problems, &arguments)
            .inspect(Row::print_resources)
            .map(|row| rows.push(row))
    };
    let name = if arguments.is_fast { "fast" } else { "default" };
    println!(
        "| shape, N | instructions at 10 N | `{name}`, ms | Ion, ms | `{name}`, MB | Ion, MB |"
    );
    println!("|---|--:|--:|--:|--:|--:|");
    for Shape { name, size, build } in &arguments.shapes {
        add(format!("{name}, {size}"), [&[build(*size)], &[build(10 * size)]])?;
    }
    for Pair { name, files: [small, large] } in &arguments.pairs {
        add(name.clone(), [&load(small)?, &load(large)?])?;
    }
    println!(
        "\n| shape, N | `{name}`, edits | Ion, edits | `{name}`, slots | Ion, slots | code over Ion's |"
    );
    println!("|---|--:|--:|--:|--:|--:|");
    rows.iter().for_each(Row::print_code);
    Ok(())
}

fn main() -> ExitCode {
    cost::exit_code(run())
}
