//! The binary form of problems; docs/formats.md gives its layout.

use super::wire::{Cause, DecodeError, Reader, Result, Writer, checksum};
use super::{BlockRecord, InstructionRecord, Problem};
use crate::machine::FILES;
use crate::machine::bank::MAX_SLOT_SIZE;
use alloc::vec::Vec;
use regalloc2::{
    Block, Inst, MachineEnv, Operand, OperandConstraint, OperandKind, OperandPos, PReg, PRegSet,
    VReg,
};

const MAGIC: &[u8] = b"\x89TESSERA";
const VERSION: u8 = 1;

// The codes of constraints. The last three have their argument added.
const ANY: usize = 0;
const REGISTER: usize = 1;
const STACK: usize = 2;
const LIMIT: usize = 3;
const REUSE: usize = LIMIT + 7;
const FIXED: usize = REUSE + 32;
const CONSTRAINTS: usize = FIXED + 64;

/// An allocator does some work for each value that a function numbers, mentioned or not. So a
/// recording may number only this many in all, and this many more for each of its bytes.
const SPARE_VALUES: usize = 1 << 20;
const VALUES_FOR_EACH_BYTE: usize = 64;

/// Stores `problems` in a compact binary form. The same problems give the same bytes.
pub fn encode(problems: &[Problem]) -> Vec<u8> {
    let mut writer = Writer([MAGIC, &[VERSION]].concat());
    writer.number(problems.len());
    for problem in problems {
        writer.problem(problem);
    }
    let sum = checksum(&writer.0);
    writer.0.extend(sum);
    writer.0
}

/// Whether `bytes` start as a recording of any version does.
pub fn is_recording(bytes: &[u8]) -> bool {
    bytes.starts_with(MAGIC)
}

/// Reads what [`encode`] wrote, in memory proportional to `bytes`.
///
/// Every block, instruction and value that a decoded function names exists, except in its debug
/// labels, and its blocks hold no more instructions than it has. Whether it is a valid problem is
/// left to the allocator.
pub fn decode(bytes: &[u8]) -> Result<Vec<Problem>> {
    match bytes.strip_prefix(MAGIC).ok_or(DecodeError(Cause::Magic))?.first() {
        Some(&version) if version != VERSION => return Err(DecodeError(Cause::Version(version))),
        _ => {}
    }
    let offset = MAGIC.len() + 1;
    let (bytes, _) = (bytes.split_last_chunk())
        .filter(|(body, sum)| body.len() >= offset && checksum(body) == **sum)
        .ok_or(DecodeError(Cause::Checksum))?;
    let mut reader = Reader { bytes, offset };
    let mut values_left =
        SPARE_VALUES.saturating_add(VALUES_FOR_EACH_BYTE.saturating_mul(bytes.len()));
    let problems = reader.list(|reader| reader.problem(&mut values_left))?;
    if reader.offset < bytes.len() {
        return Err(reader.invalid("data after the last problem"));
    }
    Ok(problems)
}

impl Writer {
    fn problem(&mut self, problem: &Problem) {
        self.text(&problem.name);
        self.env(problem.env());
        problem.slot_sizes.iter().for_each(|&size| self.number(size));
        self.number(flags(problem.slots_named_by_last, problem.repeated_defs));
        self.number(problem.value_count);
        self.list(&problem.clobber_sets[1..], Self::registers);
        self.number(problem.instructions.len());
        for (index, record) in problem.instructions.iter().enumerate() {
            self.number((record.clobber_set as usize) << 2 | flags(record.branch, record.ret));
            self.list(problem.operands.get(index), Self::operand);
        }
        self.number(problem.blocks.len());
        self.block(problem.entry);
        for index in 0..problem.blocks.len() {
            self.block_record(problem, index);
        }
        self.list(&problem.labels, |writer, (value, from, to, label)| {
            writer.value(value);
            [from.0, to.0, label].into_iter().for_each(|number| writer.number(number as usize));
        });
    }

    fn env(&mut self, env: &MachineEnv) {
        for file in 0..FILES.len() {
            self.registers(env.preferred_regs_by_class[file]);
            self.registers(env.non_preferred_regs_by_class[file]);
            self.list(env.scratch_by_class[file].as_slice(), Self::register);
        }
        self.list(&env.fixed_stack_slots, Self::register);
    }

    fn block_record(&mut self, problem: &Problem, index: usize) {
        let record = problem.blocks[index];
        self.number(record.start as usize);
        self.number((record.end - record.start) as usize);
        self.number(record.cold.into());
        self.list(problem.parameters.get(index), Self::value);
        self.list(problem.predecessors.get(index), Self::block);
        self.list(problem.successors.get(index), Self::block);
        for edge in 0..problem.successors.get(index).len() {
            self.list(problem.edge_arguments(index, edge), Self::value);
        }
    }

    fn operand(&mut self, operand: Operand) {
        let constraint = match operand.constraint() {
            OperandConstraint::Any => ANY,
            OperandConstraint::Reg => REGISTER,
            OperandConstraint::Stack => STACK,
            OperandConstraint::Limit(limit) => LIMIT + limit.ilog2() as usize,
            OperandConstraint::Reuse(input) => REUSE + input,
            OperandConstraint::FixedReg(register) => FIXED + register.hw_enc(),
        };
        let role = flags(operand.kind() == OperandKind::Def, operand.pos() == OperandPos::Late);
        self.number(constraint << 2 | role);
        self.value(operand.vreg());
    }

    /// The number wraps so that the placeholder of a non-allocatable operand takes one byte.
    fn value(&mut self, value: VReg) {
        self.number(((value.vreg() + 1) & VReg::MAX) << 2 | value.class() as usize);
    }

    fn block(&mut self, block: Block) {
        self.number(block.0 as usize);
    }

