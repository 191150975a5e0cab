//! A comparison as text.

use super::measures::{self, Measure, RUN_TIME};
use super::{FunctionFigures, InputReport, Report, overhead};
use crate::allocation::Counts;
use crate::columns::{Row, align};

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
    align(&rows) + &overhead::summary(report) + &run_times(report)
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

/// For each allocator and input, the `limit` functions whose cost is furthest above the baseline's,
/// or if a run was counted, those with the most executed overhead.
pub fn losses(report: &Report, limit: usize) -> String {
    if overhead::is_counted(report) {
        return overhead::ranking(report, limit);
    }
    let baseline = &report.labels[report.baseline];
    let mut text = String::new();
    for (index, label) in report.challengers() {
        for input in &report.inputs {
            let excess = |function: &FunctionFigures| {
                function.counts[index].weighted_cost
                    - function.counts[report.baseline].weighted_cost
            };
            let mut losers: Vec<_> = input.functions.iter().filter(|f| excess(f) > 0.0).collect();
            losers.sort_by(|first, second| excess(second).total_cmp(&excess(first)));
            let (path, lost, all) = (&input.path, losers.len(), input.functions.len());
            text += &format!(
                "\n{path}: {label} costs more than {baseline} in {lost} of {all} functions\n"
            );
            let headings =
                ["instructions", "cost", "moves", "spills", "reloads", "stack-ops", "saves"];
            let title = format!("  {label}/{baseline}");
            let mut rows = vec![[title].into_iter().chain(headings.map(Into::into)).collect()];
            rows.extend(losers.iter().take(limit).map(|function| {
                loss_row(&function.name, &function.counts[index], &function.counts[report.baseline])
            }));
            if rows.len() > 1 {
                text += &align(&rows);
            }
        }
    }
    text
}

fn loss_row(name: &str, ours: &Counts, theirs: &Counts) -> Row {
    let pair = |count: fn(&Counts) -> u64| format!("{}/{}", count(ours), count(theirs));
    let [our_cost, their_cost] = [ours, theirs].map(|c| measures::COST.format(c.weighted_cost));
    vec![
        format!("  {name}"),
        ours.instructions.to_string(),
        format!("{our_cost}/{their_cost}"),
        pair(|counts| counts.moves),
        pair(|counts| counts.spills),
        pair(|counts| counts.reloads),
        pair(|counts| counts.stack_operands),
        pair(|counts| counts.callee_saves),
    ]
}
