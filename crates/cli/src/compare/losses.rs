//! Lists the functions on which an allocator does worst, which the totals would hide.

use super::{FunctionFigures, InputReport, Report, measures, overhead};
use crate::allocation::Counts;
use crate::columns::{Row, align};

/// A figure of a function under the allocator with some index, if it was measured.
type Figure = fn(&FunctionFigures, usize) -> Option<f64>;

/// One order to list functions in.
struct Ranking {
    /// Stands between the two allocators in the title.
    claim: &'static str,
    heading: &'static str,
    figure: Figure,
}

const COST: Ranking = Ranking {
    claim: "costs more than",
    heading: "cost",
    figure: |function, index| Some(function.counts[index].weighted_cost),
};
const FRAME: Ranking = Ranking {
    claim: "has a larger frame than",
    heading: "frame",
    figure: |function, index| Some(function.counts[index].frame_bytes as f64),
};
const CODE: Ranking = Ranking {
    claim: "has more code than",
    heading: "code",
    figure: |function, index| function.code_bytes[index].map(|bytes| bytes as f64),
};

/// For each allocator and input, the `limit` functions that are furthest above the baseline in
/// cost, in frame and in code. If a run was counted, the most executed overhead replaces cost.
pub fn losses(report: &Report, limit: usize) -> String {
    let (mut text, rankings) = match overhead::is_counted(report) {
        true => (overhead::ranking(report, limit), &[FRAME, CODE][..]),
        false => (String::new(), &[COST, FRAME, CODE][..]),
    };
    for (allocator, _) in report.challengers() {
        for input in &report.inputs {
            text.extend(rankings.iter().filter_map(|by| by.list(report, input, allocator, limit)));
        }
    }
    text
}

impl Ranking {
    /// There is no list of a figure that the input lacks.
    fn list(
        &self,
        report: &Report,
        input: &InputReport,
        allocator: usize,
        limit: usize,
    ) -> Option<String> {
        let figures = |function| {
            let [ours, theirs] = [allocator, report.baseline].map(|at| (self.figure)(function, at));
            Some((function, ours?, theirs?))
        };
        let mut losers: Vec<_> = input.functions.iter().filter_map(figures).collect();
        if losers.is_empty() {
            return None;
        }
        losers.retain(|(_, ours, theirs)| ours > theirs);
        losers.sort_by(|first, second| (second.1 - second.2).total_cmp(&(first.1 - first.2)));
        let (label, baseline) = (&report.labels[allocator], &report.labels[report.baseline]);
        let (path, lost, all) = (&input.path, losers.len(), input.functions.len());
        let title =
            format!("\n{path}: {label} {} {baseline} in {lost} of {all} functions\n", self.claim);
        let corner = format!("  {label}/{baseline}");
        let headings = [&corner, "instructions", self.heading, "ratio"].into_iter();
        let mut rows = vec![headings.chain(PARTS.map(|part| part.0)).map(Into::into).collect()];
        rows.extend(losers.iter().take(limit).map(|&(function, ours, theirs)| {
            let counts = [allocator, report.baseline].map(|index| &function.counts[index]);
            row(&function.name, [ours, theirs], counts)
        }));
        Some(if rows.len() > 1 { title + &align(&rows) } else { title })
    }
}

type Count = fn(&Counts) -> u64;

const PARTS: [(&str, Count); 5] = [
    ("moves", |counts| counts.moves),
    ("spills", |counts| counts.spills),
    ("reloads", |counts| counts.reloads),
    ("stack-ops", |counts| counts.stack_operands),
    ("saves", |counts| counts.callee_saves),
];

/// In each pair the allocator comes first, and the baseline second.
fn row(name: &str, figures: [f64; 2], counts: [&Counts; 2]) -> Row {
    let pair = figures.map(|figure| measures::COST.format(figure)).join("/");
    let ratio =
        if figures[1] > 0.0 { format!("{:.2}", figures[0] / figures[1]) } else { "-".into() };
    let parts = PARTS.map(|(_, count)| counts.map(|own| count(own).to_string()).join("/"));
    let first = [format!("  {name}"), counts[0].instructions.to_string(), pair, ratio];
    first.into_iter().chain(parts).collect()
}
