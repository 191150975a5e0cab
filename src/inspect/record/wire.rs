//! The numbers and lists that the binary form is made of.

use alloc::vec::Vec;
use core::fmt;

/// Why bytes are not a recording of problems.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DecodeError(pub(super) Cause);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Cause {
    Magic,
    Version(u8),
    Checksum,
    Field { what: &'static str, offset: usize },
}

impl fmt::Display for DecodeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Cause::Magic => write!(f, "not a recording of Tessera problems"),
            Cause::Version(version) => {
                write!(f, "the recording has version {version}, which this Tessera cannot read")
            }
            Cause::Checksum => write!(f, "the recording is truncated or damaged: wrong checksum"),
            Cause::Field { what, offset } => write!(f, "byte {offset}: invalid {what}"),
        }
    }
}

impl core::error::Error for DecodeError {}

pub(super) type Result<T> = core::result::Result<T, DecodeError>;

/// 64-bit FNV-1a.
pub(super) fn checksum(bytes: &[u8]) -> [u8; 8] {
    let step = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    bytes.iter().fold(0xcbf2_9ce4_8422_2325, step).to_le_bytes()
}

pub(super) struct Writer(pub Vec<u8>);

impl Writer {
    /// Writes unsigned LEB128.
    pub fn number(&mut self, mut number: usize) {
        while number >= 0x80 {
            self.0.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.0.push(number as u8);
    }

    pub fn list<T: Copy>(&mut self, items: &[T], mut write: impl FnMut(&mut Self, T)) {
        self.number(items.len());
        items.iter().for_each(|&item| write(self, item));
    }

    pub fn text(&mut self, text: &str) {
        self.number(text.len());
        self.0.extend_from_slice(text.as_bytes());
    }
}

pub(super) struct Reader<'a> {
    pub bytes: &'a [u8],
    pub offset: usize,
}

impl<'a> Reader<'a> {
    pub fn invalid(&self, what: &'static str) -> DecodeError {
        DecodeError(Cause::Field { what, offset: self.offset })
    }

    /// Reads a number of up to 32 bits.
    pub fn number(&mut self, what: &'static str) -> Result<u32> {
        let mut number = 0;
        for (index, byte) in self.bytes[self.offset..].iter().take(5).enumerate() {
            number |= u64::from(byte & 0x7f) << (7 * index);
            if byte & 0x80 == 0 {
                let number = u32::try_from(number).map_err(|_| self.invalid(what))?;
                self.offset += index + 1;
                return Ok(number);
            }
        }
        Err(self.invalid(what))
    }

    pub fn below(&mut self, bound: usize, what: &'static str) -> Result<usize> {
        let error = self.invalid(what);
        Some(self.number(what)? as usize).filter(|&number| number < bound).ok_or(error)
    }

    /// Reads how many things follow. Each takes a byte or more, which bounds what we allocate.
    pub fn count(&mut self, what: &'static str) -> Result<usize> {
        let error = self.invalid(what);
        let count = self.number(what)? as usize;
        if count > self.bytes.len() - self.offset { Err(error) } else { Ok(count) }
    }

    pub fn list<T>(&mut self, mut read: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        (0..self.count("length of a list")?).map(|_| read(self)).collect()
    }

    pub fn text(&mut self, what: &'static str) -> Result<&'a str> {
        let length = self.count(what)?;
        let text = core::str::from_utf8(&self.bytes[self.offset..][..length]);
        let text = text.map_err(|_| self.invalid(what))?;
        self.offset += length;
        Ok(text)
    }
}
