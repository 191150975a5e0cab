//! Normalises one instruction's constraints, and rejects those that contradict each other.
//!
//! A tie makes its input `Overwritten` and the other inputs late, and fixed operands and clobbers
//! become a `Reserved`. Later phases can then test an instruction by counting.

use super::{Constraint, Inst, OperandId, Problem, Reserved, Role, Tie, Value};
use crate::index::Run;
use crate::machine::{Units, span};
use core::hint::select_unpredictable;
use regalloc2::{Operand as Source, OperandKind, OperandPos, PRegSet};

/// As the bound of `Constraint::Overwritten`, it admits every register.
const NO_LIMIT: u8 = 64;

/// Marks the inputs that definitions among `defs` reuse. One tied to a fixed input becomes fixed
/// itself; returns whether none did. Sets `reused` to the first one's value.
pub(super) fn tie(
    problem: &mut Problem,
    run: Run<OperandId>,
    defs: Run<OperandId>,
    reused: &mut Value,
) -> Result<bool, &'static str> {
    let operands = &mut problem.operands[run];
    let id = |position| OperandId::new(run.start.index() + position);
    let mut stays_unconstrained = true;
    for position in defs.iter().map(|def| def.index() - run.start.index()) {
        let def = operands[position];
        let Constraint::Tied(tied) = def.constraint else { continue };
        if def.role == Role::Repeat {
            continue;
        }
        let input = operands
            .get_mut(usize::from(tied))
            .filter(|input| def.is_def() && input.role == Role::EarlyUse && input.file == def.file)
            .ok_or("a reuse constraint must tie a definition to an early use of its class")?;
        *reused = if reused.is_some() { *reused } else { input.value };
        match input.constraint {
            Constraint::Register | Constraint::Any => {
                input.constraint = Constraint::Overwritten(NO_LIMIT)
            }
            Constraint::Limit(limit) => input.constraint = Constraint::Overwritten(limit),
            fixed @ Constraint::Fixed(_) => {
                operands[position].constraint = fixed;
                stays_unconstrained = false;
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
    Ok(stays_unconstrained)
}

/// Lowerings rely on Ion's rule that all values but the first reused one are read late. A fixed
/// input whose register the instruction overwrites anyway is left early.
pub(super) fn delay_other_inputs(problem: &mut Problem, inst: Inst, reused: Value) {
    let operands = &mut problem.operands[inst.operands];
    for operand in operands {
        let is_overwritten = matches!(operand.constraint, Constraint::Overwritten(_));
        let mut is_delayed =
            (operand.role == Role::EarlyUse) & !is_overwritten & (operand.value != reused);
        if let Constraint::Fixed(register) = operand.constraint
            && is_delayed
        {
            let class = &problem.machine.classes[problem.values[operand.value].class];
            let units = problem.machine.classes[class.touched].units(register);
            let late = &mut problem.reserved[inst.reserved].late[usize::from(operand.file)];
            is_delayed = *late & units == 0;
            *late |= if is_delayed { units } else { 0 };
        }
        operand.role = select_unpredictable(is_delayed, Role::LateUse, operand.role);
    }
}

/// A pinned definition destroys its register, as a clobber does.
pub(super) fn with_pinned_defs(
    mut clobbers: PRegSet,
    source: &[Source],
    problem: &Problem,
) -> Result<PRegSet, &'static str> {
    for def in source.iter().filter(|operand| operand.kind() == OperandKind::Def) {
        let Some(register) = def.as_fixed_nonallocatable() else { continue };
        let allocatable = problem.machine.files[register.class() as usize].allocatable;
        if def.pos() == OperandPos::Early && allocatable >> register.hw_enc() & 1 != 0 {
            return Err("an early pinned definition names an allocatable register");
        }
        clobbers.add(register);
    }
    Ok(clobbers)
}

/// Collects the units that fixed operands and clobbers claim, and rejects rival claims.
pub(super) fn reserve(
    problem: &Problem,
    operands: Run<OperandId>,
    clobbers: [Units; 3],
) -> Result<Reserved, &'static str> {
    let machine = &problem.machine;
    let caller_saved = machine.files[0].preferred;
    let is_call = clobbers[0] != 0
        && (clobbers[0] & caller_saved).count_ones() * 2 >= caller_saved.count_ones();
    let mut reserved =
        Reserved { inst: problem.insts.end(), late: clobbers, is_call, ..Reserved::default() };
    let operands = &problem.operands[operands];
    for (position, operand) in operands.iter().enumerate() {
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
        // From the nearest back, so that many reads of one register take linear time.
        let repeats = |late_only: bool| {
            operands[..position].iter().rev().any(|other| {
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
