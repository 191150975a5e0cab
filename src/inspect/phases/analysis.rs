//! The state after `analyse`.

use super::code::prefixed;
use super::names::{Names, list};
use crate::pipeline::Pipeline;
use crate::pipeline::analysis::next_use::distance;
use crate::pipeline::problem::{BlockId, Value};
use alloc::collections::BTreeMap;
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

/// Each block's frequency and live values, then the congruence classes of more than one value.
pub(super) fn analysed(names: &Names<'_>) -> Vec<String> {
    let Pipeline { problem, analysis, .. } = names.pipeline;
    let (live_in, mut lines) = (analysis.liveness.list(problem), Vec::new());
    for block in problem.blocks.ids() {
        let (name, flow) = (names.block(block), &analysis.flow.blocks[block]);
        let depth =
            if flow.depth > 0 { format!(", loop depth {}", flow.depth) } else { String::new() };
        let live = prefixed("; next use of ", next_uses(names, block, &live_in[block]));
        lines.push(format!("{name}: frequency {:.2}{depth}{live}", flow.frequency));
    }
    let mut classes = BTreeMap::<Value, Vec<String>>::new();
    for value in problem.values.ids() {
        classes.entry(analysis.congruence.leader(value)).or_default().push(names.value(value));
    }
    let shared = classes.into_values().filter(|members| members.len() > 1);
    lines.extend(shared.map(|members| format!("congruent: {}", members.join(", "))));
    lines
}

/// The values that are live at the head of a block, each with the ticks to its next use.
fn next_uses(names: &Names<'_>, block: BlockId, live_in: &[Value]) -> String {
    let Pipeline { problem, analysis, .. } = names.pipeline;
    let (columns, row) = (&analysis.liveness.columns, analysis.next_uses.row(block));
    let urgency = |value| row.get(columns.of(value).index()).copied().unwrap_or(0.0);
    let mut live: Vec<_> = live_in.iter().map(|&value| (value, urgency(value))).collect();
    let parameters =
        problem.blocks[block].parameters.iter().filter(|&value| problem.values[value].used);
    live.extend(parameters.map(|value| (value, analysis.next_uses.of_parameter(value))));
    live.sort_unstable_by_key(|&(value, urgency)| (distance(urgency), value));
    list(
        live.into_iter()
            .map(|(value, urgency)| format!("{} {}", names.value(value), distance(urgency))),
    )
}
