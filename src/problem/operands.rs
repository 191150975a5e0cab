//! Lowers one instruction: names its values and normalises its constraints.

use super::{Constraint, Inst, Operand, OperandId, Problem, Reserved, ReservedId, Role};
use super::{Tie, Value, ValueInfo};
use crate::Error;
use crate::index::Run;
use crate::machine::{ClassId, Units, span, units_of};
use alloc::borrow::ToOwned;
use alloc::vec::Vec;
use regalloc2::{Function, OperandConstraint, OperandKind, OperandPos};
use regalloc2::{PRegSet, RegAllocError, VReg};

const MAX_OPERANDS: usize = u16::MAX as usize;
/// As the bound of `Constraint::Overwritten`, it admits every register.
const NO_LIMIT: u8 = 64;

#[derive(Default)]
pub(super) struct Operands {
    /// By vreg, the value that it names so far.
    values: Vec<Value>,
    /// By vreg; empty unless the machine is aliased.
    classes: Vec<ClassId>,
    /// Set when an operand may be in a slot.
    pub allows_slots: bool,
    allows_repeats: bool,
    allows_redefinition: bool,
    /// The last clobber set and its units: most calls have the same.
    clobbers: (PRegSet, [Units; 3]),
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

    /// Appends an instruction to the problem. Returns whether it is a call.
    #[inline]
    pub fn lower(
        &mut self,
        function: &dyn Function,
        inst: regalloc2::Inst,
        problem: &mut Problem,
    ) -> Result<bool, Error> {
        let source = function.inst_operands(inst);
        if source.len() > MAX_OPERANDS {
            return Err(Error::new(
                RegAllocError::TooManyOperands,
                format_args!("instruction {} has over {MAX_OPERANDS} operands", inst.index()),
            ));
        }
        let clobbers = function.inst_clobbers(inst);
        let (start, first_def) = (problem.operands.end(), problem.values.end());
        let (mut is_plain, mut has_tie) = (clobbers == PRegSet::empty(), false);
        problem.operands.reserve(source.len());
        for &operand in source {
            if let Some(operand) = self.lower_simple_use(operand, first_def, problem) {
                problem.operands.push(operand);
                continue;
            }
            let operand = self.lower_operand(operand, inst, first_def, problem)?;
            match operand.constraint {
                Constraint::Register => {}
                Constraint::Tied(_) => has_tie = true,
                Constraint::Any | Constraint::Stack => {
                    (is_plain, self.allows_slots) = (false, true)
                }
                _ => is_plain &= operand.role == Role::Pinned,
            }
            is_plain &= operand.role != Role::Repeat;
            problem.operands.push(operand);
        }
        let operands = Run::new(start, problem.operands.end());
        let fail = |cause| Error::unsatisfiable(inst, cause);
        let mut lowered = Inst { operands, reserved: ReservedId::NONE };
        if !is_plain && self.allows_repeats {
            merge_repeats(&mut problem.operands[operands]).map_err(fail)?;
        }
        let mut reused = Value::NONE;
        if has_tie {
            is_plain &= tie(problem, operands, &mut reused).map_err(fail)?;
        }
        if !is_plain {
            if self.clobbers.0 != clobbers && clobbers != PRegSet::empty() {
                self.clobbers = (clobbers, units_of(clobbers));
            }
            let clobbered = if self.clobbers.0 == clobbers { self.clobbers.1 } else { [0; 3] };
            let reserved = reserve(problem, lowered, clobbered).map_err(fail)?;
            lowered.reserved = problem.reserved.push(reserved);
        }
        if has_tie {
            delay_other_inputs(problem, lowered, reused);
        }
        let id = problem.insts.push(lowered);
        Ok(problem.is_call(id))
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
            let value = self.resolve(vreg, inst, problem)?;
            if !is_late {
                let first = problem.operands.iter_mut().rfind(|o| o.value == value && o.is_def());
                first.into_iter().for_each(|first| first.role = Role::EarlyDef);
            }
            (value, Role::Repeat)
        } else {
            (
                self.define(vreg, inst, problem)?,
                if is_late { Role::LateDef } else { Role::EarlyDef },
            )
        };
        Ok(Operand { value, role, constraint, file: vreg.class() as u8 })
    }
}

/// Gives the first definition of a value the strictest constraint of its repeats.
fn merge_repeats(operands: &mut [Operand]) -> Result<(), &'static str> {
    use Constraint::{Any, Fixed, Limit, Register, Tied};
    for position in 0..operands.len() {
        let repeat = operands[position];
        if repeat.role != Role::Repeat {
            continue;
        }
        let mut needs_register = false;
        for first in operands.iter_mut().filter(|o| o.is_def() && o.value == repeat.value) {
            let before = first.constraint;
            first.constraint = match (before, repeat.constraint) {
                (one, other) if one == other => one,
                (Any, strict) | (strict, Any) => strict,
                (Register, strict @ (Fixed(_) | Limit(_) | Tied(_)))
                | (strict @ (Fixed(_) | Limit(_) | Tied(_)), Register) => strict,
                (Limit(one), Limit(other)) => Limit(one.min(other)),
                (Limit(limit), Fixed(unit)) | (Fixed(unit), Limit(limit)) if unit < limit => {
                    Fixed(unit)
                }
                _ => return Err("it defines one value under constraints that conflict"),
            };
            // The repeat keeps the demand for a register, for `is_misplaced` to test.
            needs_register |= matches!(before, Register | Limit(_));
        }
        if needs_register {
            operands[position].constraint = Register;
        }
    }
    Ok(())
}

