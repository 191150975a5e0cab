//! `tessera classic`.

use crate::allocation::{Counts, Setup};
use crate::codegen::Program;
use crate::columns::align;
use crate::stopwatch::Stopwatch;
use crate::target::TargetOptions;
use crate::{output, progress};
use anyhow::{Context, Result};
use regalloc2::Output;
use regalloc2::hook::Request;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;
use tessera_regalloc::Allocator;
use tessera_regalloc::classic::Tally;
use tessera_regalloc::classic::split::{Converter, Extent};
use tessera_regalloc::options::Classic;

const EXAMPLES: &str = "\
The figures are sums over all the files. docs/research/classic.md explains them.

Example:
  tessera classic lua.wasm zstd.wasm";

/// The first is the base of the ratios.
const COLOURERS: [&str; 9] = [
    "classic=chaitin",
    "classic=briggs",
    "classic=iterated",
    "classic=aggressive",
    "classic=optimistic",
    "classic=priority",
    "split=ssa",
    "split=essa",
    "split=ssi",
];

const CONVERSIONS: [(&str, &[Extent]); 3] = [
    ("partial", &[Extent::Partial]),
    ("full", &[Extent::Full]),
    ("partial, then full", &[Extent::Partial, Extent::Full]),
];

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// .clif, .wasm or .wat files, or recordings
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,

    #[command(flatten)]
    target: TargetOptions,
}

struct Colourer {
    allocator: Allocator,
    tally: Tally,
    spill_code: u64,
}

#[derive(Default)]
struct Conversion {
    sigmas: usize,
    phis: usize,
    time: Duration,
}

impl Arguments {
    pub fn run(self) -> Result<ExitCode> {
        let programs = self.files.iter().map(|path| Program::open(path, &self.target));
        let programs = programs.collect::<Result<Vec<_>>>()?;
        let mut colourers = COLOURERS.map(Colourer::new).into_iter().collect::<Result<Vec<_>>>()?;
        let mut conversions = CONVERSIONS.map(|_| Conversion::default());
        let (setup, mut functions) = (Setup::default(), 0);
        for program in progress::bar(programs.len()).wrap_iter(programs.iter()) {
            program.allocate_each(&mut |request, ctx| {
                functions += 1;
                colourers.iter_mut().try_for_each(|colourer| colourer.add(request))?;
                for (conversion, (_, requests)) in conversions.iter_mut().zip(CONVERSIONS) {
                    conversion.add(request, requests)?;
                }
                setup.allocate(request, ctx)
            })?;
        }
        output::print(colouring_table(&colourers, functions) + &conversion_table(&conversions))?;
        Ok(ExitCode::SUCCESS)
    }
}

impl Colourer {
    fn new(name: &str) -> Result<Self> {
        Ok(Self {
            allocator: Allocator::new(name.parse()?),
            tally: Tally::default(),
            spill_code: 0,
        })
    }

    fn add(&mut self, request: &Request<'_>) -> Result<()> {
        let mut output = Output::default();
        (self.allocator.allocate(request.function(), request.env(), &mut output))
            .with_context(|| format!("allocator `{}` failed", self.allocator.options()))?;
        let counts = Counts::of_function(request, &output)?;
        self.spill_code += counts.spill_code();
        self.tally += self.allocator.tally().unwrap_or_default();
        Ok(())
    }

    fn copies_removed(&self) -> f64 {
        self.tally.copies() as f64 - self.tally.copies_left() as f64
    }
}

impl Conversion {
    fn add(&mut self, request: &Request<'_>, extents: &[Extent]) -> Result<()> {
        let mut converter = Converter::new(request.function(), request.env())?;
        let values: Vec<_> = converter.values().collect();
        let start = Stopwatch::start();
        for &extent in extents {
            let inserted = converter.convert(&values, extent)?;
            self.sigmas += inserted.sigmas();
            self.phis += inserted.phis();
        }
        self.time += start.elapsed();
        Ok(())
    }
}

fn colouring_table(colourers: &[Colourer], functions: u64) -> String {
    let ratio = |value: f64, base: f64| match base > 0.0 {
        true => format!("{:.3}", value / base),
        false => "-".into(),
    };
    let base = &colourers[0];
    let row = |one: &Colourer| {
        // Priority colouring and the forms begin with other copies than Chaitin's.
        let is_comparable =
            !matches!(one.allocator.options().classic(), Classic::None | Classic::Priority);
        vec![
            format!("  {}", one.allocator.options()),
            one.tally.nodes().to_string(),
            one.tally.interferences().to_string(),
            ratio(one.tally.rounds() as f64, functions as f64),
            one.tally.copies().to_string(),
            one.tally.copies_left().to_string(),
            ratio(one.copies_removed(), if is_comparable { base.copies_removed() } else { 0.0 }),
            one.tally.spilled().to_string(),
            one.spill_code.to_string(),
            ratio(one.spill_code as f64, base.spill_code as f64),
            one.tally.uncoloured().to_string(),
            one.tally.deviations().to_string(),
        ]
    };
    let headings = " nodes edges rounds copies left removed/chaitin spilled spill-code /chaitin \
                    uncoloured deviations";
    let title = vec![format!("colouring; functions: {functions}")];
    let mut rows = vec![title, headings.split(' ').map(String::from).collect()];
    rows.extend(colourers.iter().map(row));
    align(&rows)
}

fn conversion_table(conversions: &[Conversion]) -> String {
    let headings = ["", "sigmas", "phis", "time"].map(String::from).into();
    let mut rows = vec![vec!["\nconversion of every value to SSI".into()], headings];
    rows.extend(conversions.iter().zip(CONVERSIONS).map(|(one, (name, _))| {
        let time = format!("{:.1} ms", one.time.as_secs_f64() * 1e3);
        vec![format!("  {name}"), one.sigmas.to_string(), one.phis.to_string(), time]
    }));
    align(&rows)
}
