//! The state after `analyse`.

use super::code::prefixed;
use super::names::{Names, list};
use crate::pipeline::Pipeline;
use crate::pipeline::analysis::next_use::distance;
use crate::pipeline::analysis::{Owners, columns_in};
use crate::pipeline::problem::{BlockId, Value};
use alloc::collections::BTreeMap;
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

/// Each block's frequency and live values, then the congruence classes of more than one value.
pub(super) fn analysed(names: &Names<'_>) -> Vec<String> {
    let Pipeline { problem, analysis, .. } = names.pipeline;
    let (columns, mut owners, mut lines) =
        (&analysis.liveness.columns, Owners::default(), Vec::new());
    owners.start(columns);
    for block in problem.blocks.ids() {
        owners.advance(columns, block);
        let (name, flow) = (names.block(block), &analysis.flow.blocks[block]);
        let depth =
            if flow.depth > 0 { format!(", loop depth {}", flow.depth) } else { String::new() };
        let live = prefixed("; next use of ", next_uses(names, block, &owners));
        lines.push(format!("{name}: frequency {:.2}{depth}{live}", flow.frequency));
    }
    let untracked = problem.values.ids().filter(|&value| columns.is_untracked(value));
    lines.push(prefixed("untracked: ", list(untracked.map(|value| names.value(value)))));
    let mut classes = BTreeMap::<Value, Vec<String>>::new();
    for value in problem.values.ids() {
        classes.entry(analysis.congruence.leader(value)).or_default().push(names.value(value));
    }
    let shared = classes.into_values().filter(|members| members.len() > 1);
    lines.extend(shared.map(|members| format!("congruent: {}", members.join(", "))));
    lines.retain(|line| !line.is_empty());
    lines
}

/// The values that are live at the head of a block, each with the ticks to its next use.
fn next_uses(names: &Names<'_>, block: BlockId, owners: &Owners) -> String {
    let Pipeline { problem, analysis, .. } = names.pipeline;
    let (words, row) = (analysis.liveness.live_in(block).iter(), analysis.next_uses.row(block));
    let columns = words.enumerate().flat_map(|(index, &word)| columns_in(index, word));
    let mut live: Vec<_> = columns
        .map(|column| (owners.values[column], row.get(column).copied().unwrap_or(0.0)))
        .collect();
    let parameters =
        problem.blocks[block].parameters.iter().filter(|&value| problem.values[value].used);
    live.extend(parameters.map(|value| (value, analysis.next_uses.of_parameter(value))));
    live.sort_unstable_by_key(|&(value, urgency)| (distance(urgency), value));
    list(
        live.into_iter()
            .map(|(value, urgency)| format!("{} {}", names.value(value), distance(urgency))),
    )
}
