//! Tells of the functions that did not get an allocator's usual treatment.

use super::{InputReport, Report};
use crate::allocation::Counts;

/// How many functions a line names.
const NAMED: usize = 3;

/// What an allocator did, in the words before and after "N of M functions", and how often.
struct Event(&'static str, &'static str, fn(&Counts) -> u64);

const EVENTS: [Event; 2] = [
    Event("exceeded a budget in", ", whose code may be worse for it", |counts| {
        counts.exceeded_budgets
    }),
    Event("handed", " to default", |counts| counts.handed_over),
];

/// A line for each input, allocator and event that occurred.
pub fn summary(report: &Report) -> String {
    let mut text = String::new();
    for input in &report.inputs {
        for allocator in report.labels.iter().enumerate() {
            text.extend(EVENTS.iter().filter_map(|event| line(input, allocator, event)));
        }
    }
    if text.is_empty() { text } else { format!("\n{text}") }
}

fn line(input: &InputReport, (index, label): (usize, &String), event: &Event) -> Option<String> {
    let Event(before, after, count) = event;
    let affected = input.functions.iter().filter(|function| count(&function.counts[index]) > 0);
    let (path, some, all) = (&input.path, affected.clone().count(), input.functions.len());
    let names = affected.take(NAMED).map(|function| &*function.name);
    let names = names.chain((some > NAMED).then_some("...")).collect::<Vec<_>>().join(", ");
    (some > 0)
        .then(|| format!("{path}: {label} {before} {some} of {all} functions{after}: {names}\n"))
}