    fn register(&mut self, register: PReg) {
        self.number(register.index());
    }

    fn registers(&mut self, set: PRegSet) {
        self.list(&set.into_iter().collect::<Vec<_>>(), Self::register);
    }
}

fn flags(first: bool, second: bool) -> usize {
    usize::from(first) | usize::from(second) << 1
}

fn split_flags(bits: usize) -> (bool, bool) {
    (bits & 1 != 0, bits & 2 != 0)
}

impl Reader<'_> {
    fn problem(&mut self, values_left: &mut usize) -> Result<Problem> {
        let mut problem = Problem::empty(self.text("name")?.into(), self.env()?);
        for size in &mut problem.slot_sizes {
            *size = self.below(MAX_SLOT_SIZE + 1, "slot size")?;
        }
        (problem.slots_named_by_last, problem.repeated_defs) = split_flags(self.below(4, "flags")?);
        problem.value_count = self.below(VReg::MAX.min(*values_left) + 1, "number of values")?;
        *values_left -= problem.value_count;
        problem.clobber_sets.extend(self.list(Self::registers)?);
        for _ in 0..self.count("number of instructions")? {
            let bits = self.below(problem.clobber_sets.len() << 2, "clobber set")?;
            let (clobber_set, (branch, ret)) = ((bits >> 2) as u32, split_flags(bits));
            problem.instructions.push(InstructionRecord { clobber_set, branch, ret });
            problem.operands.push(&self.list(|reader| reader.operand(problem.value_count))?);
        }
        self.blocks(&mut problem)?;
        problem.labels = self.list(|reader| {
            let value = reader.any_value()?;
            let (from, to) = (reader.number("label's start")?, reader.number("label's end")?);
            Ok((value, Inst(from), Inst(to), reader.number("label")?))
        })?;
        Ok(problem)
    }

    fn env(&mut self) -> Result<MachineEnv> {
        let (mut preferred, mut others) = ([PRegSet::empty(); 3], [PRegSet::empty(); 3]);
        let mut scratch = [None; 3];
        for file in 0..FILES.len() {
            preferred[file] = self.registers()?;
            others[file] = self.registers()?;
            if self.below(2, "number of scratch registers")? == 1 {
                scratch[file] = Some(self.register()?);
            }
        }
        Ok(MachineEnv {
            preferred_regs_by_class: preferred,
            non_preferred_regs_by_class: others,
            scratch_by_class: scratch,
            fixed_stack_slots: self.list(Self::register)?,
        })
    }

    fn blocks(&mut self, problem: &mut Problem) -> Result<()> {
        let block_count = self.count("number of blocks")?;
        problem.entry = self.block(block_count)?;
        // Blocks that overlap freely would make a walk over them quadratic.
        let total = problem.instructions.len();
        let mut left = total;
        for _ in 0..block_count {
            let start = self.below(total + 1, "start of a block")?;
            let length = self.below(left.min(total - start) + 1, "length of a block")?;
            left -= length;
            let cold = self.below(2, "flags of a block")? == 1;
            problem.blocks.push(BlockRecord {
                start: start as u32,
                end: (start + length) as u32,
                cold,
            });
            self.block_lists(problem, block_count)?;
        }
        Ok(())
    }

    fn block_lists(&mut self, problem: &mut Problem, block_count: usize) -> Result<()> {
        let value_count = problem.value_count;
        problem.parameters.push(&self.list(|reader| reader.value(value_count))?);
        problem.predecessors.push(&self.list(|reader| reader.block(block_count))?);
        let successors = self.list(|reader| reader.block(block_count))?;
        problem.successors.push(&successors);
        for _ in successors {
            problem.arguments.push(&self.list(|reader| reader.value(value_count))?);
        }
        Ok(())
    }

    fn operand(&mut self, value_count: usize) -> Result<Operand> {
        let bits = self.below(CONSTRAINTS << 2, "constraint")?;
        let (code, (def, late)) = (bits >> 2, split_flags(bits));
        let error = self.invalid("value");
        let value = self.any_value()?;
        if value.vreg() >= value_count && (value.vreg() != VReg::MAX || code < FIXED) {
            return Err(error);
        }
        let constraint = match code {
            ANY => OperandConstraint::Any,
            REGISTER => OperandConstraint::Reg,
            STACK => OperandConstraint::Stack,
            LIMIT..REUSE => OperandConstraint::Limit(1 << (code - LIMIT)),
            REUSE..FIXED => OperandConstraint::Reuse(code - REUSE),
            FIXED.. => OperandConstraint::FixedReg(PReg::new(code - FIXED, value.class())),
        };
        let kind = if def { OperandKind::Def } else { OperandKind::Use };
        let position = if late { OperandPos::Late } else { OperandPos::Early };
        Ok(Operand::new(value, constraint, kind, position))
    }

    fn any_value(&mut self) -> Result<VReg> {
        let error = self.invalid("class of a value");
        let bits = self.number("value")? as usize;
        let class = *FILES.get(bits & 3).ok_or(error)?;
        Ok(VReg::new((bits >> 2).wrapping_sub(1) & VReg::MAX, class))
    }

    fn value(&mut self, value_count: usize) -> Result<VReg> {
        let error = self.invalid("value");
        Some(self.any_value()?).filter(|value| value.vreg() < value_count).ok_or(error)
    }

    fn block(&mut self, block_count: usize) -> Result<Block> {
        self.below(block_count, "block").map(Block::new)
    }

    fn register(&mut self) -> Result<PReg> {
        self.below(FILES.len() << PReg::MAX_BITS, "register").map(PReg::from_index)
    }

    fn registers(&mut self) -> Result<PRegSet> {
        Ok(self.list(Self::register)?.into_iter().collect())
    }
}
