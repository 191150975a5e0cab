//! What `default`, with its verifier, and Ion each take for some functions, and what they make of them.

// The command's own instruments. Under `cfg(test)`, as here, `heap` installs its counter.
#[path = "../../crates/cli/src/allocation/heap.rs"]
#[allow(unused_imports)]
pub mod heap;
#[path = "../../crates/cli/src/stopwatch.rs"]
#[allow(unused_imports)]
pub mod stopwatch;

use regalloc2::Output;
use std::error::Error;
use std::process::ExitCode;
use std::time::Duration;
use tessera_regalloc::record::Problem;
use tessera_regalloc::{Options, Statistics, block_profiles, measure};

pub type Result<T> = std::result::Result<T, Box<dyn Error>>;
pub type Allocate = fn(&Problem) -> Result<Output>;

/// A measurement is not repeated once it has taken this long.
const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Clone, Copy)]
pub struct Cost {
    pub time: Duration,
    pub bytes: u64,
    pub statistics: Statistics,
    /// The instructions that are estimated to run.
    executed: f64,
}

impl Cost {
    /// The least time of up to `repeats` runs, each with a new allocator.
    pub fn of(allocate: Allocate, problems: &[Problem], repeats: usize) -> Result<Self> {
        let (mut account, mut times, mut outputs) = (heap::Account::default(), vec![], vec![]);
        while times.len() < repeats && times.iter().sum::<Duration>() < PATIENCE {
            account.charge(|| outputs = Vec::new());
            return_freed_memory();
            let stopwatch = stopwatch::Stopwatch::start();
            outputs = account.charge(|| problems.iter().map(allocate).collect::<Result<_>>())?;
            times.push(stopwatch.elapsed());
        }
        let (mut statistics, mut executed) = (Statistics::default(), 0.0);
        for (problem, output) in problems.iter().zip(&outputs) {
            statistics += measure(problem, problem.env(), output)?;
            for block in block_profiles(problem, problem.env(), output)? {
                executed += block.frequency() * block.statistics().instructions() as f64;
            }
        }
        let bytes = account.peak_bytes().ok_or("no use of the heap was counted")?;
        Ok(Self { time: times.into_iter().min().unwrap_or_default(), bytes, statistics, executed })
    }

    pub fn milliseconds(&self) -> f64 {
        self.time.as_secs_f64() * 1e3
    }

    pub fn megabytes(&self) -> f64 {
        self.bytes as f64 / 1e6
    }

    /// Moves, spills and reloads.
    pub fn edits(&self) -> f64 {
        (self.statistics.moves() + self.statistics.spills() + self.statistics.reloads()) as f64
    }

    /// The weighted cost for each 100 instructions that are estimated to run.
    pub fn overhead(&self) -> f64 {
        100.0 * self.statistics.weighted_cost() / self.executed
    }

    pub fn slots(&self) -> f64 {
        self.statistics.spill_slots() as f64
    }
}

/// A wrong allocation is an error, not a reason to try again.
pub fn default(problem: &Problem) -> Result<Output> {
    strictly(Options::default(), problem)
}

pub fn strictly(options: Options, problem: &Problem) -> Result<Output> {
    let mut output = Output::default();
    tessera_testkit::strict(options).allocate(problem, problem.env(), &mut output)?;
    Ok(output)
}

pub fn ion(problem: &Problem) -> Result<Output> {
    Ok(tessera_testkit::ion(problem)?)
}

/// The arguments, without the one that Cargo adds.
pub fn arguments() -> impl Iterator<Item = String> {
    std::env::args().skip(1).filter(|word| word != "--bench")
}

pub fn exit_code(result: Result<()>) -> ExitCode {
    result
        .inspect_err(|error| eprintln!("error: {error}"))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

/// glibc keeps a small function's memory for the next run and returns a large one's, so only the
/// large one would pay for its page faults.
pub fn return_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it has no preconditions, and touches only memory that is free.
    unsafe {
        libc::malloc_trim(0);
    }
}
