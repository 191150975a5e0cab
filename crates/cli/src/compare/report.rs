//! The figures of a comparison. Every list by allocator is in the order of [`Report::labels`].

use super::Sample;
use super::plan::Contender;
use crate::allocation::Counts;
use crate::codegen::Emission;
use crate::count::{Costs, Profile};
use std::collections::HashMap;
use std::path::Path;
use tessera_regalloc::Choice;

/// All that was measured.
#[non_exhaustive]
pub struct Report {
    /// Each allocator as it was typed. The second `ion` is `ion#2`.
    pub labels: Vec<String>,
    /// The allocator that ratios refer to: Ion, or the first if Ion took no part.
    pub baseline: usize,
    /// One a file.
    pub inputs: Vec<InputReport>,
}

/// What was measured on one file.
#[non_exhaustive]
pub struct InputReport {
    /// The file, as it was typed.
    pub path: String,
    /// The totals, by allocator.
    pub figures: Vec<Figures>,
    /// Its functions, in the order that they were compiled.
    pub functions: Vec<FunctionFigures>,
}

/// One allocator's totals on one file. What was not measured is `None` or empty.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Figures {
    /// Summed over the functions.
    pub counts: Counts,
    /// The size of all machine code.
    pub code_bytes: Option<u64>,
    /// The most heap that the allocator held, its output included.
    pub peak_bytes: Option<u64>,
    /// Time in the allocator.
    pub allocation_ns: Sample,
    /// Time for the whole compilation, on one thread.
    pub compile_ns: Sample,
    /// Time that the compiled program ran for.
    pub run_ns: Sample,
    /// Machine instructions that it executed.
    pub run_instructions: Sample,
}

/// One function's figures.
#[non_exhaustive]
pub struct FunctionFigures {
    /// As `--function` takes it.
    pub name: String,
    /// By allocator.
    pub counts: Vec<Counts>,
    /// By allocator, the size of its machine code. A recording has none.
    pub code_bytes: Vec<Option<u64>>,
    /// By allocator, where a run is to be counted.
    pub(super) costs: Vec<Costs>,
}

impl Report {
    pub(super) fn new(contenders: &[Contender<'_>]) -> Self {
        let names: Vec<_> = contenders.iter().map(ToString::to_string).collect();
        let label = |(index, name): (usize, &String)| match names[..=index]
            .iter()
            .filter(|&other| other == name)
            .count()
        {
            1 => name.clone(),
            count => format!("{name}#{count}"),
        };
        let baseline = contenders.iter().position(|own| *own.allocator.choice() == Choice::Ion);
        let labels = names.iter().enumerate().map(label).collect();
        Self { labels, baseline: baseline.unwrap_or(0), inputs: Vec::new() }
    }

    /// The index and label of each allocator but the baseline.
    pub fn challengers(&self) -> impl Iterator<Item = (usize, &str)> {
        let labels = self.labels.iter().map(String::as_str).enumerate();
        labels.filter(|&(index, _)| index != self.baseline)
    }
}

impl InputReport {
    pub(super) fn new(path: &Path, allocators: usize) -> Self {
        let figures = vec![Figures::default(); allocators];
        Self { path: path.display().to_string(), figures, functions: Vec::new() }
    }

    pub(super) fn add_function(&mut self, function: FunctionFigures) {
        for (figures, &counts) in self.figures.iter_mut().zip(&function.counts) {
            figures.counts += counts;
        }
        self.functions.push(function);
    }

    /// Adds what each allocation would execute in the run that gave `profile`.
    pub(super) fn add_profile(&mut self, profile: &Profile) {
        assert_eq!(
            self.functions.len(),
            profile.functions.len(),
            "the same functions are compiled"
        );
        for figures in &mut self.figures {
            figures.counts.executed = Some(Default::default());
        }
        for (function, profile) in self.functions.iter_mut().zip(&profile.functions) {
            let costs = std::mem::take(&mut function.costs);
            for ((counts, costs), total) in
                function.counts.iter_mut().zip(costs).zip(&mut self.figures)
            {
                counts.executed = Some(costs.executed(profile));
                total.counts += Counts { executed: counts.executed, ..Counts::default() };
            }
        }
    }

    pub(super) fn add_emission(&mut self, allocator: usize, emission: &Emission) {
        self.figures[allocator].compile_ns.push_time(emission.time);
        self.figures[allocator].code_bytes = Some(emission.code_bytes);
        // Wasmtime lays functions out in another order than it compiles them. The modules of a
        // script share the names of their trampolines, and those do come in order.
        let mut sizes = HashMap::<&str, Vec<u64>>::new();
        for (name, size) in emission.functions.iter().rev() {
            sizes.entry(name).or_default().push(*size);
        }
        for function in &mut self.functions {
            function.code_bytes[allocator] = sizes.get_mut(&*function.name).and_then(Vec::pop);
        }
    }
}

impl FunctionFigures {
    pub(super) fn new(name: String, counts: Vec<Counts>) -> Self {
        let (code_bytes, costs) = (vec![None; counts.len()], vec![Costs::default(); counts.len()]);
        Self { name, counts, code_bytes, costs }
    }
}
