//! Finds a value's next use.

use super::reach::Reach;
use super::timeline::Timeline;
use crate::Error;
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
    /// By the client's block, the header of its innermost loop.
    loops: Vec<BlockId>,
    /// Each value, with the header of each loop that has one of its readers.
    read_in: BTreeSet<(VReg, BlockId)>,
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
            read_in: BTreeSet::new(),
        };
        for id in problem.blocks.ids() {
            let (block, place) =
                (Block::new(problem.blocks[id].original as usize), flow.blocks[id]);
            uses.loops[block.index()] = if place.is_header { id } else { place.enclosing };
            uses.add_readers(timeline, block);
        }
        for &(value, step) in uses.readers.keys() {
            let mut header = uses.loops[timeline.block_at(step).index()];
            while header.is_some() && uses.read_in.insert((value, header)) {
                header = flow.blocks[header].enclosing;
            }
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

    /// The first use after `step`.
    pub fn next(&self, timeline: &Timeline<'_>, value: VReg, step: usize) -> Option<NextUse> {
        let inst = self.search(timeline, value, step)?;
        let innermost = self.loops[timeline.block_at(step).index()];
        let is_after_loop = innermost.is_some() && !self.read_in.contains(&(value, innermost));
        Some(NextUse { inst, is_after_loop })
    }

    /// Breadth first. A search that runs out takes the next use in the order of the code, round the
    /// end.
    fn search(&self, timeline: &Timeline<'_>, value: VReg, step: usize) -> Option<Inst> {
        let first_in = |start, end| {
            self.readers.range((value, start)..(value, end)).next().map(|(_, &inst)| inst)
        };
        let (mut pending, mut seen) = (VecDeque::from([step]), BTreeSet::new());
        let mut reach = Reach::new(timeline);
        while let Some(start) = pending.pop_front() {
            let block = timeline.block_at(start);
            if let Some(inst) = first_in(start + 1, timeline.steps_of(block).end) {
                return Some(inst);
            }
            for &next in timeline.function.block_succs(block) {
                if !reach.enters(timeline, next) {
                    return first_in(step + 1, usize::MAX).or_else(|| first_in(0, step + 1));
                }
                let head = timeline.steps_of(next).start;
                let is_kept = !timeline.function.block_params(next).contains(&value);
                if is_kept && self.is_live(value, head) && seen.insert(head) {
                    pending.push_back(head);
                }
            }
        }
        None
    }

    fn is_live(&self, value: VReg, step: usize) -> bool {
        self.lives.range((value, 0)..=(value, step)).next_back().is_some_and(|(_, &end)| step < end)
    }
}
