//! Lowers one instruction, and names its values.
//!
//! Blocks come after their dominators, so a use that finds no value is an error at once. The same pass
//! notes each block's first use of each value, which is all that liveness and next uses need. This is
//! the hottest loop of the phase, and its common cases are inlined by force.

use super::constraints::{delay_other_inputs, reserve, tie, with_pinned_defs};
use super::{Block, BlockId, FirstUse, OperandId};
use super::{Constraint, Inst, Operand, Problem, ReservedId, Role, Value, ValueInfo};
use crate::Error;
use crate::index::Run;
use crate::machine::{ClassId, Units, units_of};
use alloc::borrow::ToOwned;
use alloc::vec::Vec;
use regalloc2::{Function, InstRange, OperandConstraint, OperandKind, OperandPos};
use regalloc2::{Operand as Source, PRegSet, RegAllocError, RegClass, VReg};

const MAX_OPERANDS: usize = u16::MAX as usize;

#[derive(Default)]
pub(super) struct Operands {
    /// By vreg, the value that it stands for so far.
    names: Vec<Value>,
    /// By vreg; empty unless the machine is aliased.
    classes: Vec<ClassId>,
    allows_repeats: bool,
    allows_redefinition: bool,
    /// The last clobber set and its units: those of most calls differ in few registers.
    clobbers: (PRegSet, [Units; 3]),
    current: Current,
}

/// The instruction being lowered, and what it has besides operands in any register.
#[derive(Clone, Copy, Default)]
struct Current {
    index: usize,
    /// The first value that it defines, if it defines any.
    first_def: Value,
    is_unconstrained: bool,
    has_repeat: bool,
    /// From the first tied definition to the last.
    ties: Option<Run<OperandId>>,
}

impl Operands {
    pub fn begin(&mut self, function: &dyn Function, classes: &[ClassId]) {
        self.names.clear();
        self.names.resize(function.num_vregs(), Value::NONE);
        classes.clone_into(&mut self.classes);
        self.allows_repeats = function.allow_multiple_vreg_defs();
        self.allows_redefinition = false;
    }

    pub fn allow_redefinition(&mut self) {
        self.allows_redefinition = true;
    }

    pub fn value(&self, vreg: VReg) -> Option<Value> {
        self.names.get(vreg.vreg()).copied().filter(|value| value.is_some())
    }

    /// Makes a parameter of the block being lowered.
    pub fn define_parameter(
        &mut self,
        vreg: VReg,
        inst: regalloc2::Inst,
        problem: &mut Problem,
    ) -> Result<Value, Error> {
        self.define(vreg, inst, true, problem)
    }

    #[inline(always)]
    fn define(
        &mut self,
        vreg: VReg,
        inst: regalloc2::Inst,
        is_parameter: bool,
        problem: &mut Problem,
    ) -> Result<Value, Error> {
        let Some(name) = self.names.get_mut(vreg.vreg()) else {
            return Err(invalid_value(vreg, inst, "is past the function's count of vregs"));
        };
        if name.is_some() && !self.allows_redefinition {
            return Err(invalid_value(vreg, inst, "is defined twice"));
        }
        let (file, block) = (vreg.class() as u8, problem.blocks.end());
        let class = self.classes.get(vreg.vreg()).copied().unwrap_or(ClassId::new(file.into()));
        problem.has_values[usize::from(file)] = true;
        problem.vregs.push(vreg);
        let last_block = if is_parameter { BlockId::NONE } else { block };
        *name =
            problem.values.push(ValueInfo { block, last_block, class, file, used: !is_parameter });
        Ok(*name)
    }

    /// The value that `inst` reads as `vreg`. Dominators are lowered first, so it exists already.
    #[inline(always)]
    pub fn resolve(
        &self,
        vreg: VReg,
        inst: regalloc2::Inst,
        problem: &Problem,
    ) -> Result<Value, Error> {
        let value = self.names.get(vreg.vreg()).copied().unwrap_or(Value::NONE);
        match problem.values.get(value.index()) {
            Some(info) if info.file == vreg.class() as u8 => Ok(value),
            Some(_) => Err(invalid_value(vreg, inst, "is used with another class than its own")),
            None => Err(invalid_value(vreg, inst, "is used where it is not defined")),
        }
    }

