//! Lowers one instruction, and names its values.

use super::constraints::{delay_other_inputs, reserve, tie};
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
    /// The last clobber set and its units: most calls have the same.
    clobbers: (PRegSet, [Units; 3]),
}

/// The instruction being lowered, and what it has besides operands in any register.
struct Found {
    inst: regalloc2::Inst,
    /// The first value that it defines, if it defines any.
    first_def: Value,
    is_plain: bool,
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

    #[inline]
    pub fn value(&self, vreg: VReg) -> Option<Value> {
        self.names.get(vreg.vreg()).copied().filter(|value| value.is_some())
    }

    /// Makes a parameter of the block being lowered.
    #[inline]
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
            let mut found =
                Found { inst, first_def, is_plain: true, has_repeat: false, ties: None };
            for &source in source {
                // Most operands have one of two forms, and each of those gets code of its own.
                let vreg = VReg::new(source.bits() as usize & VReg::MAX, RegClass::Int);
                let (read, written) = (Source::reg_use(vreg), Source::reg_def(vreg));
                if source == read {
                    self.lower_operand(read, &mut found, block, problem)?;
                } else if source == written {
                    self.lower_operand(written, &mut found, block, problem)?;
                } else {
                    self.lower_rare_operand(source, &mut found, block, problem)?;
                }
            }
            let operands = Run::new(start, problem.operands.end());
            let clobbers = function.inst_clobbers(inst);
            let mut reserved = ReservedId::NONE;
            found.is_plain &= clobbers == PRegSet::empty();
            if !found.is_plain | found.ties.is_some() {
                reserved = self
                    .constrain(operands, source, (&found, &clobbers), block, problem)
                    .map_err(|cause| Error::unsatisfiable(inst, cause))?;
            }
            block.insts.end = problem.insts.push(Inst { operands, reserved }).next();
        }
        Ok(())
    }

    #[inline(never)]
    fn lower_rare_operand(
        &mut self,
        source: Source,
        found: &mut Found,
        block: &mut Block,
        problem: &mut Problem,
    ) -> Result<(), Error> {
        self.lower_operand(source, found, block, problem)
    }

    #[inline(always)]
    fn lower_operand(
        &mut self,
        source: Source,
        found: &mut Found,
        block: &mut Block,
        problem: &mut Problem,
    ) -> Result<(), Error> {
        let Found { inst, first_def, .. } = *found;
        let (vreg, is_late) = (source.vreg(), source.pos() == OperandPos::Late);
        let constraint = lower_constraint(source, problem.operands.end(), block, found);
        let is_fixed = matches!(constraint, Constraint::Fixed(_));
        let (value, role) = if vreg.vreg() == VReg::MAX && is_fixed {
            (Value::NONE, Role::Pinned)
        } else if source.kind() == OperandKind::Use {
            let value = self.resolve(vreg, inst, problem)?;
            if value >= first_def {
                return Err(invalid_value(
                    vreg,
                    inst,
                    "is used by the instruction that defines it",
                ));
            }
            note_use(value, is_fixed, block, problem);
            (value, if is_late { Role::LateUse } else { Role::EarlyUse })
        } else if self.allows_repeats && self.value(vreg).is_some_and(|value| value >= first_def) {
            (found.is_plain, found.has_repeat) = (false, true);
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
        (found, clobbers): (&Found, &PRegSet),
        block: &mut Block,
        problem: &mut Problem,
    ) -> Result<ReservedId, &'static str> {
        let Found { mut is_plain, has_repeat, mut ties, .. } = *found;
        if has_repeat {
            problem.merge_repeats(operands, source)?;
            // A first definition may have taken over the tie of its repeat.
            ties = ties.map(|_| operands);
        }
        let (mut reused, mut id) = (Value::NONE, ReservedId::NONE);
        if let Some(ties) = ties {
            is_plain &= tie(problem, operands, ties, &mut reused)?;
        }
        if has_repeat {
            problem.validate_repeats(operands)?;
        }
        if !is_plain {
            let reserved = reserve(problem, operands, self.units_of(clobbers))?;
            block.calls += u32::from(reserved.is_call);
            id = problem.reserved.push(reserved);
        }
        if ties.is_some() {
            delay_other_inputs(problem, Inst { operands, reserved: id }, reused);
        }
        Ok(id)
    }

    fn units_of(&mut self, clobbers: &PRegSet) -> [Units; 3] {
        if *clobbers == PRegSet::empty() {
            return [0; 3];
        }
        if self.clobbers.0 != *clobbers {
            self.clobbers = (*clobbers, units_of(*clobbers));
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
    found: &mut Found,
) -> Constraint {
    let constraint = match source.constraint() {
        OperandConstraint::Reg => return Constraint::Register,
        OperandConstraint::Reuse(input) => {
            found.ties = Some(Run::new(found.ties.map_or(id, |ties| ties.start), id.next()));
            return Constraint::Tied(input as u8);
        }
        OperandConstraint::FixedReg(register) => {
            found.is_plain &= source.vreg().vreg() == VReg::MAX;
            return Constraint::Fixed(register.hw_enc() as u8);
        }
        OperandConstraint::Limit(limit) => Constraint::Limit(limit.min(64) as u8),
        OperandConstraint::Any => Constraint::Any,
        OperandConstraint::Stack => Constraint::Stack,
    };
    found.is_plain = false;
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
