//! Lowers one instruction, and names its values.

use super::constraints::{delay_other_inputs, reserve, tie};
use super::{Block, BlockId, FirstUse};
use super::{Constraint, Inst, Operand, OperandId, Problem, ReservedId, Role, Value, ValueInfo};
use crate::Error;
use crate::index::Run;
use crate::machine::{ClassId, Units, units_of};
use alloc::borrow::ToOwned;
use alloc::vec::Vec;
use regalloc2::{Function, OperandConstraint, OperandKind, OperandPos};
use regalloc2::{PRegSet, RegAllocError, VReg};

const MAX_OPERANDS: usize = u16::MAX as usize;

#[derive(Default)]
pub(super) struct Operands {
    /// By vreg, the value that it names so far.
    values: Vec<Value>,
    /// By vreg; empty unless the machine is aliased.
    classes: Vec<ClassId>,
    allows_repeats: bool,
    allows_redefinition: bool,
    /// The last clobber set and its units: most calls have the same.
    clobbers: (PRegSet, [Units; 3]),
}

/// What an instruction has besides operands in any register.
#[derive(Clone, Copy)]
struct Found {
    clobbers: PRegSet,
    is_plain: bool,
    has_tie: bool,
    has_repeat: bool,
}

impl Operands {
    pub fn begin(&mut self, function: &dyn Function, classes: &[ClassId]) {
        self.values.clear();
        self.values.resize(function.num_vregs(), Value::NONE);
        classes.clone_into(&mut self.classes);
        self.allows_repeats = function.allow_multiple_vreg_defs();
        self.allows_redefinition = false;
    }

    pub fn allow_redefinition(&mut self) {
        self.allows_redefinition = true;
    }

    #[inline]
    pub fn value(&self, vreg: VReg) -> Option<Value> {
        self.values.get(vreg.vreg()).copied().filter(|value| value.is_some())
    }

    /// Makes a value of the block being lowered.
    #[inline]
    pub fn define(
        &mut self,
        vreg: VReg,
        inst: regalloc2::Inst,
        problem: &mut Problem,
    ) -> Result<Value, Error> {
        let Some(name) = self.values.get_mut(vreg.vreg()) else {
            return Err(invalid_value(vreg, inst, "is past the function's count of vregs"));
        };
        if name.is_some() && !self.allows_redefinition {
            return Err(invalid_value(vreg, inst, "is defined twice"));
        }
        let file = vreg.class() as u8;
        let class = self.classes.get(vreg.vreg()).copied().unwrap_or(ClassId::new(file.into()));
        problem.has_values[usize::from(file)] = true;
        problem.vregs.push(vreg);
        *name = problem.values.push(ValueInfo {
            block: problem.blocks.end(),
            last_block: BlockId::NONE,
            class,
            file,
            used: false,
        });
        Ok(*name)
    }

    /// The value that `inst` reads as `vreg`. Dominators are lowered first, so it exists already.
    #[inline]
    pub fn resolve(
        &self,
        vreg: VReg,
        inst: regalloc2::Inst,
        problem: &Problem,
    ) -> Result<Value, Error> {
        match self.value(vreg) {
            Some(value) if problem.vregs[value] == vreg => Ok(value),
            Some(_) => Err(invalid_value(vreg, inst, "is used with another class than its own")),
            None => Err(invalid_value(vreg, inst, "is used where it is not defined")),
        }
    }

    /// Appends an instruction to the problem, and to the block that is being lowered.
    #[inline]
    pub fn lower(
        &mut self,
        function: &dyn Function,
        inst: regalloc2::Inst,
        block: &mut Block,
        problem: &mut Problem,
    ) -> Result<(), Error> {
        let source = function.inst_operands(inst);
        if source.len() > MAX_OPERANDS {
            return Err(Error::new(
                RegAllocError::TooManyOperands,
                format_args!("instruction {} has over {MAX_OPERANDS} operands", inst.index()),
            ));
        }
        let clobbers = function.inst_clobbers(inst);
        let (start, first_def) = (problem.operands.end(), problem.values.end());
        let mut found = Found {
            clobbers,
            is_plain: clobbers == PRegSet::empty(),
            has_tie: false,
            has_repeat: false,
        };
        problem.operands.reserve(source.len());
        for &operand in source {
            if let Some(operand) = self.lower_simple_use(operand, first_def, problem) {
                append(operand, block, problem);
                continue;
            }
            let operand = self.lower_operand(operand, inst, first_def, problem)?;
            match operand.constraint {
                Constraint::Register => {}
                Constraint::Tied(_) => found.has_tie = true,
                Constraint::Any | Constraint::Stack => {
                    (found.is_plain, block.allows_slots) = (false, true)
                }
                _ => found.is_plain &= operand.role == Role::Pinned,
            }
            found.has_repeat |= operand.role == Role::Repeat;
            append(operand, block, problem);
        }
        let operands = Run::new(start, problem.operands.end());
        let lowered = self
            .constrain(operands, source, found, problem)
            .map_err(|cause| Error::unsatisfiable(inst, cause))?;
        let id = problem.insts.push(lowered);
        block.insts.end = id.next();
        block.calls += u32::from(problem.is_call(id));
        Ok(())
    }