    /// Appends instructions to the problem, and to the block that is being lowered.
    #[inline(never)]
    pub fn lower(
        &mut self,
        function: &dyn Function,
        insts: InstRange,
        block: &mut Block,
        problem: &mut Problem,
    ) -> Result<(), Error> {
        for inst in insts.iter() {
            let source = function.inst_operands(inst);
            if source.len() > MAX_OPERANDS {
                return Err(too_many_operands(inst));
            }
            let (start, first_def) = (problem.operands.end(), problem.values.end());
            self.current = Current {
                index: inst.index(),
                first_def,
                is_unconstrained: true,
                ..Current::default()
            };
            for &source in source {
                self.dispatch(source, block, problem)?;
            }
            let operands = Run::new(start, problem.operands.end());
            let (clobbers, mut reserved) = (function.inst_clobbers(inst), ReservedId::NONE);
            self.current.is_unconstrained &= clobbers == PRegSet::empty();
            if !self.current.is_unconstrained | self.current.ties.is_some() {
                reserved = self
                    .constrain(operands, source, &clobbers, problem)
                    .map_err(|cause| Error::unsatisfiable(inst, cause))?;
                block.calls += u32::from(reserved.is_some() && problem.reserved[reserved].is_call);
            }
            block.insts.end = problem.insts.push(Inst { operands, reserved }).next();
        }
        Ok(())
    }

    /// Three operands in four read or write any integer register. Those two forms are passed as
    /// constants, so that each gets a copy of `lower_operand` with nothing left to decode.
    #[inline(always)]
    fn dispatch(
        &mut self,
        source: Source,
        block: &mut Block,
        problem: &mut Problem,
    ) -> Result<(), Error> {
        // Only a guess at regalloc2's encoding: a wrong one would match neither form.
        let vreg = VReg::new(source.bits() as usize & VReg::MAX, RegClass::Int);
        if source == Source::reg_use(vreg) {
            self.lower_operand(Source::reg_use(vreg), block, problem)
        } else if source == Source::reg_def(vreg) {
            self.lower_operand(Source::reg_def(vreg), block, problem)
        } else {
            self.lower_other(source, block, problem)
        }
    }

    #[inline(never)]
    fn lower_other(
        &mut self,
        source: Source,
        block: &mut Block,
        problem: &mut Problem,
    ) -> Result<(), Error> {
        self.lower_operand(source, block, problem)
    }

    #[inline(always)]
    fn lower_operand(
        &mut self,
        source: Source,
        block: &mut Block,
        problem: &mut Problem,
    ) -> Result<(), Error> {
        let (inst, first_def) = (regalloc2::Inst::new(self.current.index), self.current.first_def);
        let (vreg, is_late) = (source.vreg(), source.pos() == OperandPos::Late);
        let constraint = lower_constraint(source, problem.operands.end(), block, &mut self.current);
        let is_fixed = matches!(constraint, Constraint::Fixed(_));
        let (value, role) = if vreg.vreg() == VReg::MAX && is_fixed {
            (Value::NONE, Role::Pinned)
        } else if source.kind() == OperandKind::Use {
            let value = self.resolve(vreg, inst, problem)?;
            if value >= first_def {
                let fault = "is used by the instruction that defines it";
                return Err(invalid_value(vreg, inst, fault));
            }
            note_use(value, is_fixed, block, problem);
            (value, if is_late { Role::LateUse } else { Role::EarlyUse })
        } else if self.value(vreg).is_some_and(|value| value >= first_def) && self.allows_repeats {
            (self.current.is_unconstrained, self.current.has_repeat) = (false, true);
            (self.resolve(vreg, inst, problem)?, Role::Repeat)
        } else {
            let value = self.define(vreg, inst, false, problem)?;
            (value, if is_late { Role::LateDef } else { Role::EarlyDef })
        };
        let file = source.class() as u8;
        block.files |= 1 << file;
        problem.operands.push(Operand { value, inst: block.insts.end, role, constraint, file });
        Ok(())
    }

