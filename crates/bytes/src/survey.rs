//! Learns which instructions have a byte form, and the order of the blocks, from code that is emitted
//! only to be read.
//!
//! VCode shows an allocator nothing but operands. So each instruction that has a byte operand is
//! emitted with stand-ins, after a *heading*: moves of registers to themselves, which spell its number.
//! The first instruction of each block has a heading too.

use crate::encoding::{Kind, Opcode, Parts};
use crate::marker::{self, STAND_INS};
use crate::projection::instructions;
use crate::unit::{Register, allocation};
use regalloc2::{
    Block, Edit, Function, Inst, Operand, OperandConstraint, Output, PRegSet, ProgPoint, RegClass,
};
use std::collections::BTreeMap;

/// A heading is a move of RAX, and one of R8 to R15 for each octal digit. One of RCX follows the
/// instruction.
const OPENING: Register = 0;
const FIRST_DIGIT: Register = 8;
const DIGITS: usize = 8;
const CLOSING: Register = 1;

/// An instruction's byte form.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Form {
    pub kind: Kind,
    pub opcode: Opcode,
    /// The positions of the operands in the fields of the ModRM byte. Others are in the address.
    pub reg: Option<usize>,
    pub rm: Option<usize>,
}

/// What an operand is to a byte form.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Byte,
    /// The result of an extension.
    Dword,
    Address,
}

impl Form {
    /// That of an instruction whose registers, other than those of its address, are stand-ins.
    pub fn of(parts: &Parts) -> Option<Self> {
        let (kind, opcode) = parts.byte_form()?;
        let position = |field: Option<Register>| match field {
            Some(register) => marker::position_of(register).map(Some),
            None => Some(None),
        };
        Some(Self { kind, opcode, reg: position(parts.reg())?, rm: position(parts.rm())? })
    }

    /// The role of the operand that owns a stand-in.
    pub fn role(&self, owner: usize) -> Role {
        match Some(owner) {
            field if field == self.reg && self.kind == Kind::Extend => Role::Dword,
            field if field == self.reg || field == self.rm => Role::Byte,
            _ => Role::Address,
        }
    }
}

/// What a survey has learnt.
pub(crate) struct Findings {
    /// By instruction.
    pub forms: Vec<Option<Form>>,
    /// In the order of the code.
    pub blocks: Vec<Block>,
}

pub(crate) struct Survey {
    instructions: usize,
    headings: BTreeMap<Inst, Heading>,
}

#[derive(Default)]
struct Heading {
    begins: Option<Block>,
    candidate: Option<Candidate>,
}

/// An instruction that may have a byte form.
struct Candidate {
    /// For each operand, the owner of its stand-in, and whether its value is a byte.
    operands: Vec<(usize, bool)>,
}

impl Survey {
    /// Turns an allocation into the one to read. Its code is wrong, and must not run.
    pub fn new(function: &dyn Function, is_byte: &[bool], output: &mut Output) -> Self {
        let mut headings = BTreeMap::<Inst, Heading>::new();
        for block in (0..function.num_blocks()).map(Block::new) {
            headings.entry(function.block_insns(block).first()).or_default().begins = Some(block);
        }
        for inst in instructions(function) {
            if let Some(candidate) = Candidate::new(function, is_byte, inst) {
                headings.entry(inst).or_default().candidate = Some(candidate);
            }
        }
        let idle = |register| Edit::Move { from: allocation(register), to: allocation(register) };
        output.edits.clear();
        for (&inst, heading) in &headings {
            output
                .edits
                .extend(spell(inst).map(|register| (ProgPoint::before(inst), idle(register))));
            let Some(Candidate { operands }) = &heading.candidate else { continue };
            let places = &mut output.allocs[output.inst_alloc_offsets[inst.index()] as usize..];
            for (place, &(owner, _)) in places.iter_mut().zip(operands) {
                *place = allocation(STAND_INS[owner]);
            }
            output.edits.push((ProgPoint::after(inst), idle(CLOSING)));
        }
        Self { instructions: function.num_insts(), headings }
    }

