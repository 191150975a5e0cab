//! Recomputes cheap values, such as constants, in place of storing and reloading them.
//!
//! regalloc2's `Edit` can only move, so Cranelift cannot use this: it is for clients of the library.
//! Mark the values in [`Marks`], call [`Allocator::allocate_rematerialising`], and emit the
//! [`Edit`]s of the result.
//!
//! [`Allocator::allocate_rematerialising`]: crate::Allocator::allocate_rematerialising

use crate::check::{Depth, Subject, check_subject};
use crate::machine::Machine;
use crate::pipeline::problem::{self, Problem, Value};
use crate::{CheckError, Error};
use alloc::format;
use alloc::vec::Vec;
use regalloc2::{
    Allocation, Block, Function, Inst, MachineEnv, Output, PReg, ProgPoint, RegAllocError,
    SpillSlot, VReg,
};

/// The results of instructions that the client can recompute, each with its cost.
///
/// It must be able to do so wherever the value is live, into any register of the value's class,
/// without reading or changing anything else that is live, condition flags included.
#[derive(Clone, Debug, Default)]
pub struct Marks {
    /// By vreg.
    pub(crate) costs: Vec<Option<u8>>,
}

impl Marks {
    /// What a load or a store costs. One simple instruction costs 1.
    pub const MEMORY_COST: u8 = problem::MEMORY_COST;

    /// Marks `value`. The lower its cost, the sooner it is evicted; 0 counts as 1.
    pub fn mark(&mut self, value: VReg, cost: u8) {
        self.costs.resize(self.costs.len().max(value.vreg() + 1), None);
        self.costs[value.vreg()] = Some(cost.max(1));
    }

    /// The cost of `value`, if it is marked.
    pub fn cost(&self, value: VReg) -> Option<u8> {
        self.costs.get(value.vreg()).copied().flatten()
    }

    pub(crate) fn validate(&self, function: &dyn Function) -> Result<(), Error> {
        let refuse = |value: VReg, cause| {
            let message = format_args!("{value} is marked for rematerialisation, but {cause}");
            Err(Error::new(RegAllocError::SSA(value, Inst::invalid()), message))
        };
        if self.costs.len() > function.num_vregs() {
            let last = VReg::new(self.costs.len() - 1, regalloc2::RegClass::Int);
            return refuse(last, "the function has no such value");
        }
        let blocks = (0..function.num_blocks()).map(Block::new);
        let mut parameters = blocks.flat_map(|block| function.block_params(block));
        let marked = parameters.find(|&&value| self.cost(value).is_some());
        marked.map_or(Ok(()), |&value| refuse(value, "it is a block parameter"))
    }
}

/// An instruction that the allocator inserts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Edit {
    /// regalloc2's move.
    Move {
        /// The source.
        from: Allocation,
        /// The destination.
        to: Allocation,
    },
    /// Computes a marked value anew.
    Rematerialise {
        /// The value.
        value: VReg,
        /// The register that receives it.
        to: PReg,
    },
}

/// An allocation whose edits may rematerialise.
#[derive(Clone, Debug, Default)]
pub struct Rematerialised {
    pub(crate) output: Output,
    edits: Vec<(ProgPoint, Edit)>,
}

impl Rematerialised {
    /// An allocation made elsewhere, to be checked. `edits` take the place of those of `output`.
    pub fn new(output: Output, edits: Vec<(ProgPoint, Edit)>) -> Self {
        Self { output: Output { edits: Vec::new(), ..output }, edits }
    }

    /// The operands' places, the slots and the debug locations. Its own list of edits is empty.
    pub fn output(&self) -> &Output {
        &self.output
    }

    /// All edits, in the order in which they must run.
    pub fn edits(&self) -> &[(ProgPoint, Edit)] {
        &self.edits
    }

    /// Checks it as [`check_debug_locations`](crate::check_debug_locations) does, and that each
    /// rematerialisation is of a marked value, into a register of its class, and gives every reader
    /// the value that it names.
    pub fn check(
        &self,
        function: &dyn Function,
        env: &MachineEnv,
        marks: &Marks,
    ) -> Result<(), CheckError> {
        self.judge(function, &Machine::of(env, function), marks, |subject| {
            check_subject(subject, Depth::DebugLocations)
        })
    }

    /// Puts it in the form that the verifier takes, and asks for a `verdict` on that.
    pub(crate) fn judge<T>(
        &self,
        function: &dyn Function,
        machine: &Machine,
        marks: &Marks,
        verdict: impl FnOnce(&Subject) -> Result<T, CheckError>,
    ) -> Result<T, CheckError> {
        let (mut output, mut values) = (self.output.clone(), Vec::new());
        for (index, &(point, edit)) in self.edits.iter().enumerate() {
            let (from, to, value) = match edit {
                Edit::Move { from, to } => (from, to, None),
                Edit::Rematerialise { value, to } => {
                    (Allocation::reg(to), Allocation::reg(to), Some(value))
                }
            };
            if let Some(value) = value.filter(|&value| marks.cost(value).is_none()) {
                let edit = format!("edit {index}");
                let cause = format_args!("it rematerialises {value}, which is not marked");
                return Err(CheckError::at(point.inst(), edit, cause));
            }
            output.edits.push((point, regalloc2::Edit::Move { from, to }));
            values.push(value);
        }
        verdict(&Subject { recomputed: &values, ..Subject::new(function, machine, &output) })
    }

    /// Takes the edits out of the output, and the phantom slots out of everything.
    pub(crate) fn remove_phantoms(&mut self, problem: &Problem) {
        let phantoms = problem.recomputed.phantom_slots as usize;
        let is_phantom = |place: Allocation| place.is_stack() && place.index() < phantoms;
        let real = |place: Allocation| match place.as_stack() {
            Some(slot) => Allocation::stack(SpillSlot::new(slot.index() - phantoms)),
            None => place,
        };
        let output = &mut self.output;
        self.edits.clear();
        for (point, regalloc2::Edit::Move { from, to }) in output.edits.drain(..) {
            if let Some(to) = to.as_reg().filter(|_| is_phantom(from)) {
                let value = problem.vregs[Value::new(from.index())];
                self.edits.push((point, Edit::Rematerialise { value, to }));
            } else if !is_phantom(to) {
                self.edits.push((point, Edit::Move { from: real(from), to: real(to) }));
            }
        }
        output.allocs.iter_mut().for_each(|place| *place = real(*place));
        output.num_spillslots -= phantoms;
    }
}
