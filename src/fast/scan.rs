//! The forward pass. It gives every operand its place, and keeps the boards at the borders of blocks.

use super::Result;
use super::board::{Board, Entry};
use super::constraints::Constraints;
use super::edits::Place;
use super::flow::{BlockId, ENTRY, Flow, Point};
use super::joins::{Boards, Joins};
use super::liveness::Liveness;
use super::operands::{Constraint, Form, Operand};
use super::registers::{Register, RegisterSet};
use crate::index::Value;
use crate::machine::Units;
use regalloc2::{Allocation, Inst, Output};

#[derive(Default)]
pub(super) struct Scan {
    pub boards: Boards,
    joins: Joins,
    constraints: Constraints,
    /// The index of the next instruction with clobbers, among those.
    next_call: usize,
}

impl Scan {
    pub fn run(
        &mut self,
        flow: &Flow,
        liveness: &Liveness,
        board: &mut Board,
        output: &mut Output,
    ) -> Result {
        self.boards.reset(flow);
        self.next_call = 0;
        board.next_call = liveness.call_point(0);
        output.allocs.clear();
        output.allocs.resize(liveness.operands.len(), Allocation::none());
        output.inst_alloc_offsets.clear();
        output.inst_alloc_offsets.reserve(liveness.instructions.len());
        for id in flow.blocks.ids() {
            let block = &flow.blocks[id];
            let jumps_to_join = liveness.jumps_to_join(flow, id)?;
            if jumps_to_join
                && block.first == block.last
                && !liveness.has_own_board(flow, id)
                && id != ENTRY
            {
                // A third of all blocks only split an edge. They leave the board as it is.
                output.inst_alloc_offsets.push(liveness.first_operand(id) as u32);
                self.boards.pass_through(flow, id);
            } else {
                board.go_to(flow, block);
                self.joins.enter(id, flow, liveness, &mut self.boards, board);
                self.instructions(id, flow, liveness, board, output)?;
                self.boards.leave(id, flow, board);
            }
            board.now = Point::at(block.last);
            for argument in block.successors.iter().flat_map(|edge| liveness.arguments(edge)) {
                board.note_use(argument.value, argument.next_use, false);
                let register = board.register_of(argument.value).unwrap_or(Register::NONE);
                let parameter = &mut board.values[argument.parameter];
                if !parameter.hint.is_some() && parameter.definition > block.end() {
                    parameter.hint = register;
                }
            }
        }
        Ok(())
    }

    fn instructions(
        &mut self,
        id: BlockId,
        flow: &Flow,
        liveness: &Liveness,
        board: &mut Board,
        output: &mut Output,
    ) -> Result {
        let (block, mut offset) = (&flow.blocks[id], liveness.first_operand(id));
        let instructions = &liveness.instructions[block.first.index()..=block.last.index()];
        for (instruction, inst) in instructions.iter().zip(block.first.0..) {
            board.now = Point::at(Inst(inst));
            output.inst_alloc_offsets.push(offset as u32);
            let range = offset..offset + usize::from(instruction.operands);
            let (operands, places) = (&liveness.operands[range.clone()], &mut output.allocs[range]);
            match instruction.form {
                Form::Reads => read(board, operands, places, usize::MAX)?,
                Form::Defines(def) => {
                    read(board, operands, places, def.into())?;
                    define(board, operands, places, def.into())?;
                }
                Form::Constrained | Form::Clobbers => {
                    let mut clobbers = RegisterSet::default();
                    if instruction.form == Form::Clobbers {
                        clobbers = liveness.calls[self.next_call].clobbers;
                        self.next_call += 1;
                        board.next_call = liveness.call_point(self.next_call);
                    }
                    self.constraints.allocate(board, operands, clobbers, places, offset)?;
                }
            }

            offset += operands.len();
        }
        Ok(())
    }
}

/// Gives every operand but `def` a register, and frees those of the values that die.
#[inline(always)]
fn read(board: &mut Board, operands: &[Operand], places: &mut [Allocation], def: usize) -> Result {
    for (position, operand) in operands.iter().enumerate() {
        if position == def {
            continue;
        }
        let register = match board.register_of(operand.value) {
            Some(register) => register,
            None => reload(board, operand.value, &places[..position])?,
        };
        places[position] = register.allocation();
        let dies = board.note_use(operand.value, operand.next_use, operand.is_last);
        board.occupied.set(register, !dies);
    }
    Ok(())
}

/// Loads a value into a register that is none of the `inputs`.
#[inline(never)]
fn reload(board: &mut Board, value: Value, inputs: &[Allocation]) -> Result<Register> {
    let file = board.values[value].file();
    let register = board.choose_or_victim(value, !registers_among(inputs, file))?;
    if board.occupied.contains(register) {
        board.evict(register);
    }
    let slot = board.needed_slot(value);
    board.emit(Place::Slot(slot), register);
    board.put(value, register, false);
    Ok(register)
}

#[inline(always)]
fn define(
    board: &mut Board,
    operands: &[Operand],
    places: &mut [Allocation],
    def: usize,
) -> Result {
    let Operand { value, constraint, is_last: is_dead, .. } = operands[def];
    let mut register = match constraint {
        Constraint::Tied(input) => Register::in_allocation(places[usize::from(input)]),
        _ => board.choose_or_victim(value, Units::MAX)?,
    };
    if board.occupied.contains(register) {
        if let Constraint::Tied(input) = constraint {
            register = copy_tied_input(board, value, register, places)?;
            places[usize::from(input)] = register.allocation();
        } else {
            board.evict(register);
        }
    }
    places[def] = register.allocation();
    board.define(value, register);
    board.occupied.set(register, !is_dead);
    Ok(())
}

/// A tied input lives on, so it needs a second register, unless it is the best value to evict.
/// Returns the one that the result overwrites, which is then free.
#[inline(never)]
fn copy_tied_input(
    board: &mut Board,
    result: Value,
    register: Register,
    inputs: &[Allocation],
) -> Result<Register> {
    let (file, Entry { value: input, is_dirty, .. }) = (register.file(), *board.entry(register));
    let allowed = !registers_among(inputs, file) | register.bit();
    let input_moves = board.hint(result) == register;
    let other = board.choose_or_victim(if input_moves { input } else { result }, allowed)?;
    if board.occupied.contains(other) {
        board.evict(other);
    }
    if other == register {
        return Ok(register);
    }
    board.emit(Place::Register(register), other);
    if !input_moves {
        return Ok(other);
    }
    board.put(input, other, is_dirty);
    board.occupied.remove(register);
    Ok(register)
}

fn registers_among(places: &[Allocation], file: usize) -> Units {
    let registers = places.iter().map(|&place| Register::in_allocation(place));
    registers
        .filter(|register| register.file() == file)
        .fold(0, |set, register| set | register.bit())
}
