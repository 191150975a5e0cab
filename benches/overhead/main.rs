//! Replays recordings, and prints what the allocations cost and what each heuristic buys.
//!
//! `cargo bench -p tessera-regalloc --features heuristics --bench overhead -- FOLDER`
//!
//! It needs no Cranelift. Every allocation is proved, and the times include that.

mod figures;
mod recordings;
#[path = "../../crates/cli/src/stopwatch.rs"]
#[allow(unused_imports)]
mod stopwatch;

use figures::{Code, Figures, PARTS, Parts};
use recordings::Module;
use std::path::PathBuf;
use std::process::ExitCode;
use tessera_regalloc::Options;
use tessera_regalloc::heuristics::{HEURISTICS, Heuristic};
use tessera_regalloc::options::Verify;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const USAGE: &str = "usage: overhead [OPTION]... RECORDING|FOLDER...
Recordings come from `scripts/suite.py record` or `tessera record`. Where one has NAME.counts beside
it, only the functions that ran are allocated.
  --all          allocate the other functions too
  --each         print what each heuristic buys
  --only=NAME    the same for this heuristic; repeatable
  --off=NAME     switch this heuristic off throughout; repeatable
  --workloads    print each workload
  --functions=N  print the N functions with the most overhead
  --rounds=N     take the least of N times for each function (1)";

