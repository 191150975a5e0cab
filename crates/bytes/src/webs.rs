//! Reads an allocation back as webs: the writes of one register or slot, joined by the reads that
//! they share. A web can move to another place as a whole, and the edits are copies between webs.

use crate::sets::Sets;
use crate::unit::{self, REGISTERS};
use crate::view::View;
use regalloc2::{
    Allocation, Block, Edit, Function, Inst, InstOrEdit, OperandKind, Output, ProgPoint, RegClass,
};
use std::collections::{BTreeMap, BTreeSet};

pub(crate) type Web = usize;
/// The integer registers, then the slots.
type Location = usize;

pub(crate) enum Event {
    Copy(Copy),
    Instruction(Instruction),
}

/// An edit of an integer.
pub(crate) struct Copy {
    /// Its index in the output.
    pub edit: usize,
    pub from: Web,
    pub to: Web,
    /// The webs that hold the same value just then, as far as its block tells.
    pub equals: Vec<Web>,
}

pub(crate) struct Instruction {
    pub inst: Inst,
    /// By operand; none for what is not an integer value.
    pub webs: Vec<Option<Web>>,
    /// The webs that a debug location names there.
    pub watched: Vec<Web>,
}

#[derive(Default)]
pub(crate) struct BlockWebs {
    pub events: Vec<Event>,
    pub live_out: Vec<Web>,
}

pub(crate) struct Webs {
    pub blocks: Vec<BlockWebs>,
    /// Where each is in the allocation.
    pub homes: Vec<Allocation>,
    /// Webs that have turned out to be one are in one set.
    pub sets: Sets,
}

impl Webs {
    pub fn new(function: &dyn Function, output: &Output) -> Self {
        let code = Code::new(function, output);
        let mut webs = Self { blocks: Vec::new(), homes: Vec::new(), sets: Sets::default() };
        let mut entry =
            |live: BTreeSet<Location>| live.into_iter().map(|at| (at, webs.add(at))).collect();
        let entries: Vec<BTreeMap<Location, Web>> =
            code.live_in().into_iter().map(&mut entry).collect();
        for block in (0..function.num_blocks()).map(Block::new) {
            let mut holders =
                entries[block.index()].iter().map(|(&at, &web)| (at, (web, web))).collect();
            let events = webs.walk(&code, block, &mut holders);
            let mut live_out = Vec::new();
            for (at, &web) in
                function.block_succs(block).iter().flat_map(|next| &entries[next.index()])
            {
                webs.sets.join(holders[at].0, web);
                live_out.push(web);
            }
            webs.blocks.push(BlockWebs { events, live_out });
        }
        webs
    }

    fn add(&mut self, at: Location) -> Web {
        self.homes.push(match at.checked_sub(REGISTERS) {
            Some(slot) => Allocation::stack(regalloc2::SpillSlot::new(slot)),
            None => unit::allocation(at as u8),
        });
        self.sets.add()
    }

    /// `holders` has each location's web, and the first web in the block that held its value.
    fn walk(
        &mut self,
        code: &Code<'_>,
        block: Block,
        holders: &mut BTreeMap<Location, (Web, Web)>,
    ) -> Vec<Event> {
        let mut events = Vec::new();
        for &step in &code.blocks[block.index()] {
            events.push(match step {
                Step::Copy { edit, from, to } => {
                    let (from, value) = holders[&from];
                    let equals = holders.values().filter(|holder| holder.1 == value);
                    let (equals, web) = (equals.map(|holder| holder.0).collect(), self.add(to));
                    holders.insert(to, (web, value));
                    Event::Copy(Copy { edit, from, to: web, equals })
                }
                Step::Instruction(inst) => {
                    let mut webs = vec![None; code.function.inst_operands(inst).len()];
                    for (position, at) in code.operands(inst, OperandKind::Use) {
                        webs[position] = Some(holders[&at].0);
                    }
                    let watched =
                        code.watched[inst.index()].iter().map(|at| holders[at].0).collect();
                    let mut written = BTreeMap::new();
                    for (position, at) in code.operands(inst, OperandKind::Def) {
                        let web = *written.entry(at).or_insert_with(|| self.add(at));
                        holders.insert(at, (web, web));
                        webs[position] = Some(web);
                    }
                    Event::Instruction(Instruction { inst, webs, watched })
                }
            });
        }
        events
    }
}