    /// Every heading is in the code. So if a search finds each just once, it has found no constant
    /// that looks like one. Otherwise nothing is known.
    pub fn read(mut self, code: &[u8]) -> Option<Findings> {
        let mut findings = Findings { forms: vec![None; self.instructions], blocks: Vec::new() };
        for (inst, code) in (0..code.len()).filter_map(|start| read_heading(&code[start..])) {
            let Heading { begins, candidate } = self.headings.remove(&inst)?;
            let parts = Parts::read(code)
                .filter(|parts| code[parts.length..].starts_with(&idle_move(CLOSING)));
            findings.forms[inst.index()] =
                candidate.zip(parts).and_then(|(own, parts)| own.form(&parts));
            findings.blocks.extend(begins);
        }
        self.headings.is_empty().then_some(findings)
    }
}

impl Candidate {
    fn new(function: &dyn Function, is_byte: &[bool], inst: Inst) -> Option<Self> {
        let operands = function.inst_operands(inst);
        let is_plain = !(function.is_branch(inst) || function.is_ret(inst))
            && function.inst_clobbers(inst) == PRegSet::empty()
            && operands.len() <= STAND_INS.len()
            && operands.iter().all(|&operand| takes_any_register(operand));
        let describe = |position| {
            (marker::owner(operands, position), is_byte[operands[position].vreg().vreg()])
        };
        let operands: Vec<_> = is_plain.then(|| (0..operands.len()).map(describe).collect())?;
        operands.iter().any(|&(_, is_byte)| is_byte).then_some(Self { operands })
    }

    /// A wide instruction is narrowed only if all its values are bytes. Then its flags depend on bits
    /// that mean nothing, and so nothing can read them.
    fn form(&self, parts: &Parts) -> Option<Form> {
        let form = Form::of(parts)?;
        let address: Vec<_> = parts.extended_in_address().map(marker::position_of).collect();
        let is_in_address = |owner| address.contains(&Some(owner));
        let suits = |&(owner, is_byte): &(usize, bool)| match form.role(owner) {
            Role::Byte => {
                !is_in_address(owner) && (is_byte || !matches!(form.kind, Kind::Wide | Kind::Load))
            }
            Role::Dword => !is_byte,
            Role::Address => is_in_address(owner),
        };
        let is_owner = |field: &Option<usize>| self.operands.iter().any(|o| Some(o.0) == *field);
        let mut fields =
            [form.reg, form.rm].into_iter().filter(Option::is_some).chain(address.clone());
        (self.operands.iter().all(suits) && fields.all(|field| is_owner(&field))).then_some(form)
    }
}

/// Whether it is an integer that may be in any register.
pub(crate) fn takes_any_register(operand: Operand) -> bool {
    operand.class() == RegClass::Int
        && matches!(operand.constraint(), OperandConstraint::Reg | OperandConstraint::Reuse(_))
}

/// The registers of a heading, with the most significant digit first.
fn spell(inst: Inst) -> impl Iterator<Item = Register> {
    let digit = move |place| FIRST_DIGIT + (inst.index() >> (3 * place) & 7) as Register;
    [OPENING].into_iter().chain((0..DIGITS).rev().map(digit))
}

/// The instruction whose heading `code` begins with, and the code after that.
fn read_heading(code: &[u8]) -> Option<(Inst, &[u8])> {
    let (mut number, mut rest) = (0, code.strip_prefix(&idle_move(OPENING))?);
    for _ in 0..DIGITS {
        let read = |digit| Some((digit, rest.strip_prefix(&idle_move(FIRST_DIGIT + digit))?));
        let (digit, later) = (0..8).find_map(read)?;
        (number, rest) = (number << 3 | usize::from(digit), later);
    }
    Some((Inst::new(number), rest))
}

/// `mov register, register`: a REX prefix, the opcode and a ModRM byte.
fn idle_move(register: Register) -> [u8; 3] {
    [if register < 8 { 0x48 } else { 0x4d }, 0x89, 0xc0 | ((register & 7) * 9)]
}
