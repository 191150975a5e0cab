//! Executed overhead as text.

use super::measures::OVERHEAD;
use super::{FunctionFigures, InputReport, Report};
use crate::allocation::Executed;
use crate::columns::{Row, align};

/// An allocator's overhead for each 100 instructions, part by part.
pub type Shares = [f64; Executed::PARTS.len()];

/// Whether the inputs' runs were counted.
pub fn is_counted(report: &Report) -> bool {
    mean_shares(report, 0).is_some()
}

/// Those of one input, if it was counted.
pub fn shares(input: &InputReport, allocator: usize) -> Option<Shares> {
    let executed = input.figures[allocator].counts.executed?;
    Some(executed.parts().map(|part| executed.per_hundred(part)))
}

/// The arithmetic mean over the inputs.
pub fn mean_shares(report: &Report, allocator: usize) -> Option<Shares> {
    let all = report.inputs.iter().map(|input| shares(input, allocator));
    let all = all.collect::<Option<Vec<_>>>().filter(|all| !all.is_empty())?;
    let mean = |part: usize| all.iter().map(|own| own[part]).sum::<f64>() / all.len() as f64;
    Some(std::array::from_fn(mean))
}

/// The overhead of every allocator on every input, or nothing if none was counted.
pub fn summary(report: &Report) -> String {
    if !is_counted(report) {
        return String::new();
    }
    let over = format!("over {}", report.labels[report.baseline]);
    let headings = [""].into_iter().chain(Executed::PARTS).chain(["overhead", &over]);
    let mut rows = vec![headings.map(Into::into).collect()];
    for input in &report.inputs {
        let instructions = input.figures[0].counts.executed.unwrap_or_default().instructions;
        rows.push(vec![format!("{}: {instructions} instructions executed", input.path)]);
        rows.extend(report.labels.iter().enumerate().filter_map(|(index, label)| {
            Some(row(label, shares(input, index)?, OVERHEAD.ratio(report, input, index)?.median))
        }));
    }
    if report.inputs.len() > 1 {
        rows.push(vec!["mean, and geometric mean of the ratios".into()]);
        rows.extend(report.labels.iter().enumerate().filter_map(|(index, label)| {
            Some(row(label, mean_shares(report, index)?, OVERHEAD.mean_ratio(report, index)?))
        }));
    }
    format!("\nexecuted overhead, for each 100 instructions\n{}", align(&rows))
}

fn row(label: &str, shares: Shares, ratio: f64) -> Row {
    let cells = shares.into_iter().chain([shares.iter().sum()]).map(|share| format!("{share:.2}"));
    [format!("  {label}")].into_iter().chain(cells).chain([format!("{ratio:.3}")]).collect()
}

/// For each allocator and input, the `limit` functions with the most overhead, beside the baseline's.
pub fn ranking(report: &Report, limit: usize) -> String {
    let mut allocators: Vec<_> = report.challengers().map(|(index, _)| index).collect();
    allocators.extend(allocators.is_empty().then_some(report.baseline));
    let tables = allocators.into_iter().flat_map(|allocator| {
        report.inputs.iter().map(move |input| rank(report, input, allocator, limit))
    });
    tables.collect()
}

fn rank(report: &Report, input: &InputReport, allocator: usize, limit: usize) -> String {
    let both = |function: &FunctionFigures| {
        [allocator, report.baseline]
            .map(|index| function.counts[index].executed.unwrap_or_default())
    };
    let mut ran: Vec<_> = input.functions.iter().map(|f| (&f.name, both(f))).collect();
    ran.retain(|(_, [ours, _])| ours.instructions > 0);
    ran.sort_by_key(|(_, [ours, _])| std::cmp::Reverse(ours.overhead()));
    let (label, baseline) = (&report.labels[allocator], &report.labels[report.baseline]);
    let title = format!("  {label}/{baseline}");
    let headings = [&title, "instructions", "overhead"].into_iter().chain(Executed::PARTS);
    let mut rows = vec![headings.map(Into::into).collect()];
    rows.extend(ran.iter().take(limit).map(|(name, both)| function_row(name, both)));
    let (path, count, all) = (&input.path, ran.len(), input.functions.len());
    format!(
        "\n{path}: {count} of {all} functions ran; by executed overhead under {label}\n{}",
        align(&rows)
    )
}

fn function_row(name: &str, [ours, theirs]: &[Executed; 2]) -> Row {
    let show = |count: u64| OVERHEAD.format(count as f64);
    let parts = ours.parts().into_iter().zip(theirs.parts());
    let pairs = [(ours.overhead(), theirs.overhead())].into_iter().chain(parts);
    let pairs = pairs.map(|(ours, theirs)| format!("{}/{}", show(ours), show(theirs)));
    [format!("  {name}"), show(ours.instructions)].into_iter().chain(pairs).collect()
}
