//! Takes apart the x86-64 instructions that have a byte form, and encodes that form.

use crate::unit::{PLAIN_BYTES, Register, Unit, is_high};

const REX: u8 = 0x40;
const REX_W: u8 = 8;
const REX_R: u8 = 4;
const REX_X: u8 = 2;
const REX_B: u8 = 1;
/// The DS segment prefix, which 64-bit code ignores. It fills up a shorter instruction.
const PADDING: u8 = 0x3e;
const ESCAPE: u8 = 0x0f;
/// The bits of a ModRM byte that make its r/m field a register.
const DIRECT: u8 = 0xc0;

/// With `ESCAPE` in the upper byte, if it has two.
pub(crate) type Opcode = u16;
pub(crate) const EXCHANGE: Opcode = 0x86;
pub(crate) const STORE_BYTE: Opcode = 0x88;
pub(crate) const LOAD_BYTE: Opcode = 0x8a;
pub(crate) const ZERO_EXTEND: Opcode = 0x0fb6;
const SIGN_EXTEND: Opcode = 0x0fbe;
const MOVE_CONSTANT: Opcode = 0xb8;

/// How an instruction relates to its byte form.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// It works on bytes already.
    Byte,
    /// It works on wider registers, and the low byte of its result depends on low bytes alone.
    Wide,
    /// It loads a byte, and clears the rest of the register.
    Load,
    /// It extends a byte register into the register of its reg field.
    Extend,
}

/// An instruction with a REX prefix and no other.
#[derive(Clone, Debug)]
pub(crate) struct Parts {
    pub length: usize,
    pub opcode: Opcode,
    rex: u8,
    modrm: u8,
    /// The SIB byte and the displacement.
    address: Vec<u8>,
    /// The first byte of the immediate.
    immediate: Option<u8>,
}

/// What goes into a field of the ModRM byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Name {
    Byte(Unit),
    Dword(Register),
}

impl Parts {
    /// Reads the first instruction. The result means something only for the opcodes of `byte_form`,
    /// and for `mov`.
    pub fn read(bytes: &[u8]) -> Option<Self> {
        let (rex, opcode, rest) = match bytes {
            [rex @ 0x40..=0x4f, ESCAPE, opcode, rest @ ..] => {
                (*rex, Opcode::from_be_bytes([ESCAPE, *opcode]), rest)
            }
            [rex @ 0x40..=0x4f, opcode, rest @ ..] => (*rex, Opcode::from(*opcode), rest),
            _ => return None,
        };
        let (opcode, modrm, rest) = match opcode {
            // This one has its register in the opcode.
            0xb8..=0xbf => (MOVE_CONSTANT, DIRECT | opcode as u8 & 7, rest),
            _ => (opcode, *rest.first()?, &rest[1..]),
        };
        let (address, rest) = rest.split_at_checked(address_length(modrm, rest)?)?;
        let immediate_length = match (opcode, modrm >> 3 & 7) {
            (0x80 | 0x83 | 0xc0, _) | (0xf6, 0) => 1,
            (MOVE_CONSTANT, _) => 4,
            _ => 0,
        };
        let (immediate, rest) = rest.split_at_checked(immediate_length)?;
        let (length, immediate) = (bytes.len() - rest.len(), immediate.first().copied());
        Some(Self { length, opcode, rex, modrm, address: address.into(), immediate })
    }

