//! An allocated function as the proof sees it: reads and writes of places, and nothing else.

use super::graph::Graph;
use super::places::{Place, Places, TOKEN_LIMIT, Token};
use crate::machine::ClassId;
use alloc::vec::Vec;
use core::ops::Range;
use regalloc2::{Block, Inst, PRegSet};

/// What a step does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Action {
    /// Puts a token in a place.
    Write,
    /// Needs a token in a place.
    Read,
    /// Copies one place to another.
    Move,
    /// Destroys some registers.
    Clobber,
}

/// When a step of an instruction runs. This order alone keeps the operands apart: an early def over
/// an input, say, overwrites the place before it is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Time {
    EarlyDef,
    EarlyUse,
    /// Any def of a value that reuses an input's register.
    TiedDef,
    /// A fixed use that a tie delays. It may still be in a register that is clobbered or defined.
    FixedUse,
    LateDef,
    Clobber,
    LateUse,
    /// Each def is read back, so that even a dead one needs a place of its own.
    ReadBack,
    /// Between two instructions.
    Edit,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Step {
    pub action: Action,
    pub time: Time,
    /// The class of the register that is read or written.
    pub class: ClassId,
    /// What is read or written.
    pub place: Place,
    /// The token; for a move, the source place; for a clobber, an index in `Program::clobbers`.
    pub what: u32,
    /// The index of the instruction, or for a move, of the edit. The proof does not look at it.
    pub origin: u32,
}

pub(super) const NONE: u32 = u32::MAX;
/// `Places::reset` has checked that there are fewer operands than this, and fewer values.
pub(super) const UNDEFINED: u32 = TOKEN_LIMIT;

#[derive(Default)]
pub(super) struct Program {
    pub graph: Graph,
    pub places: Places,
    /// By value, the index in `Output::allocs` of its def; or else `UNDEFINED`, plus for a
    /// parameter its index in `parameters`.
    pub defs: Vec<u32>,
    pub steps: Vec<Step>,
    pub clobbers: Vec<PRegSet>,
    /// The rank of each one's block and its position there. The first stands for all other values.
    pub parameters: Vec<(u32, u32)>,
    /// For each block, what each edge into it passes, in the order of `Graph::edges_into`.
    pub arguments: Vec<Token>,
    /// By block.
    pub blocks: Vec<Extent>,
}

/// A block's share of the program.
#[derive(Clone, Default)]
pub(super) struct Extent {
    pub steps: Range<usize>,
    /// How many it has.
    pub parameters: u32,
    pub first_argument: usize,
}

impl Program {
    /// Adds the step that destroys some registers, if there are any.
    #[inline]
    pub fn add_clobber(&mut self, inst: Inst, time: Time, registers: PRegSet) {
        if registers != PRegSet::empty() {
            let (action, class, what) =
                (Action::Clobber, ClassId::new(0), self.clobbers.len() as u32);
            self.steps.push(Step { action, time, class, place: 0, what, origin: inst.0 });
            self.clobbers.push(registers);
        }
    }

    /// Replaces each step from `first` on, which stands for a whole register, by one for each part.
    pub fn cut_steps(&mut self, first: usize) {
        for step in self.steps.split_off(first) {
            let parts = &self.places.cut.parts[step.class];
            let parts = match step.action {
                Action::Read if step.time != Time::ReadBack => &parts.held[..],
                Action::Read | Action::Write => &parts.all,
                Action::Move => &parts.moved,
                Action::Clobber => &[0],
            };
            let of_part = |part| Step { place: step.place + part, what: step.what + part, ..step };
            self.steps.extend(parts.iter().map(of_part));
        }
    }

    /// For a parameter, the rank of its block and its position there. Other values rank as `NONE`.
    #[inline]
    pub fn owner(&self, token: Token) -> (u32, u32) {
        let def = self.defs[self.places.split(token).0];
        self.parameters[def.saturating_sub(UNDEFINED) as usize]
    }

    #[inline]
    pub fn steps_of(&self, block: Block) -> &[Step] {
        &self.steps[self.blocks[block.index()].steps.clone()]
    }
}
