//! The measures that tables and pages show, and their ratios to the baseline.

use super::{Estimate, Figures, InputReport, Report, Sample};

/// One column of a comparison. Less is better in all of them.
pub struct Measure {
    /// Short, for the head of a column.
    pub heading: &'static str,
    pub title: &'static str,
    unit: Unit,
    sample: fn(&Figures) -> Sample,
}

#[derive(Clone, Copy)]
enum Unit {
    Count,
    Bytes,
    Nanoseconds,
}

const fn measure(
    heading: &'static str,
    title: &'static str,
    unit: Unit,
    sample: fn(&Figures) -> Sample,
) -> Measure {
    Measure { heading, title, unit, sample }
}

fn exact(value: impl Into<Option<u64>>) -> Sample {
    value.into().map(|value| value as f64).into_iter().collect()
}

pub const ALLOCATION_TIME: Measure =
    measure("alloc", "allocation time", Unit::Nanoseconds, |f| f.allocation_ns.clone());
pub const COST: Measure =
    measure("cost", "weighted cost", Unit::Count, |f| Sample::from_iter([f.counts.weighted_cost]));
pub const RUN_TIME: Measure = measure("run", "run time", Unit::Nanoseconds, |f| f.run_ns.clone());
pub const OVERHEAD: Measure = measure("overhead", "executed overhead", Unit::Count, |f| {
    exact(f.counts.executed.map(|executed| executed.overhead()))
});

const ALL: [Measure; 14] = [
    ALLOCATION_TIME,
    measure("compile", "compile time", Unit::Nanoseconds, |f| f.compile_ns.clone()),
    measure("peak", "allocator's peak memory", Unit::Bytes, |f| exact(f.peak_bytes)),
    measure("moves", "moves", Unit::Count, |f| exact(f.counts.moves)),
    measure("spills", "spills", Unit::Count, |f| exact(f.counts.spills)),
    measure("reloads", "reloads", Unit::Count, |f| exact(f.counts.reloads)),
    measure("stack-ops", "stack operands", Unit::Count, |f| exact(f.counts.stack_operands)),
    measure("spill-code", "spills + reloads + stack operands", Unit::Count, |f| {
        exact(f.counts.spill_code())
    }),
    COST,
    measure("frame", "frame size", Unit::Bytes, |f| exact(f.counts.frame_bytes)),
    measure("code", "code size", Unit::Bytes, |f| exact(f.code_bytes)),
    OVERHEAD,
    RUN_TIME,
    measure("executed", "instructions executed", Unit::Count, |f| f.run_instructions.clone()),
];

/// The measures that were taken on some input.
pub fn taken(report: &Report) -> Vec<Measure> {
    let is_taken = |measure: &Measure| {
        report.inputs.iter().any(|input| measure.value(&input.figures[0]).is_some())
    };
    ALL.into_iter().filter(is_taken).collect()
}

impl Measure {
    pub fn value(&self, figures: &Figures) -> Option<f64> {
        (self.sample)(figures).estimate().map(|estimate| estimate.median)
    }

    pub fn ratio(
        &self,
        report: &Report,
        input: &InputReport,
        allocator: usize,
    ) -> Option<Estimate> {
        let baseline = (self.sample)(&input.figures[report.baseline]);
        (self.sample)(&input.figures[allocator]).ratios_to(&baseline).estimate()
    }

    /// The geometric mean of the inputs' ratios.
    pub fn mean_ratio(&self, report: &Report, allocator: usize) -> Option<f64> {
        let logarithms: Vec<_> = self.ratios(report, allocator).map(f64::ln).collect();
        let mean = logarithms.iter().sum::<f64>() / logarithms.len() as f64;
        (!logarithms.is_empty()).then(|| mean.exp())
    }

    pub fn worst_ratio(&self, report: &Report, allocator: usize) -> Option<f64> {
        self.ratios(report, allocator).max_by(f64::total_cmp)
    }

    fn ratios(&self, report: &Report, allocator: usize) -> impl Iterator<Item = f64> {
        let ratios = report.inputs.iter().filter_map(move |i| self.ratio(report, i, allocator));
        ratios.map(|ratio| ratio.median)
    }

    /// `value` in a few characters, with its unit.
    pub fn format(&self, value: f64) -> String {
        let (units, limit) = match self.unit {
            Unit::Count => (["", "k", "M", "G"], 1e6),
            Unit::Bytes => (["B", "kB", "MB", "GB"], 1e4),
            Unit::Nanoseconds => (["ns", "us", "ms", "s"], 1e3),
        };
        if value < limit {
            return format!("{value:.0}{}", units[0]);
        }
        let step = (value.log10() as usize / 3).min(units.len() - 1);
        let scaled = value / 1e3f64.powi(step as i32);
        let decimals = 2usize.saturating_sub(scaled.log10() as usize);
        format!("{scaled:.decimals$}{}", units[step])
    }
}
