//! Prints machine code, with offsets counted from each function's start.

use super::clif::Compiled;
use super::wasm::Symbol;
use crate::target;
use anyhow::{Result, anyhow};
use cranelift_codegen::isa::TargetIsa;
use pulley_interpreter::decode::Decoder;
use std::collections::BTreeMap;
use std::fmt::Write;

/// Decodes the code of one machine.
pub struct Disassembler {
    /// `None` for Pulley, which has a decoder of its own.
    capstone: Option<capstone::Capstone>,
}

struct Instruction {
    offset: u64,
    text: String,
}

impl Disassembler {
    /// A disassembler for `isa`.
    pub fn new(isa: &dyn TargetIsa) -> Result<Self> {
        if target::is_pulley(isa.triple()) {
            return Ok(Self { capstone: None });
        }
        // Constants and jump tables lie among the instructions.
        let capstone = isa.to_capstone().and_then(|mut c| c.set_skipdata(true).map(|()| c));
        Ok(Self { capstone: Some(capstone.map_err(|error| anyhow!("no disassembler: {error}"))?) })
    }

    /// A Cranelift function's code, with its relocations and traps as comments.
    pub fn function(&self, function: &Compiled) -> Result<String> {
        let buffer = &function.code.buffer;
        let mut instructions = self.decode(buffer.data())?;
        let names = Some(&function.body.params);
        let relocations = buffer.relocs().iter().map(|r| (r.offset, r.target.display(names)));
        let traps = buffer.traps().iter().map(|trap| (trap.offset, format!("trap {}", trap.code)));
        for (offset, note) in relocations.chain(traps) {
            let after = instructions.partition_point(|found| found.offset <= offset.into());
            if let Some(instruction) = instructions[..after].last_mut() {
                write!(instruction.text, "  ; {note}")?;
            }
        }
        Ok(render(&instructions))
    }

    /// The code of a module's function. Calls show the callee's name, from `names` by module and
    /// address.
    pub fn symbol(
        &self,
        symbol: &Symbol<'_>,
        names: &BTreeMap<(usize, u64), &str>,
    ) -> Result<String> {
        let mut instructions = self.decode(symbol.code)?;
        for Instruction { text, .. } in &mut instructions {
            if let Some((mnemonic, offset)) = direct_jump(text)
                && offset >= symbol.code.len() as u64
                && let Some(name) = names.get(&(symbol.module, symbol.address.wrapping_add(offset)))
            {
                *text = format!("{mnemonic} {name}");
            }
        }
        Ok(render(&instructions))
    }

    fn decode(&self, code: &[u8]) -> Result<Vec<Instruction>> {
        let Some(capstone) = &self.capstone else { return Ok(decode_pulley(code)) };
        let decoded = capstone.disasm_all(code, 0).map_err(|error| anyhow!("{error}"))?;
        let instructions = decoded.iter().map(|found| {
            let parts = [found.mnemonic(), found.op_str()].map(Option::unwrap_or_default);
            Instruction { offset: found.address(), text: parts.join(" ").trim_end().into() }
        });
        Ok(instructions.collect())
    }
}

/// Stops at the first bytes that are no instruction: only constants come after the code.
fn decode_pulley(code: &[u8]) -> Vec<Instruction> {
    let mut disassembler = pulley_interpreter::disas::Disassembler::new(code);
    disassembler.hexdump(false);
    let _ = Decoder::decode_all(&mut disassembler);
    let lines = disassembler.disas().lines().filter_map(|line| line.split_once(':'));
    let instructions = lines.filter_map(|(offset, text)| {
        let offset = u64::from_str_radix(offset.trim(), 16).ok()?;
        Some(Instruction { offset, text: text.trim().into() })
    });
    instructions.collect()
}

/// The mnemonic and target of an instruction whose only operand is an address.
fn direct_jump(text: &str) -> Option<(&str, u64)> {
    let (mnemonic, operand) = text.split_once(' ')?;
    let digits = operand.trim_start_matches('#').strip_prefix("0x")?;
    Some((mnemonic, u64::from_str_radix(digits, 16).ok()?))
}

fn render(instructions: &[Instruction]) -> String {
    instructions.iter().map(|line| format!("{:>6x}:  {}\n", line.offset, line.text)).collect()
}