    /// Returns the instruction's reservations, if it has any.
    #[inline(never)]
    fn constrain(
        &mut self,
        operands: Run<OperandId>,
        source: &[Source],
        clobbers: &PRegSet,
        problem: &mut Problem,
    ) -> Result<ReservedId, &'static str> {
        let Current { mut is_unconstrained, has_repeat, mut ties, .. } = self.current;
        if has_repeat {
            problem.merge_repeats(operands, source)?;
            // A first definition may have taken over the tie of its repeat.
            ties = ties.map(|_| operands);
        }
        let (mut reused, mut reserved) = (Value::NONE, ReservedId::NONE);
        if let Some(ties) = ties {
            is_unconstrained &= tie(problem, operands, ties, &mut reused)?;
        }
        if has_repeat {
            problem.validate_repeats(operands)?;
            // The first tie in the client's order counts, though it has moved to another definition.
            let first_tied = source.iter().find_map(|def| match def.constraint() {
                OperandConstraint::Reuse(input) => problem.operands[operands].get(input),
                _ => None,
            });
            reused = first_tied.map_or(reused, |input| input.value);
        }
        if !is_unconstrained {
            let clobbers = with_pinned_defs(*clobbers, source, problem)?;
            reserved = problem.reserved.push(reserve(problem, operands, self.units_of(clobbers))?);
        }
        if ties.is_some() {
            delay_other_inputs(problem, Inst { operands, reserved }, reused);
        }
        Ok(reserved)
    }

    fn units_of(&mut self, clobbers: PRegSet) -> [Units; 3] {
        if clobbers == PRegSet::empty() {
            return [0; 3];
        }
        let (last, units) = self.clobbers;
        if last != clobbers {
            let changed = units_of((last | clobbers) & (last & clobbers).invert());
            self.clobbers = (clobbers, core::array::from_fn(|file| units[file] ^ changed[file]));
        }
        self.clobbers.1
    }
}

/// Notes what the constraint of the operand `id` means for its instruction and its block.
#[inline(always)]
fn lower_constraint(
    source: Source,
    id: OperandId,
    block: &mut Block,
    current: &mut Current,
) -> Constraint {
    let constraint = match source.constraint() {
        OperandConstraint::Reg => return Constraint::Register,
        OperandConstraint::Reuse(input) => {
            current.ties = Some(Run::new(current.ties.map_or(id, |ties| ties.start), id.next()));
            return Constraint::Tied(input as u8);
        }
        OperandConstraint::FixedReg(register) => {
            current.is_unconstrained &= source == Source::fixed_nonallocatable(register);
            return Constraint::Fixed(register.hw_enc() as u8);
        }
        OperandConstraint::Limit(limit) => Constraint::Limit(limit.min(64) as u8),
        OperandConstraint::Any => Constraint::Any,
        OperandConstraint::Stack => Constraint::Stack,
    };
    current.is_unconstrained = false;
    block.allows_slots |= matches!(constraint, Constraint::Any | Constraint::Stack);
    constraint
}

/// Records a use by the block's next instruction, if it is the block's first of its value.
#[inline(always)]
fn note_use(value: Value, is_fixed: bool, block: &Block, problem: &mut Problem) {
    let (info, current) = (&mut problem.values[value], problem.blocks.end());
    if info.last_block != current {
        (info.last_block, info.used) = (current, true);
        let (insts, calls) = (block.insts.len() as u32, block.calls);
        problem.first_uses.push(FirstUse { value, block: current, insts, calls, is_fixed });
    }
}

#[cold]
fn too_many_operands(inst: regalloc2::Inst) -> Error {
    let message = format_args!("instruction {} has over {MAX_OPERANDS} operands", inst.index());
    Error::new(RegAllocError::TooManyOperands, message)
}

#[cold]
fn invalid_value(vreg: VReg, inst: regalloc2::Inst, fault: &str) -> Error {
    let kind = RegAllocError::SSA(vreg, inst);
    if inst.is_valid() {
        Error::new(kind, format_args!("{vreg} {fault}, at instruction {}", inst.index()))
    } else {
        Error::new(kind, format_args!("the block parameter {vreg} {fault}"))
    }
}