    #[inline]
    fn constrain(
        &mut self,
        operands: Run<OperandId>,
        source: &[regalloc2::Operand],
        Found { clobbers, mut is_plain, has_tie, has_repeat }: Found,
        problem: &mut Problem,
    ) -> Result<Inst, &'static str> {
        let mut lowered = Inst { operands, reserved: ReservedId::NONE };
        if has_repeat {
            is_plain = false;
            problem.merge_repeats(operands, source)?;
        }
        let mut reused = Value::NONE;
        if has_tie {
            is_plain &= tie(problem, operands, &mut reused)?;
        }
        if has_repeat {
            problem.validate_repeats(operands)?;
        }
        if !is_plain {
            if self.clobbers.0 != clobbers && clobbers != PRegSet::empty() {
                self.clobbers = (clobbers, units_of(clobbers));
            }
            let clobbered = if self.clobbers.0 == clobbers { self.clobbers.1 } else { [0; 3] };
            let reserved = reserve(problem, lowered, clobbered)?;
            lowered.reserved = problem.reserved.push(reserved);
        }
        if has_tie {
            delay_other_inputs(problem, lowered, reused);
        }
        Ok(lowered)
    }

    /// Most operands are valid early uses of any register.
    #[inline]
    fn lower_simple_use(
        &self,
        operand: regalloc2::Operand,
        first_def: Value,
        problem: &mut Problem,
    ) -> Option<Operand> {
        let vreg = operand.vreg();
        let value = self.value(vreg).filter(|_| operand == regalloc2::Operand::reg_use(vreg))?;
        let info = problem
            .values
            .get_mut(value.index())
            .filter(|info| value < first_def && info.file == vreg.class() as u8)?;
        info.used = true;
        Some(Operand {
            value,
            role: Role::EarlyUse,
            constraint: Constraint::Register,
            file: info.file,
        })
    }

    #[inline]
    fn lower_operand(
        &mut self,
        operand: regalloc2::Operand,
        inst: regalloc2::Inst,
        first_def: Value,
        problem: &mut Problem,
    ) -> Result<Operand, Error> {
        let vreg = operand.vreg();
        let constraint = match operand.constraint() {
            OperandConstraint::Reg => Constraint::Register,
            OperandConstraint::Any => Constraint::Any,
            OperandConstraint::Stack => Constraint::Stack,
            OperandConstraint::FixedReg(register) => Constraint::Fixed(register.hw_enc() as u8),
            OperandConstraint::Reuse(input) => Constraint::Tied(input as u8),
            OperandConstraint::Limit(limit) => Constraint::Limit(limit.min(64) as u8),
        };
        let is_late = operand.pos() == OperandPos::Late;
        let (value, role) = if vreg.vreg() == VReg::MAX
            && matches!(constraint, Constraint::Fixed(_))
        {
            (Value::NONE, Role::Pinned)
        } else if operand.kind() == OperandKind::Use {
            let value = self.resolve(vreg, inst, problem)?;
            if value >= first_def {
                return Err(invalid_value(
                    vreg,
                    inst,
                    "is used by the instruction that defines it",
                ));
            }
            problem.values[value].used = true;
            (value, if is_late { Role::LateUse } else { Role::EarlyUse })
        } else if self.allows_repeats && self.value(vreg).is_some_and(|value| value >= first_def) {
            (self.resolve(vreg, inst, problem)?, Role::Repeat)
        } else {
            (
                self.define(vreg, inst, problem)?,
                if is_late { Role::LateDef } else { Role::EarlyDef },
            )
        };
        Ok(Operand { value, role, constraint, file: vreg.class() as u8 })
    }
}

/// Adds an operand to the problem, and notes it if it is the block's first use of its value.
#[inline(always)]
fn append(operand: Operand, block: &mut Block, problem: &mut Problem) {
    let current = problem.blocks.end();
    problem.operands.push(operand);
    block.files |= 1 << operand.file;
    if let Some(info) = problem.values.get_mut(operand.value.index())
        && core::mem::replace(&mut info.last_block, current) != current
        && operand.is_use()
    {
        problem.first_uses.push(FirstUse {
            value: operand.value,
            insts: block.insts.len() as u32,
            calls: block.calls,
            is_fixed: matches!(operand.constraint, Constraint::Fixed(_)),
        });
    }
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
