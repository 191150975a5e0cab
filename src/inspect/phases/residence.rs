//! The state after `spill`.

use super::code::{Notes, code};
use super::names::Names;
use crate::pipeline::Pipeline;
use crate::pipeline::problem::{BlockId, EdgeId, InstId, Value};
use crate::pipeline::spill::{Origin, SegmentId};
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

/// The code on live segments, with the loads, the stores and each edge's links.
pub(super) fn spilled(names: &Names<'_>) -> Vec<String> {
    let (Pipeline { problem, residence, .. }, mut notes) = (names.pipeline, Notes::default());
    for file in problem.files() {
        problem.blocks.ids().for_each(|block| note_entries(names, file, block, &mut notes));
        problem.edges.ids().for_each(|edge| note_links(names, file, edge, &mut notes));
    }
    // Segments are in the order of the code, so a store comes before the loads that follow it.
    for (id, segment) in residence.segments.ids().zip(residence.segments.iter()) {
        let inst = |inst: InstId| problem.original_in(segment.block, inst);
        if segment.stores {
            notes.add(inst(segment.first.next()), store(names, id));
        } else if segment.origin == Origin::Reload {
            let note = format!("{} -> {}", names.slot(segment.value), names.segment(id));
            notes.add(inst(segment.first), note);
        }
    }
    code(names, &notes, &|_, id| {
        home(names, residence.operand_segments[id], problem.operands[id].value)
    })
}

fn note_entries(names: &Names<'_>, file: u8, block: BlockId, notes: &mut Notes) {
    let Pipeline { problem, residence, .. } = names.pipeline;
    let mut entries = residence.entries[residence.entries_of(file, block)].to_vec();
    entries.sort_unstable_by_key(|entry| residence.segments[entry.segment].value);
    for entry in entries {
        notes.heads.entry(block).or_default().push(names.segment(entry.segment));
        if entry.stores {
            let first = problem.original_in(block, problem.blocks[block].insts.start);
            notes.add(first, store(names, entry.segment));
        }
    }
}

fn note_links(names: &Names<'_>, file: u8, edge: EdgeId, notes: &mut Notes) {
    let residence = &names.pipeline.residence;
    let mut links = residence.links[residence.links_of(file, edge)].to_vec();
    links.sort_unstable_by_key(|link| link.target);
    for link in links {
        let from = home(names, link.from, link.source);
        let register = link.to.is_some().then(|| names.segment(link.to));
        let targets = register.into_iter().chain(link.stores.then(|| names.slot(link.target)));
        notes.edges.entry(edge).or_default().extend(targets.map(|to| format!("{from} -> {to}")));
    }
}

fn store(names: &Names<'_>, segment: SegmentId) -> String {
    let value = names.pipeline.residence.segments[segment].value;
    format!("{} -> {}", names.segment(segment), names.slot(value))
}

/// A segment, or without one the value's slot.
fn home(names: &Names<'_>, segment: SegmentId, value: Value) -> String {
    if segment.is_some() { names.segment(segment) } else { names.slot(value) }
}
