//! Puts a counter at the head of every block, in x86-64 code from unmodified Cranelift.
//!
//! An allocator can only insert moves. So each block gets a *marker*: moves of a register to itself,
//! which do nothing. The first is of R11, and the registers of the other eight spell the block's
//! number in octal. Block 10, or 0o12, starts
//!
//! ```text
//! mov r11, r11;  mov rdx, rdx;  mov rcx, rcx;  mov rax, rax  (six times)
//! ```
//!
//! and those 27 bytes are then overwritten with code that counts. No offset changes, so branches,
//! traps and unwind data stay right.
//!
//! Cranelift emits every block once, so every marker is in the code. If a search finds each number
//! just once, it has therefore found the markers, and no constant that looks like one.

use super::{FunctionProfile, Profile};
use crate::allocation::session;
use crate::execute::BlockCounters;
use anyhow::{Result, ensure};
use regalloc2::hook::Request;
use regalloc2::{Allocation, Block, Edit, Output, PReg, ProgPoint, RegClass};

/// R11. All these registers are caller-saved under System V, so frames stay as they are.
const LEAD: u8 = 11;
/// RAX, RCX, RDX, RSI, RDI, R8, R9 and R10.
const DIGITS: [u8; 8] = [0, 1, 2, 6, 7, 8, 9, 10];
const PLACES: usize = 8;
const MOST_BLOCKS: usize = DIGITS.len().pow(PLACES as u32);
const MOVE_BYTES: usize = 3;
const MARKER_BYTES: usize = (1 + PLACES) * MOVE_BYTES;

/// Numbers the blocks of a program's functions, in the order that they are compiled.
#[derive(Default)]
pub(super) struct Markers {
    functions: Vec<FunctionProfile>,
    blocks: usize,
}

impl Markers {
    /// Adds a marker for each block of `request` to its allocation.
    pub fn insert(&mut self, request: &Request<'_>, output: &mut Output) -> Result<()> {
        let (function, first) = (request.function(), self.blocks);
        self.blocks += function.num_blocks();
        ensure!(self.blocks <= MOST_BLOCKS, "--count takes at most {MOST_BLOCKS} blocks");
        let markers = (0..function.num_blocks()).flat_map(|index| {
            let head = ProgPoint::before(function.block_insns(Block::new(index)).first());
            spell(first + index).map(move |register| (head, self_move(register)))
        });
        output.edits.splice(..0, markers);
        // The sort is stable, so a marker stays whole and before the block's own edits.
        output.edits.sort_by_key(|edit| edit.0);
        let name = session::function_name().unwrap_or_default();
        self.functions.push(FunctionProfile::new(name, function));
        Ok(())
    }

    /// Rewrites the markers in `code`, which is all that was compiled with them. The code may only
    /// run while the counters live.
    pub fn rewrite<'a>(
        &self,
        code: impl IntoIterator<Item = &'a mut [u8]>,
    ) -> Result<BlockCounters> {
        let (counters, mut is_found) = (BlockCounters::new(self.blocks), vec![false; self.blocks]);
        for code in code {
            let sites = code.windows(MARKER_BYTES).enumerate();
            let sites = sites.filter_map(|(offset, bytes)| Some((offset, read(bytes)?)));
            for (offset, number) in sites.filter(|site| site.1 < self.blocks).collect::<Vec<_>>() {
                ensure!(
                    !std::mem::replace(&mut is_found[number], true),
                    "cannot count: a constant in the code looks like the marker of a block"
                );
                code[offset..][..MARKER_BYTES]
                    .copy_from_slice(&increment(counters.address(number)));
            }
        }
        let missing = is_found.iter().filter(|&&is_found| !is_found).count();
        ensure!(missing == 0, "cannot count: the markers of {missing} blocks are not in the code");
        Ok(counters)
    }

    /// Hands out `runs`, one for each marker, to the functions.
    pub fn into_profile(mut self, runs: Vec<u64>) -> Profile {
        assert_eq!(runs.len(), self.blocks, "every block has a counter");
        let blocks = self.functions.iter_mut().flat_map(|function| &mut function.runs);
        blocks.zip(runs).for_each(|(block, runs)| *block = runs);
        Profile { functions: self.functions }
    }
}

/// The registers of a marker, with the least significant digit first.
fn spell(number: usize) -> impl Iterator<Item = u8> {
    [LEAD].into_iter().chain((0..PLACES).map(move |place| DIGITS[number >> (3 * place) & 7]))
}

fn self_move(register: u8) -> Edit {
    let place = Allocation::reg(PReg::new(register.into(), RegClass::Int));
    Edit::Move { from: place, to: place }
}

/// `mov register, register`: a REX prefix, the opcode and a ModRM byte.
fn encode(register: u8) -> [u8; MOVE_BYTES] {
    let (high, low) = (register >> 3, register & 7);
    [0x48 | high << 2 | high, 0x89, 0xc0 | low << 3 | low]
}

/// The number that `bytes` spell, if they are a marker.
fn read(bytes: &[u8]) -> Option<usize> {
    let mut moves = bytes.strip_prefix(&encode(LEAD))?.rchunks(MOVE_BYTES);
    moves.try_fold(0, |number, found| {
        Some(number << 3 | DIGITS.iter().position(|&digit| encode(digit) == found)?)
    })
}

/// Adds one to the counter at `address`, and changes no register and no flag. Cranelift keeps
/// nothing below the stack pointer.
fn increment(address: u64) -> Vec<u8> {
    let address = address.to_le_bytes();
    let code: [&[u8]; 8] = [
        &[0x50],                   // push rax
        &[0x48, 0xa1],             // mov rax, [address]
        &address,                  //
        &[0x48, 0x8d, 0x40, 0x01], // lea rax, [rax + 1]
        &[0x48, 0xa3],             // mov [address], rax
        &address,                  //
        &[0x58],                   // pop rax
        &[0x90],                   // nop
    ];
    code.concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn marker(number: usize) -> Vec<u8> {
        spell(number).flat_map(encode).collect()
    }

    fn rewrite(blocks: usize, mut code: Vec<u8>) -> Result<Vec<u8>> {
        Markers { functions: Vec::new(), blocks }.rewrite([&mut code[..]]).map(|_| code)
    }

    #[test]
    fn a_marker_spells_its_number() {
        for number in [0, 1, 0o12, 0o7654_3210, MOST_BLOCKS - 1] {
            assert_eq!(read(&marker(number)), Some(number));
        }
    }

    #[test]
    fn only_markers_are_rewritten() {
        let code = rewrite(2, [marker(1), marker(0), marker(2), vec![0xc3]].concat()).unwrap();
        assert_eq!([code[0], code[MARKER_BYTES]], [0x50; 2]);
        assert_eq!(code[2 * MARKER_BYTES..], [marker(2), vec![0xc3]].concat());
    }

    #[test]
    fn a_missing_or_repeated_marker_is_refused() {
        let error = |code: Vec<u8>| rewrite(2, code).unwrap_err().to_string();
        assert!(error(marker(1)).contains("1 blocks are not in the code"));
        assert!(error([marker(0), marker(1), marker(0)].concat()).contains("a constant"));
    }
}