#[derive(Default)]
struct Arguments {
    paths: Vec<PathBuf>,
    keeps_all: bool,
    priced: Vec<(Heuristic, &'static str)>,
    off: Vec<Heuristic>,
    shows_workloads: bool,
    functions: usize,
    rounds: usize,
}

impl Arguments {
    fn parse() -> Result<Self> {
        let mut arguments = Self { rounds: 1, ..Self::default() };
        for word in std::env::args().skip(1) {
            let number = |text: &str| match text.parse() {
                Ok(0) | Err(_) => Err(format!("`{word}` needs a positive number")),
                Ok(number) => Ok(number),
            };
            match word.split_once('=').unwrap_or((&word, "")) {
                // Cargo adds this one.
                ("--bench", "") => {}
                ("--all", "") => arguments.keeps_all = true,
                ("--each", "") => arguments.priced = HEURISTICS.to_vec(),
                ("--only", name) => arguments.priced.push(heuristic(name)?),
                ("--off", name) => arguments.off.push(heuristic(name)?.0),
                ("--workloads", "") => arguments.shows_workloads = true,
                ("--functions", count) => arguments.functions = number(count)?,
                ("--rounds", count) => arguments.rounds = number(count)?,
                _ if word.starts_with('-') => return Err(format!("`{word}`?\n{USAGE}").into()),
                _ => arguments.paths.push(word.into()),
            }
        }
        Ok(arguments)
    }
}

fn heuristic(name: &str) -> Result<(Heuristic, &'static str)> {
    let names: Vec<_> = HEURISTICS.iter().map(|row| format!("{:?}", row.0)).collect();
    match names.iter().position(|known| known == name) {
        Some(position) => Ok(HEURISTICS[position]),
        None => Err(format!("`{name}` is none of the heuristics: {}", names.join(", ")).into()),
    }
}

fn total(parts: Parts) -> f64 {
    parts.iter().sum()
}

fn cells(parts: Parts) -> String {
    parts.into_iter().chain([total(parts)]).map(|part| format!(" {part:.2} |")).collect()
}

fn print_heading(title: &str) {
    let rule = "--:|".repeat(PARTS.len() + 2);
    println!("\n| {title} | {} | overhead | ÷ Ion |\n|---|{rule}", PARTS.join(" | "));
}

fn print_row(name: &str, ours: Parts, ion: Parts) {
    println!("| {name} |{} {:.4} |", cells(ours), total(ours) / total(ion));
}

/// Executed overhead for each 100 instructions.
fn print_executed(arguments: &Arguments, modules: &[Module], ours: &Figures, ion: &Figures) {
    let names: Vec<_> = modules.iter().flat_map(|module| &module.workloads).collect();
    let ratio = |index| total(ours.of_workload(index)) / total(ion.of_workload(index));
    let Some(worst) = (0..names.len()).max_by(|&a, &b| ratio(a).total_cmp(&ratio(b))) else {
        return;
    };
    print_heading("for each 100 instructions");
    for (index, workload) in names.iter().enumerate().filter(|_| arguments.shows_workloads) {
        print_row(&workload.name, ours.of_workload(index), ion.of_workload(index));
    }
    print_row(&format!("Ion, mean of {}", names.len()), ion.mean(), ion.mean());
    print_row("`default`", ours.mean(), ion.mean());
    let name = format!("its worst, {}", names[worst].name);
    print_row(&name, ours.of_workload(worst), ion.of_workload(worst));
}

fn print_functions(count: usize, modules: &[Module], ours: &Figures, ion: &Figures) {
    let workloads =
        modules.iter().flat_map(|module| module.workloads.iter().map(move |one| (module, one)));
    let mut rows = Vec::new();
    for ((module, workload), (ours, ion)) in workloads.zip(ours.executed.iter().zip(&ion.executed))
    {
        let functions = module.functions.iter().zip(ours.iter().zip(ion));
        rows.extend(functions.map(|(function, (&ours, &ion))| (workload, function, ours, ion)));
    }
    rows.sort_by(|a, b| total(b.2).total_cmp(&total(a.2)));
    print_heading("function");
    for (workload, function, ours, ion) in rows.into_iter().take(count) {
        print_row(&format!("{}: {}", workload.name, function.name()), ours, ion);
    }
}

/// The ratios of moves in the code, spill code, slots and allocation time.
fn code_ratios(one: &Figures, other: &Figures) -> [f64; 4] {
    let figures: [fn(&Code) -> f64; 4] =
        [|code| code.moves, |code| code.spill_code, |code| code.slots, |code| code.seconds];
    figures.map(|figure| one.ratio(other, figure))
}

/// Allocates without each heuristic in turn, and prints how much every figure rises.
fn print_prices(
    arguments: &Arguments,
    ours: &Figures,
    measure: impl Fn() -> Result<Figures>,
) -> Result<()> {
    let counts: Vec<_> = arguments.priced.iter().map(|row| row.0.take_count()).collect();
    println!("\n| without | which would | acts | overhead | moves | spill code | slots | time |");
    println!("|---|---|--:|--:|--:|--:|--:|--:|");
    for (&(heuristic, effect), count) in arguments.priced.iter().zip(counts) {
        heuristic.switch(false);
        let without = measure()?;
        heuristic.switch(!arguments.off.contains(&heuristic));
        let overhead = total(without.mean()) / total(ours.mean());
        let rise = |ratio: f64| match ratio.is_finite() {
            true => format!(" {:+.1}% |", 100.0 * (ratio - 1.0)),
            false => " |".into(),
        };
        let rises: String = code_ratios(&without, ours).map(rise).concat();
        let count = count / arguments.rounds;
        println!("| `{heuristic:?}` | {effect} | {count} |{}{rises}", rise(overhead));
    }
    Ok(())
}

fn run() -> Result<()> {
    let arguments = Arguments::parse()?;
    if arguments.paths.is_empty() {
        eprintln!("nothing to measure\n{USAGE}");
        return Ok(());
    }
    let modules = recordings::read(&arguments.paths, arguments.keeps_all)?;
    arguments.off.iter().for_each(|heuristic| heuristic.switch(false));
    let options = Options::default().with_verify(Verify::Strict);
    let measure = || Figures::of_tessera(&modules, arguments.rounds, &options);
    let (ion, ours) = (Figures::of_ion(&modules, arguments.rounds)?, measure()?);
    let functions: usize = modules.iter().map(|module| module.functions.len()).sum();
    let [moves, spill_code, slots, time] = code_ratios(&ours, &ion);
    println!("{functions} functions of {} modules, as ratios to Ion:", modules.len());
    println!("moves {moves:.4}, spill code {spill_code:.4}, slots {slots:.4}, time {time:.3}");
    print_executed(&arguments, &modules, &ours, &ion);
    if arguments.functions > 0 {
        print_functions(arguments.functions, &modules, &ours, &ion);
    }
    if !arguments.priced.is_empty() {
        print_prices(&arguments, &ours, measure)?;
    }
    Ok(())
}

fn main() -> ExitCode {
    run()
        .inspect_err(|error| eprintln!("error: {error}"))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
