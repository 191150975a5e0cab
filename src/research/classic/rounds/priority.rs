//! Priority-based colouring, after Chow and Hennessy (1990).
//!
//! A live range is a congruence class: values that φ-functions and ties connect. When none can be
//! simplified, the one that saves least for its size is stacked. One that then finds no register is
//! split.

use super::ranges::{Draft, Ranges};
use crate::index::Table;
use crate::machine::{NO_REGISTER, Units, span};
use crate::pipeline::problem::BlockId;
use crate::research::by_block::SegmentId;
use crate::research::classic::colour::{Conflicts, is_global, weight};
use crate::research::classic::components::components;
use crate::research::classic::units::{Subject, UnitId};
use crate::research::graph::interference::NodeId;
use crate::research::graph::select::{Colouring, simplify};
use alloc::collections::{BTreeMap, VecDeque};
use alloc::vec::Vec;

/// What a register saves at a use and at a definition, and what a load or a store costs. All three
/// are one instruction on Cranelift's targets.
const LODSAVE: f32 = 1.0;
const STRSAVE: f32 = 1.0;
const MOVCOST: f32 = 1.0;
/// Each loop is taken to run this often.
const TRIPS: f32 = 5.0;

/// One range for each congruence class.
pub(super) fn ranges(subject: Subject<'_>) -> Ranges {
    let Subject { problem, analysis, units } = subject;
    let pairs = units.all.ids().map(|unit| {
        let leader = analysis.congruence.leader(units.all[unit].value);
        [unit, units.get(problem.values[leader].block, leader)]
    });
    Ranges::new(subject, components(units.all.len(), pairs))
}

/// By the leader of each range, its weighted savings for each live unit.
fn priorities(subject: Subject<'_>, ranges: &Ranges) -> Table<UnitId, f32> {
    let (units, transfers) = (&subject.units.all, transfers(subject, ranges));
    let mut totals = Table::default();
    totals.reset(units.len(), (0.0, 0.0f32, BlockId::NONE));
    for id in units.ids().filter(|&id| !ranges.in_memory[id]) {
        let (unit, (savings, count, last)) = (&units[id], &mut totals[ranges.leaders[id]]);
        let saved = LODSAVE * unit.uses as f32 + STRSAVE * f32::from(!unit.enters)
            - MOVCOST * transfers[id].into_iter().map(f32::from).sum::<f32>();
        *savings += saved * weight(subject.analysis, unit.block, TRIPS);
        *count += f32::from(core::mem::replace(last, unit.block) != unit.block);
    }
    let mut priorities = Table::default();
    priorities.extend(totals.iter().map(|(savings, count, _)| savings / count.max(1.0)));
    priorities
}

/// Whether each unit must be loaded on entry, and whether stored on exit.
fn transfers(subject: Subject<'_>, ranges: &Ranges) -> Table<UnitId, [bool; 2]> {
    let Subject { problem, analysis, units } = subject;
    let (mut is_changed, mut transfers) = (Table::default(), Table::default());
    is_changed.reset(units.all.len(), false);
    transfers.reset(units.all.len(), [false; 2]);
    for id in units.all.ids() {
        is_changed[ranges.leaders[id]] |= !units.all[id].is_continuation(problem);
    }
    for (_, passage) in units.all_passages() {
        let ends = [passage.source, passage.target];
        let [from, to] = ends.map(|id| (!ranges.in_memory[id]).then_some(ranges.leaders[id]));
        let [source, target] = ends.map(|id| units.all[id].value);
        if from != to && analysis.congruence.are_congruent(source, target) {
            transfers[passage.target][0] = true;
            transfers[passage.source][1] |= from.is_some_and(|range| is_changed[range]);
        }
    }
    transfers
}

/// Colours the graph, and empties it. Temporaries are stacked last.
pub(super) fn colour(
    subject: Subject<'_>,
    (ranges, draft): (&Ranges, &Draft),
    conflicts: &mut Conflicts,
) -> Colouring {
    let of_range = priorities(subject, ranges);
    let mut priorities: Table<NodeId, f32> = Table::default();
    priorities.reset(conflicts.graph.nodes.len(), f32::INFINITY);
    for (&node, &unit) in conflicts.nodes.iter().zip(draft.owners.iter()) {
        if node.is_some() && !ranges.in_memory[unit] {
            priorities[node] = of_range[ranges.leaders[unit]];
        }
    }
    let mut order: Vec<_> = conflicts.graph.ids().collect();
    order.sort_by(|&one, &other| priorities[one].total_cmp(&priorities[other]));
    let (mut order, mut colouring) = (order.into_iter(), Colouring::default());
    simplify(&mut conflicts.graph, |graph| order.find(|&node| graph.is_present(node)));
    colouring.select(&mut conflicts.graph, &subject.problem.machine);
    colouring
}

