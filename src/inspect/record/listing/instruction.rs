//! Reads the line of one instruction.

use super::allocation::place;
use super::scope::Scope;
use crate::machine::bank::names::Extent;
use crate::syntax::{Line, Result};
use alloc::vec::Vec;
use regalloc2::OperandConstraint::{Any, FixedReg, Limit, Reg, Reuse, Stack};
use regalloc2::{Allocation, Block, Operand, OperandKind, OperandPos, PReg, PRegSet, VReg};

/// An `Operand` has five bits for the input that it reuses.
const LAST_REUSABLE: usize = 31;

#[derive(Default)]
pub(super) struct Instruction<'a> {
    pub operation: &'a str,
    pub operands: Vec<Operand>,
    /// One for each operand.
    pub places: Vec<Allocation>,
    pub clobbers: PRegSet,
    /// A branch's targets, each with its arguments.
    pub edges: Option<Vec<(Block, Vec<VReg>)>>,
}

impl<'a> Instruction<'a> {
    pub fn read(scope: &Scope, line: &mut Line<'a>) -> Result<Self> {
        let mut instruction = Self::default();
        // A printed listing numbers its instructions, for the reader alone.
        if line.peek().is_some_and(|token| token.bytes().all(|byte| byte.is_ascii_digit())) {
            line.next();
        }
        if line.clone().any(|token| token == "=") {
            instruction.read_operands(scope, line, OperandKind::Def)?;
            line.expect("=")?;
        }
        instruction.operation = line.word("the name of an operation")?;
        if !matches!(line.peek(), None | Some("clobbers" | "->")) {
            instruction.read_operands(scope, line, OperandKind::Use)?;
        }
        if line.eat("clobbers") {
            instruction.clobbers =
                scope.bank.read_registers(line)?.into_iter().flat_map(Extent::set).collect();
        }
        if line.eat("->") {
            let edges = instruction.edges.insert(Vec::new());
            while if edges.is_empty() { line.peek().is_some() } else { line.eat(",") } {
                edges.push((scope.block(line)?, scope.values(line)?));
            }
        }
        Ok(instruction)
    }

    fn read_operands(&mut self, scope: &Scope, line: &mut Line, kind: OperandKind) -> Result<()> {
        loop {
            self.operands.push(operand(scope, line, kind)?);
            self.places.push(if line.eat("@") {
                place(scope.bank, line)?
            } else {
                Allocation::none()
            });
            if !line.eat(",") {
                return Ok(());
            }
        }
    }
}

fn operand(scope: &Scope, line: &mut Line, kind: OperandKind) -> Result<Operand> {
    let is_marked = line.eat("def");
    if line.eat("pinned") {
        return pinned(scope, line, is_marked);
    }
    let kind = if is_marked { OperandKind::Def } else { kind };
    let value = scope.value(line)?;
    let is_late = line.eat("late") || !line.eat("early") && kind == OperandKind::Def;
    let constraint = if line.eat("any") {
        Any
    } else if line.eat("stack") {
        Stack
    } else if line.eat("in") {
        FixedReg(fixed_register(scope, line, value)?)
    } else if line.eat("below") {
        Limit(line.power_of_two("a limit", PReg::MAX + 1)?)
    } else if line.eat("reuse") {
        Reuse(line.number("the position of an input", LAST_REUSABLE)?)
    } else {
        Reg
    };
    Ok(Operand::new(
        value,
        constraint,
        kind,
        if is_late { OperandPos::Late } else { OperandPos::Early },
    ))
}

/// A pinned operand is a def only if it is marked as one, on whichever side of `=` it stands.
fn pinned(scope: &Scope, line: &mut Line, is_def: bool) -> Result<Operand> {
    let register = line.read("a register of the bank", |name| scope.bank.register(name))?;
    let read = Operand::fixed_nonallocatable(register);
    if !is_def {
        return Ok(read);
    }
    let position = if line.eat("early") { OperandPos::Early } else { OperandPos::Late };
    Ok(Operand::new(read.vreg(), read.constraint(), OperandKind::Def, position))
}

fn fixed_register(scope: &Scope, line: &mut Line, value: VReg) -> Result<PReg> {
    let bank = scope.bank;
    let (name, extent) =
        line.read("a register of the bank", |name| Some((name, bank.extent(name)?)))?;
    let class = bank.touched(scope.classes[value.vreg()]);
    let is_as_wide = usize::from(extent.width) == bank.width(class);
    if extent.start().class() != value.class()
        || !is_as_wide && Extent::of_unit_name(name).is_none()
    {
        return line
            .fail(format_args!("{name} is not a register of class {}", bank.class_name(class)));
    }
    Ok(extent.start())
}
