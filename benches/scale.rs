//! Time and peak heap of `default` and Ion on a function, and on one ten times its size.
//!
//! `cargo bench -p tessera-regalloc --bench scale -- [--no-ion] [SHAPE]... [--pair NAME SMALL LARGE]...`
//!
//! A pair is two files from `tessera record`. Without shapes or pairs, it runs all our shapes.

// The command's own instruments. Under `cfg(test)`, as here, `heap` installs its counter.
#[path = "../crates/cli/src/allocation/heap.rs"]
#[allow(unused_imports)]
mod heap;
#[path = "../crates/cli/src/stopwatch.rs"]
#[allow(unused_imports)]
mod stopwatch;

use regalloc2::{Function, Output};
use std::error::Error;
use std::process::ExitCode;
use std::time::Duration;
use tessera_regalloc::Allocator;
use tessera_regalloc::record::{self, Problem};
use tessera_testkit::shapes::{SHAPES, Shape};

type Result<T> = std::result::Result<T, Box<dyn Error>>;
type Allocate = fn(&Problem) -> Result<Output>;

/// A measurement is repeated this often, unless it has taken this long.
const REPEATS: (usize, Duration) = (9, Duration::from_secs(8));
/// If Ion takes longer on the small function, it is spared the large one: that could take minutes.
const ION_PATIENCE: Duration = Duration::from_millis(200);

/// The recorded functions, small and large.
struct Pair {
    name: String,
    files: [String; 2],
}

#[derive(Default)]
struct Arguments {
    skips_ion: bool,
    shapes: Vec<&'static Shape>,
    pairs: Vec<Pair>,
}

#[derive(Clone, Copy)]
struct Cost {
    time: Duration,
    bytes: u64,
}

fn parse(mut words: impl Iterator<Item = String>) -> Result<Arguments> {
    let mut arguments = Arguments::default();
    while let Some(word) = words.next() {
        let mut next = || words.next().ok_or("--pair takes a name and two files");
        match word.as_str() {
            // Cargo adds this.
            "--bench" => {}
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

fn default(problem: &Problem) -> Result<Output> {
    let mut output = Output::default();
    Allocator::default().allocate(problem, problem.env(), &mut output)?;
    Ok(output)
}

fn ion(problem: &Problem) -> Result<Output> {
    Ok(tessera_testkit::ion(problem)?)
}

/// The least time of the repeats, each with a new allocator.
fn measure(allocate: Allocate, problems: &[Problem]) -> Result<Cost> {
    let (mut account, mut times) = (heap::Account::default(), Vec::new());
    while times.len() < REPEATS.0 && times.iter().sum::<Duration>() < REPEATS.1 {
        let stopwatch = stopwatch::Stopwatch::start();
        account.charge(|| problems.iter().try_for_each(|problem| allocate(problem).map(drop)))?;
        times.push(stopwatch.elapsed());
    }
    let bytes = account.peak_bytes().ok_or("no use of the heap was counted")?;
    Ok(Cost { time: times.into_iter().min().unwrap_or_default(), bytes })
}

/// The cells for time and for memory.
fn cells(small: Option<Cost>, large: Option<Cost>) -> [String; 2] {
    let units: [fn(Cost) -> f64; 2] =
        [|cost| cost.time.as_secs_f64() * 1e3, |cost| cost.bytes as f64 / 1e6];
    units.map(|unit| match (small.map(unit), large.map(unit)) {
        (Some(small), Some(large)) => format!("{small:.1} → {large:.1} (×{:.1})", large / small),
        (Some(small), None) => format!("{small:.1} → skipped"),
        (None, _) => "skipped".into(),
    })
}

fn print_row(name: &str, [small, large]: [&[Problem]; 2], skips_ion: bool) -> Result<()> {
    let cost = |allocate, problems| {
        measure(allocate, problems).map_err(|error| format!("{name}: {error}"))
    };
    let [time, bytes] = cells(Some(cost(default, small)?), Some(cost(default, large)?));
    let ion_small = (!skips_ion).then(|| cost(ion, small)).transpose()?;
    let is_quick = ion_small.is_some_and(|cost| cost.time <= ION_PATIENCE);
    let [ion_time, ion_bytes] = cells(ion_small, is_quick.then(|| cost(ion, large)).transpose()?);
    let length: usize = large.iter().map(Function::num_insts).sum();
    println!("| {name} | {length} | {time} | {ion_time} | {bytes} | {ion_bytes} |");
    Ok(())
}

fn run() -> Result<()> {
    let Arguments { skips_ion, shapes, pairs } = parse(std::env::args().skip(1))?;
    println!(
        "| shape, N | instructions at 10 N | `default`, ms | Ion, ms | `default`, MB | Ion, MB |"
    );
    println!("|---|--:|--:|--:|--:|--:|");
    for Shape { name, size, build } in shapes {
        print_row(&format!("{name}, {size}"), [&[build(*size)], &[build(10 * size)]], skips_ion)?;
    }
    for Pair { name, files: [small, large] } in pairs {
        print_row(&name, [&load(&small)?, &load(&large)?], skips_ion)?;
    }
    Ok(())
}

fn main() -> ExitCode {
    run()
        .inspect_err(|error| eprintln!("error: {error}"))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
