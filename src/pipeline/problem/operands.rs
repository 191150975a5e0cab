//! Lowers one instruction, and names its values.

use super::constraints::{delay_other_inputs, reserve, tie};
use super::{Block, BlockId, FirstUse};
use super::{Constraint, Inst, Operand, Problem, ReservedId, Role, Value, ValueInfo};
use crate::Error;
use crate::index::Run;
use crate::machine::{ClassId, Units, units_of};
use alloc::borrow::ToOwned;
use alloc::vec::Vec;
use regalloc2::{Function, OperandConstraint, OperandKind, OperandPos};
use regalloc2::{PRegSet, RegAllocError, VReg};

const MAX_OPERANDS: usize = u16::MAX as usize;

/// What a vreg stands for so far.
#[derive(Clone, Copy)]
struct Name {
    value: Value,
    /// The vreg with the class of its definition.
    vreg: VReg,
    /// The last block with an operand that names it.
    block: BlockId,
}

#[derive(Default)]
pub(super) struct Operands {
    /// By vreg.
    names: Vec<Name>,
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
    is_plain: bool,
    has_tie: bool,
    has_repeat: bool,
}

impl Operands {
    pub fn begin(&mut self, function: &dyn Function, classes: &[ClassId]) {
        self.names.clear();
        self.names.resize(
            function.num_vregs(),
            Name { value: Value::NONE, vreg: VReg::invalid(), block: BlockId::NONE },
        );
        classes.clone_into(&mut self.classes);
        self.allows_repeats = function.allow_multiple_vreg_defs();
        self.allows_redefinition = false;
    }

    pub fn allow_redefinition(&mut self) {
        self.allows_redefinition = true;
    }

    #[inline]
    pub fn value(&self, vreg: VReg) -> Option<Value> {
        self.names.get(vreg.vreg()).map(|name| name.value).filter(|value| value.is_some())
    }

    /// Makes a parameter of the block being lowered.
    #[inline]
    pub fn define_parameter(
        &mut self,
        vreg: VReg,
        inst: regalloc2::Inst,
        problem: &mut Problem,
    ) -> Result<Value, Error> {
        self.define(vreg, inst, BlockId::NONE, problem)
    }

    #[inline(always)]
    fn define(
        &mut self,
        vreg: VReg,
        inst: regalloc2::Inst,
        named_in: BlockId,
        problem: &mut Problem,
    ) -> Result<Value, Error> {
        let Some(name) = self.names.get_mut(vreg.vreg()) else {
            return Err(invalid_value(vreg, inst, "is past the function's count of vregs"));
        };
        if name.value.is_some() && !self.allows_redefinition {
            return Err(invalid_value(vreg, inst, "is defined twice"));
        }
        let (file, block) = (vreg.class() as u8, problem.blocks.end());
        let class = self.classes.get(vreg.vreg()).copied().unwrap_or(ClassId::new(file.into()));
        problem.has_values[usize::from(file)] = true;
        problem.vregs.push(vreg);
        let value =
            problem.values.push(ValueInfo { block, last_block: block, class, file, used: false });
        *name = Name { value, vreg, block: named_in };
        Ok(value)
    }