#[derive(Clone, Copy)]
enum Step {
    Copy { edit: usize, from: Location, to: Location },
    Instruction(Inst),
}

/// An allocated function, as reads and writes of locations.
struct Code<'a> {
    function: &'a dyn Function,
    output: &'a Output,
    blocks: Vec<Vec<Step>>,
    /// By instruction, the locations that a debugger may read.
    watched: Vec<Vec<Location>>,
}

impl<'a> Code<'a> {
    fn new(function: &'a dyn Function, output: &'a Output) -> Self {
        let mut edits = 0..;
        let mut step = |item: InstOrEdit<'_>| match item {
            InstOrEdit::Inst(inst) => Some(Step::Instruction(inst)),
            InstOrEdit::Edit(&Edit::Move { from, to }) => {
                Some(Step::Copy { edit: edits.next()?, from: location(from)?, to: location(to)? })
            }
        };
        let view = View::new(function);
        let steps =
            |block| output.block_insts_and_edits(&view, block).filter_map(&mut step).collect();
        let blocks = (0..function.num_blocks()).map(Block::new).map(steps).collect();
        let mut watched = vec![Vec::new(); function.num_insts()];
        for &(_, from, to, place) in &output.debug_locations {
            let first = from.inst().index() + usize::from(from != ProgPoint::before(from.inst()));
            for locations in watched.iter_mut().take(to.inst().index() + 1).skip(first) {
                locations.extend(location(place));
            }
        }
        Self { function, output, blocks, watched }
    }

    /// The positions and locations of the integer values that an instruction reads, or writes.
    fn operands(&self, inst: Inst, kind: OperandKind) -> impl Iterator<Item = (usize, Location)> {
        let operands = self.function.inst_operands(inst).iter().zip(self.output.inst_allocs(inst));
        operands.enumerate().filter_map(move |(position, (operand, &place))| {
            let is_value =
                operand.class() == RegClass::Int && operand.as_fixed_nonallocatable().is_none();
            Some((position, location(place).filter(|_| is_value && operand.kind() == kind)?))
        })
    }

    /// By block.
    fn live_in(&self) -> Vec<BTreeSet<Location>> {
        let mut live_in = vec![BTreeSet::new(); self.blocks.len()];
        let mut pending: BTreeSet<_> = (0..self.blocks.len()).map(Block::new).collect();
        while let Some(block) = pending.pop_last() {
            let successors = self.function.block_succs(block).iter();
            let mut live = successors.flat_map(|next| &live_in[next.index()]).copied().collect();
            self.blocks[block.index()].iter().rev().for_each(|&step| self.pass(step, &mut live));
            if live != live_in[block.index()] {
                live_in[block.index()] = live;
                pending.extend(self.function.block_preds(block));
            }
        }
        live_in
    }

    /// From what is live after a step, to what is live before it.
    fn pass(&self, step: Step, live: &mut BTreeSet<Location>) {
        match step {
            Step::Copy { from, to, .. } => {
                live.remove(&to);
                live.insert(from);
            }
            Step::Instruction(inst) => {
                for (_, at) in self.operands(inst, OperandKind::Def) {
                    live.remove(&at);
                }
                live.extend(self.operands(inst, OperandKind::Use).map(|operand| operand.1));
                live.extend(&self.watched[inst.index()]);
            }
        }
    }
}

fn location(place: Allocation) -> Option<Location> {
    place.as_stack().map(|slot| REGISTERS + slot.index()).or(unit::number(place).map(usize::from))
}
