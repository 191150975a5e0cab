//! A comparison as JSON. Within a version, fields are only ever added.

use super::measures::RUN_TIME;
use super::{Estimate, InputReport, Report, Sample};
use crate::allocation::Counts;
use anyhow::Result;
use serde::{Serialize, Serializer};

const VERSION: u32 = 1;

#[derive(Serialize)]
struct Document<'a> {
    version: u32,
    inputs: Vec<Input<'a>>,
}

#[derive(Serialize)]
struct Input<'a> {
    path: &'a str,
    allocators: ByAllocator<'a, Totals>,
    #[serde(skip_serializing_if = "Option::is_none")]
    functions: Option<Vec<Function<'a>>>,
}

#[derive(Serialize)]
struct Function<'a> {
    name: &'a str,
    allocators: ByAllocator<'a, Counts>,
}

/// An object whose keys keep the order of the command line.
struct ByAllocator<'a, T>(&'a [String], Vec<T>);

impl<T: Serialize> Serialize for ByAllocator<'_, T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().zip(&self.1))
    }
}

#[derive(Serialize)]
struct Totals {
    #[serde(flatten)]
    counts: Counts,
    code_bytes: Option<u64>,
    /// In the order of `functions`. Those hold only what a recording of the program gives too.
    #[serde(skip_serializing_if = "Option::is_none")]
    function_code_bytes: Option<Vec<Option<u64>>>,
    alloc_ns: Option<u64>,
    compile_ns: Option<u64>,
    peak_bytes: Option<u64>,
    #[serde(flatten)]
    run: Option<Run>,
}

#[derive(Serialize)]
struct Run {
    run_ns: u64,
    run_interval_ns: [u64; 2],
    run_confidence: f64,
    run_samples_ns: Vec<u64>,
    run_ratio: Option<Estimate>,
    run_instructions: Option<u64>,
}

/// The report, with each function's counts if `per_function` is set.
pub fn render(report: &Report, per_function: bool) -> Result<String> {
    let inputs = report.inputs.iter().map(|input| {
        let totals = (0..report.labels.len())
            .map(|allocator| totals(report, input, allocator, per_function));
        let functions = input.functions.iter().map(|function| Function {
            name: &function.name,
            allocators: ByAllocator(&report.labels, function.counts.clone()),
        });
        Input {
            path: &input.path,
            allocators: ByAllocator(&report.labels, totals.collect()),
            functions: per_function.then(|| functions.collect()),
        }
    });
    let document = Document { version: VERSION, inputs: inputs.collect() };
    Ok(serde_json::to_string_pretty(&document)? + "\n")
}

fn totals(report: &Report, input: &InputReport, allocator: usize, per_function: bool) -> Totals {
    let figures = &input.figures[allocator];
    let median = |sample: &Sample| sample.estimate().map(|estimate| estimate.median as u64);
    let run = figures.run_ns.estimate().map(|time| Run {
        run_ns: time.median as u64,
        run_interval_ns: [time.low as u64, time.high as u64],
        run_confidence: time.confidence,
        run_samples_ns: figures.run_ns.values().iter().map(|&time| time as u64).collect(),
        run_ratio: RUN_TIME.ratio(report, input, allocator),
        run_instructions: median(&figures.run_instructions),
    });
    let sizes = input.functions.iter().map(|function| function.code_bytes[allocator]);
    Totals {
        counts: figures.counts,
        code_bytes: figures.code_bytes,
        function_code_bytes: per_function.then(|| sizes.collect()),
        alloc_ns: median(&figures.allocation_ns),
        compile_ns: median(&figures.compile_ns),
        peak_bytes: figures.peak_bytes,
        run,
    }
}