/// Marks the inputs that definitions reuse. A definition tied to a fixed input becomes fixed
/// itself; returns whether none did. Sets `reused` to the inputs' value, if they all have one.
#[inline]
fn tie(
    problem: &mut Problem,
    run: Run<OperandId>,
    reused: &mut Value,
) -> Result<bool, &'static str> {
    let operands = &mut problem.operands[run];
    let id = |position| OperandId::new(run.start.index() + position);
    let (mut stays_plain, mut is_first) = (true, true);
    for position in 0..operands.len() {
        let def = operands[position];
        let Constraint::Tied(tied) = def.constraint else { continue };
        if def.role == Role::Repeat {
            continue;
        }
        let input = operands
            .get_mut(usize::from(tied))
            .filter(|input| def.is_def() && input.role == Role::EarlyUse && input.file == def.file)
            .ok_or("a reuse constraint must tie a definition to an early use of its class")?;
        let is_alone = core::mem::take(&mut is_first) || *reused == input.value;
        *reused = if is_alone { input.value } else { Value::NONE };
        match input.constraint {
            Constraint::Register | Constraint::Any => {
                input.constraint = Constraint::Overwritten(NO_LIMIT)
            }
            Constraint::Limit(limit) => input.constraint = Constraint::Overwritten(limit),
            fixed @ Constraint::Fixed(_) => {
                operands[position].constraint = fixed;
                stays_plain = false;
            }
            _ => return Err("a reused input is on the stack, or is reused twice"),
        }
        operands[position].role = Role::LateDef;
        if operands[position].constraint == def.constraint {
            problem.ties.push(Tie {
                inst: problem.insts.end(),
                input: id(tied.into()),
                def: id(position),
            });
        }
    }
    Ok(stays_plain)
}

/// Lowerings rely on Ion's rule that, beside a reused input, all other values are read late. A
/// fixed input whose register the instruction overwrites anyway is left early.
#[inline]
fn delay_other_inputs(problem: &mut Problem, inst: Inst, reused: Value) {
    let operands = &mut problem.operands[inst.operands];
    for operand in operands {
        let is_overwritten = matches!(operand.constraint, Constraint::Overwritten(_));
        if operand.role != Role::EarlyUse || is_overwritten || operand.value == reused {
            continue;
        }
        if let Constraint::Fixed(register) = operand.constraint {
            let class = &problem.machine.classes[problem.values[operand.value].class];
            let units = problem.machine.classes[class.touched].units(register);
            let late = &mut problem.reserved[inst.reserved].late[usize::from(operand.file)];
            if *late & units != 0 {
                continue;
            }
            *late |= units;
        }
        operand.role = Role::LateUse;
    }
}

/// Collects the units that fixed operands and clobbers claim, and rejects rival claims.
fn reserve(problem: &Problem, inst: Inst, clobbers: [Units; 3]) -> Result<Reserved, &'static str> {
    let machine = &problem.machine;
    let caller_saved = machine.files[0].preferred;
    let is_call = clobbers[0] != 0
        && (clobbers[0] & caller_saved).count_ones() * 2 >= caller_saved.count_ones();
    let mut reserved =
        Reserved { inst: problem.insts.end(), late: clobbers, is_call, ..Reserved::default() };
    let operands = &problem.operands[inst.operands];
    for (position, operand) in operands.iter().enumerate() {
        if operand.role == Role::Repeat && is_misplaced(problem, operands, operand) {
            return Err("it defines one value under constraints that conflict");
        }
        let register = match operand.constraint {
            Constraint::Fixed(register) if operand.is_use() || operand.is_def() => register,
            Constraint::Limit(limit) | Constraint::Overwritten(limit) => {
                reserved.has_limit |= limit < NO_LIMIT;
                continue;
            }
            _ => continue,
        };
        let class = &machine.classes[problem.values[operand.value].class];
        let units = span(register, machine.classes[class.touched].width);
        let file = usize::from(operand.file);
        if machine.files[file].scratch == Some(register) {
            return Err("a value is fixed to the scratch register");
        }
        let repeats = |late_only: bool| {
            operands[..position].iter().any(|other| {
                (other.value, other.constraint) == (operand.value, operand.constraint)
                    && other.is_use()
                    && (!late_only || other.role == Role::LateUse)
            })
        };
        if operand.role != Role::LateDef {
            if reserved.early[file] & units != 0 && !repeats(false) {
                return Err("two values are fixed to one register");
            }
            reserved.early[file] |= units;
        }
        if operand.role != Role::EarlyUse {
            if reserved.late[file] & units != 0 && !repeats(true) {
                return Err("a fixed definition or late use is clobbered, or shares its register");
            }
            reserved.late[file] |= units;
        }
    }
    Ok(reserved)
}

/// Whether a repeat needs a register, and shares the place of a definition that is fixed outside them.
fn is_misplaced(problem: &Problem, operands: &[Operand], repeat: &Operand) -> bool {
    let mut defs = operands.iter().filter(|def| def.is_def() && def.value == repeat.value);
    let is_free = |operand: &Operand| {
        matches!(operand.constraint, Constraint::Register | Constraint::Limit(_))
    };
    is_free(repeat) && defs.any(|def| problem.is_fixed_outside(def))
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