    /// The opcode of the byte form, if there is one.
    pub fn byte_form(&self) -> Option<(Kind, Opcode)> {
        let (opcode, is_direct) = (self.opcode, self.rm().is_some());
        let is_64_bits = self.rex & REX_W != 0;
        // Of the eight operations of arithmetic: add, or, and, sub and xor.
        let narrows = |operation| is_direct && matches!(operation, 0 | 1 | 4 | 5 | 6);
        Some(match (opcode, self.modrm >> 3 & 7) {
            (0x00..0x40, _) if opcode & 5 == 0 => (Kind::Byte, opcode),
            (0x00..0x40, _) if opcode & 5 == 1 && narrows(opcode as u8 >> 3) => {
                (Kind::Wide, opcode - 1)
            }
            // Arithmetic with a constant, test, store, shifts, not, neg and setcc.
            (0x80 | 0x84 | STORE_BYTE | 0xc0 | 0xd0 | 0x0f90..=0x0f9f, _) | (0xf6, 0 | 2 | 3) => {
                (Kind::Byte, opcode)
            }
            (0x83, operation) if narrows(operation) => (Kind::Wide, 0x80),
            (0xf7, 2 | 3) if is_direct => (Kind::Wide, 0xf6),
            (MOVE_CONSTANT, _) if !is_64_bits => (Kind::Wide, 0xc6),
            (ZERO_EXTEND, _) if !is_direct => (Kind::Load, LOAD_BYTE),
            (ZERO_EXTEND, _) => (Kind::Extend, opcode),
            (SIGN_EXTEND, _) if is_direct && !is_64_bits => (Kind::Extend, opcode),
            _ => return None,
        })
    }

    /// The register in the reg field, unless that is part of the opcode.
    pub fn reg(&self) -> Option<Register> {
        let is_register =
            matches!(self.opcode, 0x00..0x40 | 0x84..=0x8b | ZERO_EXTEND | SIGN_EXTEND);
        is_register.then(|| self.extended(self.modrm >> 3, REX_R))
    }

    /// The register in the r/m field, unless that is an address.
    pub fn rm(&self) -> Option<Register> {
        (self.modrm & DIRECT == DIRECT).then(|| self.extended(self.modrm, REX_B))
    }

    /// The registers of the address that take a REX prefix.
    pub fn extended_in_address(&self) -> impl Iterator<Item = Register> {
        let sib = self.address.first().copied().filter(|_| self.modrm & 7 == 4);
        let base = self.rm().is_none().then(|| self.extended(sib.unwrap_or(self.modrm), REX_B));
        let index = sib.map(|sib| self.extended(sib >> 3, REX_X));
        base.into_iter().chain(index).filter(|&register| register >= 8)
    }

    fn extended(&self, field: u8, bit: u8) -> Register {
        field & 7 | u8::from(self.rex & bit != 0) << 3
    }

    /// An instruction of the same length and with the same address and immediate. A field without a
    /// name stays as it is. There is none if no encoding has all those registers.
    pub fn encode(&self, opcode: Opcode, reg: Option<Name>, rm: Option<Name>) -> Option<Vec<u8>> {
        let mut rex = if rm.is_none() { self.rex & (REX_X | REX_B) } else { 0 };
        let (mut modrm, mut has_high_byte) = (self.modrm, false);
        for (name, shift, bit) in [(reg, 3, REX_R), (rm, 0, REX_B)] {
            let number = match name {
                None => continue,
                Some(Name::Dword(register)) => register,
                Some(Name::Byte(unit)) if is_high(unit) => {
                    has_high_byte = true;
                    unit / 2 + 4
                }
                Some(Name::Byte(unit)) => {
                    rex |= if unit >= PLAIN_BYTES { REX } else { 0 };
                    unit / 2
                }
            };
            rex |= if number >= 8 { bit } else { 0 };
            modrm = modrm & !(7 << shift) | (number & 7) << shift;
        }
        if has_high_byte && rex != 0 {
            return None;
        }
        let mut bytes: Vec<u8> = (rex != 0).then_some(REX | rex).into_iter().collect();
        bytes.extend(&opcode.to_be_bytes()[usize::from(opcode <= 0xff)..]);
        bytes.push(modrm);
        bytes.extend(self.address.iter().chain(&self.immediate));
        Some([vec![PADDING; self.length.checked_sub(bytes.len())?], bytes].concat())
    }
}

/// The bytes after the ModRM byte that belong to the address. One from RIP counts as unreadable,
/// since it may have a relocation.
fn address_length(modrm: u8, rest: &[u8]) -> Option<usize> {
    let has_sib = modrm & 7 == 4;
    let displacement = match modrm >> 6 {
        3 => return Some(0),
        0 if modrm & 7 == 5 => return None,
        0 if has_sib && rest.first()? & 7 == 5 => 4,
        0 => 0,
        1 => 1,
        _ => 4,
    };
    Some(usize::from(has_sib) + displacement)
}