    /// The value that `inst` reads as `vreg`. Dominators are lowered first, so it exists already.
    #[inline]
    pub fn resolve(&self, vreg: VReg, inst: regalloc2::Inst) -> Result<Value, Error> {
        match self.names.get(vreg.vreg()).filter(|name| name.value.is_some()) {
            Some(name) if name.vreg == vreg => Ok(name.value),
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
        let (source, clobbers) = (function.inst_operands(inst), function.inst_clobbers(inst));
        if source.len() > MAX_OPERANDS {
            return Err(Error::new(
                RegAllocError::TooManyOperands,
                format_args!("instruction {} has over {MAX_OPERANDS} operands", inst.index()),
            ));
        }
        let (start, first_def) = (problem.operands.end(), problem.values.end());
        let mut found =
            Found { is_plain: clobbers == PRegSet::empty(), has_tie: false, has_repeat: false };
        for &source in source {
            let operand = match self.lower_simple(source, first_def, block, problem) {
                Some(operand) => operand,
                None => {
                    self.lower_operand(source, inst, first_def, (block, &mut found), problem)?
                }
            };
            block.files |= 1 << operand.file;
            problem.operands.push(operand);
        }
        let mut lowered =
            Inst { operands: Run::new(start, problem.operands.end()), reserved: ReservedId::NONE };
        if !found.is_plain || found.has_tie || found.has_repeat {
            lowered = self
                .constrain(lowered, source, (found, clobbers), problem)
                .map_err(|cause| Error::unsatisfiable(inst, cause))?;
            block.calls +=
                u32::from(lowered.reserved.is_some() && problem.reserved[lowered.reserved].is_call);
        }
        block.insts.end = problem.insts.push(lowered).next();
        Ok(())
    }

    fn constrain(
        &mut self,
        mut lowered: Inst,
        source: &[regalloc2::Operand],
        (Found { mut is_plain, has_tie, has_repeat }, clobbers): (Found, PRegSet),
        problem: &mut Problem,
    ) -> Result<Inst, &'static str> {
        let operands = lowered.operands;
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

    /// Most operands are valid, and are early uses or late definitions of any register.
    #[inline(always)]
    fn lower_simple(
        &mut self,
        source: regalloc2::Operand,
        first_def: Value,
        block: &Block,
        problem: &mut Problem,
    ) -> Option<Operand> {
        let (vreg, current) = (source.vreg(), problem.blocks.end());
        let name = self.names.get_mut(vreg.vreg())?;
        let (value, role) = if source == regalloc2::Operand::reg_use(name.vreg)
            && name.value < first_def
        {
            note_use(name, false, block, problem);
            (name.value, Role::EarlyUse)
        } else if source == regalloc2::Operand::reg_def(vreg) && !name.value.is_some() {
            (self.define(vreg, regalloc2::Inst::invalid(), current, problem).ok()?, Role::LateDef)
        } else {
            return None;
        };
        Some(Operand {
            value,
            inst: block.insts.end,
            role,
            constraint: Constraint::Register,
            file: vreg.class() as u8,
        })
    }

    fn lower_operand(
        &mut self,
        source: regalloc2::Operand,
        inst: regalloc2::Inst,
        first_def: Value,
        (block, found): (&mut Block, &mut Found),
        problem: &mut Problem,
    ) -> Result<Operand, Error> {
        let (vreg, constraint) = (source.vreg(), lower_constraint(source.constraint()));
        let (is_late, is_fixed) =
            (source.pos() == OperandPos::Late, matches!(constraint, Constraint::Fixed(_)));
        let (value, role) = if vreg.vreg() == VReg::MAX && is_fixed {
            (Value::NONE, Role::Pinned)
        } else if source.kind() == OperandKind::Use {
            let value = self.resolve(vreg, inst)?;
            if value >= first_def {
                return Err(invalid_value(
                    vreg,
                    inst,
                    "is used by the instruction that defines it",
                ));
            }
            note_use(&mut self.names[vreg.vreg()], is_fixed, block, problem);
            (value, if is_late { Role::LateUse } else { Role::EarlyUse })
        } else if self.allows_repeats && self.value(vreg).is_some_and(|value| value >= first_def) {
            found.has_repeat = true;
            (self.resolve(vreg, inst)?, Role::Repeat)
        } else {
            let value = self.define(vreg, inst, problem.blocks.end(), problem)?;
            (value, if is_late { Role::LateDef } else { Role::EarlyDef })
        };
        match constraint {
            Constraint::Register => {}
            Constraint::Tied(_) => found.has_tie = true,
            Constraint::Any | Constraint::Stack => {
                (found.is_plain, block.allows_slots) = (false, true)
            }
            _ => found.is_plain &= role == Role::Pinned,
        }
        Ok(Operand { value, inst: block.insts.end, role, constraint, file: vreg.class() as u8 })
    }
}

#[inline]
fn lower_constraint(constraint: OperandConstraint) -> Constraint {
    match constraint {
        OperandConstraint::Reg => Constraint::Register,
        OperandConstraint::Any => Constraint::Any,
        OperandConstraint::Stack => Constraint::Stack,
        OperandConstraint::FixedReg(register) => Constraint::Fixed(register.hw_enc() as u8),
        OperandConstraint::Reuse(input) => Constraint::Tied(input as u8),
        OperandConstraint::Limit(limit) => Constraint::Limit(limit.min(64) as u8),
    }
}

/// Records a use by the block's next instruction, if it is the block's first of its value.
#[inline(always)]
fn note_use(name: &mut Name, is_fixed: bool, block: &Block, problem: &mut Problem) {
    let (value, current) = (name.value, problem.blocks.end());
    if core::mem::replace(&mut name.block, current) != current {
        let info = &mut problem.values[value];
        (info.last_block, info.used) = (current, true);
        problem.first_uses.push(FirstUse {
            value,
            insts: block.insts.len() as u32,
            calls: block.calls,
            is_fixed,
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
