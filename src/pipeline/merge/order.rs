//! Puts the webs in the order in which they choose their registers.
//!
//! A web that chooses late may have to be split, and the moves then cost as much as the blocks that
//! it passes. So the webs of hot code go first. Among those of like cost, the order is that of
//! `Kind`, and then that of the code.

use super::Input;
use crate::index::Table;
use crate::pipeline::analysis::magnitude;
use crate::pipeline::spill::{Origin, Position, SegmentId};
use alloc::vec::Vec;

/// Costs are told apart by this many powers of two, from the cost of code that never runs.
const LEVELS: u8 = 24;
const KINDS: u8 = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// Within one block, with a hint. It is short, so it denies others little.
    HintedLocal,
    HintedGlobal,
    Global,
    /// Within one block. Taken in order, these fill the gaps as a linear scan would.
    Local,
}

/// What is known of a web from its segments so far.
#[derive(Clone, Copy, Default)]
struct Summary {
    level: u8,
    is_global: bool,
    needs_register: bool,
}

#[derive(Default)]
pub(crate) struct Order {
    /// Every web that needs a register.
    pub webs: Vec<(SegmentId, Kind)>,
    summaries: Table<SegmentId, Summary>,
    unsorted: Vec<(u8, SegmentId, Kind)>,
}

impl Order {
    pub(super) fn compute(
        &mut self,
        input: Input<'_>,
        leaders: &Table<SegmentId, SegmentId>,
        has_hints: impl Fn(SegmentId) -> bool,
    ) {
        let Input { problem, analysis, residence, file } = input;
        let coldest = magnitude(problem.tuning.size_cost);
        let segments = residence.files[usize::from(file)].segments;
        let mut starts = [0u32; (LEVELS * KINDS) as usize + 1];
        self.summaries.reset(segments.end.index(), Summary::default());
        self.unsorted.clear();
        // Backwards, so that a web is complete when its leader is reached.
        for (id, segment) in segments.iter().zip(&residence.segments[segments]).rev() {
            let range = residence.ranges[usize::from(file)].first(id);
            let level = magnitude(analysis.flow.cost(segment.block)).saturating_sub(coldest);
            let web = &mut self.summaries[leaders[id]];
            web.level = web.level.max(level.min(LEVELS - 1));
            web.needs_register |= residence.needs_register(file, id);
            web.is_global |= segment.origin == Origin::Join
                || range.next.is_some()
                || range.end > Position::end(problem, segment.block);
            if leaders[id] == id && web.needs_register {
                let kind = match (web.is_global, has_hints(id)) {
                    (false, true) => Kind::HintedLocal,
                    (true, true) => Kind::HintedGlobal,
                    (true, false) => Kind::Global,
                    (false, false) => Kind::Local,
                };
                let key = (LEVELS - 1 - web.level) * KINDS + kind as u8;
                starts[usize::from(key) + 1] += 1;
                self.unsorted.push((key, id, kind));
            }
        }
        // A counting sort.
        (1..starts.len()).for_each(|key| starts[key] += starts[key - 1]);
        self.webs.clear();
        self.webs.resize(self.unsorted.len(), (SegmentId::NONE, Kind::Local));
        for &(key, web, kind) in self.unsorted.iter().rev() {
            self.webs[starts[usize::from(key)] as usize] = (web, kind);
            starts[usize::from(key)] += 1;
        }
    }
}
