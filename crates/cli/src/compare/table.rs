//! A comparison as text.

use super::measures::{self, Measure, RUN_TIME};
use super::{InputReport, Report, events, overhead};
use crate::columns::{Row, align};

pub use super::losses::losses;

/// The baseline's figures for each input, the others' ratios to them, and the means.
pub fn summary(report: &Report) -> String {
    let measures = measures::taken(report);
    let baseline = &report.labels[report.baseline];
    let row = |label: &str, cell: &dyn Fn(&Measure) -> Option<String>| -> Row {
        let cells = measures.iter().map(|measure| cell(measure).unwrap_or("-".into()));
        [format!("  {label}")].into_iter().chain(cells).collect()
    };
    let mut rows = vec![row("", &|measure| Some(measure.heading.into()))];
    for input in &report.inputs {
        let figures = &input.figures[report.baseline];
        let (functions, instructions) = (input.functions.len(), figures.counts.instructions);
        let plural = if functions == 1 { "" } else { "s" };
        let size = format!("{functions} function{plural}, {instructions} instructions");
        rows.push(vec![format!("{}: {size}", input.path)]);
        rows.push(row(baseline, &|measure| Some(measure.format(measure.value(figures)?))));
        for (index, label) in report.challengers() {
            rows.push(row(label, &|measure| ratio_cell(report, input, index, measure)));
        }
    }
    let mut add_totals = |title: &str, total: fn(&Measure, &Report, usize) -> Option<f64>| {
        rows.extend((report.labels.len() > 1).then(|| vec![format!("{title} to {baseline}")]));
        for (index, label) in report.challengers() {
            rows.push(row(label, &|measure| {
                Some(format!("{:.2}", total(measure, report, index)?))
            }));
        }
    };
    add_totals("geometric mean of the ratios", Measure::mean_ratio);
    if report.inputs.len() > 1 {
        add_totals("worst ratio", Measure::worst_ratio);
    }
    align(&rows) + &events::summary(report) + &overhead::summary(report) + &run_times(report)
}

/// There is no ratio to zero, so the cell then shows the excess.
fn ratio_cell(
    report: &Report,
    input: &InputReport,
    allocator: usize,
    measure: &Measure,
) -> Option<String> {
    let value = measure.value(&input.figures[allocator])?;
    Some(match (value == 0.0, measure.value(&input.figures[report.baseline])? == 0.0) {
        (false, true) => format!("+{}", measure.format(value)),
        (true, false) => "0.00".into(),
        _ => format!("{:.2}", measure.ratio(report, input, allocator)?.median),
    })
}

fn run_times(report: &Report) -> String {
    let mut rows = Vec::new();
    for input in &report.inputs {
        for (index, (label, figures)) in report.labels.iter().zip(&input.figures).enumerate() {
            let Some(time) = figures.run_ns.estimate() else { continue };
            if index == 0 {
                let (runs, percent) = (figures.run_ns.values().len(), time.confidence * 100.0);
                let method =
                    format!("median of {runs}, with its {percent:.0}% confidence interval");
                rows.push(vec![format!("\n{}: outputs agree; run time, {method}", input.path)]);
            }
            let [median, low, high] =
                [time.median, time.low, time.high].map(|t| RUN_TIME.format(t));
            let mut row = vec![format!("  {label}"), median, format!("[{low}, {high}]")];
            if let Some(ratio) = RUN_TIME.ratio(report, input, index)
                && index != report.baseline
            {
                row.push(format!("{:.3}", ratio.median));
                row.push(format!("[{:.3}, {:.3}]", ratio.low, ratio.high));
            }
            rows.push(row);
        }
    }
    align(&rows)
}
