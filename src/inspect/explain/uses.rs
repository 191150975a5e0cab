//! Finds a value's next use.

use super::timeline::Timeline;
use crate::Error;
use crate::index::Table;
use crate::pipeline::analysis::Flow;
use crate::pipeline::problem::{BlockId, Lowering, Problem};
use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use alloc::vec;
use alloc::vec::Vec;
use regalloc2::{Block, Function, Inst, OperandKind, VReg};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct NextUse {
    pub inst: Inst,
    pub is_after_loop: bool,
}

pub(super) struct Uses {
    /// By value and step, the instructions that read a value or pass it to a block.
    readers: BTreeMap<(VReg, usize), Inst>,
    /// When each value is live, as [`Timeline::presence`] gives it.
    lives: BTreeMap<(VReg, usize), usize>,
    /// By the client's block, the header of its innermost loop; and by header, that of the next.
    loops: Vec<BlockId>,
    outer_loops: Table<BlockId, BlockId>,
}

impl Uses {
    pub fn new(timeline: &Timeline<'_>) -> Result<Self, Error> {
        let function = timeline.function;
        let mut problem = Problem::default();
        problem.machine.clone_from(timeline.machine);
        Lowering::keeping_blocks().run(function, &timeline.classes, &mut problem)?;
        let mut flow = Flow::default();
        flow.compute(&problem);
        let mut uses = Self {
            readers: BTreeMap::new(),
            lives: timeline.presence(|_| true),
            loops: vec![BlockId::NONE; function.num_blocks()],
            outer_loops: Table::default(),
        };
        for id in problem.blocks.ids() {
            let (block, place) =
                (Block::new(problem.blocks[id].original as usize), flow.blocks[id]);
            uses.loops[block.index()] = if place.is_header { id } else { place.enclosing };
            uses.outer_loops.push(place.enclosing);
            uses.add_readers(timeline, block);
        }
        Ok(uses)
    }

    fn add_readers(&mut self, timeline: &Timeline<'_>, block: Block) {
        let insts = timeline.function.block_insns(block);
        let inputs = insts.iter().flat_map(|inst| {
            timeline.operands(inst, OperandKind::Use).map(move |(input, _)| (input.vreg(), inst))
        });
        let edges = 0..timeline.function.block_succs(block).len();
        let arguments = edges.flat_map(|edge| timeline.bindings(block, edge));
        let all = inputs.chain(arguments.map(|(_, argument)| (argument, insts.last())));
        self.readers.extend(all.map(|(value, inst)| ((value, timeline.step_of(inst)), inst)));
    }

    /// The first use after `step`, searching breadth first.
    pub fn next(&self, timeline: &Timeline<'_>, value: VReg, step: usize) -> Option<NextUse> {
        let (mut pending, mut seen) = (VecDeque::from([step]), BTreeSet::new());
        while let Some(start) = pending.pop_front() {
            let block = timeline.block_at(start);
            let mut later =
                self.readers.range((value, start + 1)..(value, timeline.steps_of(block).end));
            if let Some((_, &inst)) = later.next() {
                return Some(NextUse {
                    inst,
                    is_after_loop: self.idles_in_loop(timeline, value, step),
                });
            }
            let successors = timeline.function.block_succs(block).iter();
            let keep =
                successors.filter(|&&next| !timeline.function.block_params(next).contains(&value));
            let heads = keep.map(|&next| timeline.steps_of(next).start);
            pending.extend(heads.filter(|&head| self.is_live(value, head) && seen.insert(head)));
        }
        None
    }

    fn is_live(&self, value: VReg, step: usize) -> bool {
        self.lives.range((value, 0)..=(value, step)).next_back().is_some_and(|(_, &end)| step < end)
    }

    fn idles_in_loop(&self, timeline: &Timeline<'_>, value: VReg, step: usize) -> bool {
        let loop_at =
            |step| Some(self.loops[timeline.block_at(step).index()]).filter(|id| id.is_some());
        let Some(header) = loop_at(step) else { return false };
        let outer = |&inner: &BlockId| Some(self.outer_loops[inner]).filter(|id| id.is_some());
        let mut readers = self.readers.range((value, 0)..(value, usize::MAX));
        !readers
            .any(|(key, _)| core::iter::successors(loop_at(key.1), outer).any(|id| id == header))
    }
}