/// The part of a range without a register that lies in one block.
struct LiveUnit {
    segments: Vec<SegmentId>,
    free: Units,
    begins_with_definition: bool,
}

/// Splits the ranges of the `uncoloured` segments. Returns the pieces that no register is worth giving.
pub(super) fn split(
    subject: Subject<'_>,
    (ranges, draft): (&mut Ranges, &Draft),
    (conflicts, colouring): (&Conflicts, &Colouring),
    uncoloured: &[SegmentId],
) -> Vec<UnitId> {
    if uncoloured.is_empty() {
        return Vec::new();
    }
    let mut discarded = Vec::new();
    for mut range in failed_ranges(subject, ranges, draft, uncoloured) {
        // A range within one block has no free register, or it would have been given that.
        if range.len() > 1 {
            let free = |&segment| free_registers(subject, draft, (conflicts, colouring), segment);
            for unit in range.values_mut() {
                unit.free = unit.segments.iter().map(free).fold(Units::MAX, |all, one| all & one);
            }
        }
        let mut regroup = |segments: Vec<SegmentId>| {
            let leader = draft.owners[*segments.first()?];
            segments.iter().for_each(|&segment| ranges.leaders[draft.owners[segment]] = leader);
            Some(leader)
        };
        let mut starts: Vec<_> = range.iter().filter(|pair| pair.1.free != 0).collect();
        starts.sort_by_key(|pair| !pair.1.begins_with_definition);
        for start in starts.into_iter().map(|pair| *pair.0).collect::<Vec<_>>() {
            regroup(take_piece(subject, &mut range, start));
        }
        discarded.extend(regroup(range.into_values().flat_map(|unit| unit.segments).collect()));
    }
    let priorities = priorities(subject, ranges);
    discarded.extend(priorities.ids().filter(|&range| priorities[range] < 0.0));
    discarded
}

/// The ranges of the `uncoloured` segments, block by block. No unit has a free register yet.
fn failed_ranges(
    subject: Subject<'_>,
    ranges: &Ranges,
    draft: &Draft,
    uncoloured: &[SegmentId],
) -> Vec<BTreeMap<BlockId, LiveUnit>> {
    let mut failed: BTreeMap<UnitId, BTreeMap<BlockId, LiveUnit>> = BTreeMap::new();
    failed.extend(
        uncoloured.iter().map(|&segment| (ranges.leaders[draft.owners[segment]], [].into())),
    );
    for (segment, &id) in draft.owners.ids().zip(draft.owners.iter()) {
        let range = failed.get_mut(&ranges.leaders[id]).filter(|_| !ranges.in_memory[id]);
        let (Some(range), unit) = (range, &subject.units.all[id]) else { continue };
        let first =
            LiveUnit { segments: Vec::new(), free: 0, begins_with_definition: !unit.enters };
        range.entry(unit.block).or_insert(first).segments.push(segment);
    }
    failed.into_values().collect()
}

/// Takes successors of `start` out of the range, breadth-first, while some register is free in all.
fn take_piece(
    Subject { problem, .. }: Subject<'_>,
    range: &mut BTreeMap<BlockId, LiveUnit>,
    start: BlockId,
) -> Vec<SegmentId> {
    let (mut piece, mut free, mut queue) = (Vec::new(), Units::MAX, VecDeque::from([start]));
    while let Some(block) = queue.pop_front() {
        let fits = range.get(&block).is_some_and(|unit| unit.free & free != 0);
        if let Some(unit) = fits.then(|| range.remove(&block)).flatten() {
            free &= unit.free;
            piece.extend(unit.segments);
            queue
                .extend(problem.edges[problem.blocks[block].successors].iter().map(|edge| edge.to));
        }
    }
    piece
}

/// The registers that nothing in a segment's block denies it.
fn free_registers(
    Subject { problem, .. }: Subject<'_>,
    Draft { residence, .. }: &Draft,
    (conflicts, colouring): (&Conflicts, &Colouring),
    id: SegmentId,
) -> Units {
    let segment = &residence.segments[id];
    if !conflicts.nodes[id].is_some() {
        return Units::MAX;
    }
    let used = residence.segments_of(segment.block).iter().filter_map(|other_id| {
        let other = &residence.segments[other_id];
        let register = *colouring.registers.get(conflicts.nodes[other_id].index())?;
        let meets = (is_global(problem, segment) && is_global(problem, other))
            || (segment.start < other.end && other.start < segment.end);
        (register != NO_REGISTER && other.file == segment.file && meets)
            .then(|| span(register, conflicts.palettes[other_id].width))
    });
    conflicts.palettes[id].avoiding(used.fold(0, |all, units| all | units)).allowed
}
