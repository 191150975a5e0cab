//! An instruction with fixed registers, clobbers, late uses, or several results.
//!
//! It has an early half, in which most inputs are read, and a late one, in which most results are
//! written. Each operand claims a register for its halves, the most constrained first. A value
//! that lives on, but sits in a register that others have claimed, moves out or is evicted. All of
//! that is one parallel copy before the instruction. For example, with r2 callee-saved:
//!
//! ```text
//! r0: a, r1: b        c in r0 = call b in r0, a in r1, clobbers r1        a lives on
//! r0 <- r1, r1 <- r0, r2 <- r0        and then        r0: c, r2: a
//! ```

use super::Refusal::Invalid;
use super::board::{Board, Entry};
use super::edits::Place;
use super::operands::{Constraint, Operand, Role};
use super::registers::{ByRegister, Register, RegisterSet, members};
use super::{Result, require};
use crate::index::Value;
use crate::machine::Units;
use alloc::vec::Vec;
use regalloc2::Allocation;

#[derive(Default)]
pub(super) struct Constraints {
    /// Claimed for the early half, and by register the value that is read there, if any.
    early: RegisterSet,
    inputs: ByRegister<Value>,
    /// Overwritten by a result or a clobber.
    written: RegisterSet,
    /// Read in the late half.
    late: RegisterSet,
    /// Beside a tie, Cranelift relies on no result sharing a register with any other input.
    has_tie: bool,
    /// The values that live on, and have lost their register.
    displaced: Vec<Entry>,
    /// The inputs that live on, and came from their slots.
    loaded: Vec<Value>,
}

impl Constraints {
    /// Fills `places`, which begin at `offset` in the output.
    #[inline(never)]
    pub fn allocate(
        &mut self,
        board: &mut Board,
        operands: &[Operand],
        clobbers: RegisterSet,
        places: &mut [Allocation],
        offset: usize,
    ) -> Result {
        (self.early, self.late, self.written) =
            (RegisterSet::default(), RegisterSet::default(), clobbers);
        self.has_tie = false;
        self.displaced.clear();
        self.loaded.clear();
        let before = board.occupied;
        let (free_uses, free_defs) = self.claim_fixed(board, operands, places)?;
        if self.has_tie {
            self.claim_ties(board, operands, places)?;
        }
        if free_uses {
            self.claim_inputs(board, operands, places, offset)?;
        }
        self.displace(board, operands);
        if free_defs {
            self.claim_results(board, operands, places, offset)?;
        }
        self.rehouse(board);
        let (early, after) = (self.early, board.occupied);
        board
            .emit_copy(RegisterSet::from_fn(|file| before.0[file] | early.0[file] | after.0[file]));
        define_results(board, operands, places, offset);
        Ok(())
    }

    /// Returns whether any uses, and any defs, are left.
    fn claim_fixed(
        &mut self,
        board: &mut Board,
        operands: &[Operand],
        places: &mut [Allocation],
    ) -> Result<(bool, bool)> {
        let (mut free_uses, mut free_defs) = (false, false);
        for (operand, place) in operands.iter().zip(places) {
            let constraint = match operand.constraint {
                Constraint::Tied(input) => {
                    self.has_tie = true;
                    operands[usize::from(input)].constraint
                }
                constraint => constraint,
            };
            let Constraint::Fixed(register) = constraint else {
                free_uses |= operand.is_use();
                free_defs |= operand.is_def();
                continue;
            };
            *place = register.allocation();
            if operand.is_use() {
                self.claim_for_use(board, operand.value, register, operand.role == Role::LateUse)?;
            } else if operand.is_def() {
                self.claim_for_def(register, operand.role == Role::EarlyDef)?;
            }
        }
        Ok((free_uses, free_defs))
    }

    fn claim_for_use(
        &mut self,
        board: &mut Board,
        value: Value,
        register: Register,
        is_late: bool,
    ) -> Result {
        if is_late {
            require(!self.written.contains(register), Invalid("a late use is overwritten"))?;
            self.late.insert(register);
        }
        if self.early.contains(register) {
            let is_same = self.inputs[register] == value;
            return require(is_same, Invalid("two values are fixed to one register"));
        }
        self.early.insert(register);
        self.inputs[register] = value;
        let source = board.source(value);
        board.edits.copy.add(source, Place::Register(register), register.file());
        Ok(())
    }

    fn claim_for_def(&mut self, register: Register, is_early: bool) -> Result {
        let is_taken = self.written.contains(register) || self.late.contains(register);
        let is_taken = is_taken || (is_early && self.early.contains(register));
        require(!is_taken, Invalid("a result is clobbered, or shares its register"))?;
        self.written.insert(register);
        if is_early {
            self.early.insert(register);
            self.inputs[register] = Value::NONE;
        }
        Ok(())
    }

    fn claim_ties(
        &mut self,
        board: &mut Board,
        operands: &[Operand],
        places: &mut [Allocation],
    ) -> Result {
        for (def, operand) in operands.iter().enumerate() {
            let Constraint::Tied(input) = operand.constraint else { continue };
            if places[def].is_some() || !operand.is_def() {
                continue;
            }
            let (input, value) = (usize::from(input), operands[usize::from(input)].value);
            require(places[input].is_none(), Invalid("an input is tied twice"))?;
            let file = board.values[value].file();
            let register =
                keep_or_choose(board, value, !self.early.0[file] & !self.written.0[file])?;
            self.claim_for_use(board, value, register, false)?;
            self.claim_for_def(register, false)?;
            (places[input], places[def]) = (register.allocation(), register.allocation());
        }
        Ok(())
    }

    /// Those that need a register go first, the late ones before the early.
    fn claim_inputs(
        &mut self,
        board: &mut Board,
        operands: &[Operand],
        places: &mut [Allocation],
        offset: usize,
    ) -> Result {
        for role in [Role::LateUse, Role::Use] {
            for (operand, place) in operands.iter().zip(&mut *places) {
                if operand.role == role
                    && operand.constraint == Constraint::Register
                    && place.is_none()
                {
                    *place = self.claim_input(board, operand)?.allocation();
                }
            }
        }
        for (position, (operand, place)) in operands.iter().zip(places).enumerate() {
            if operand.is_use() && place.is_none() {
                *place = self.claim_anywhere(board, operand, offset + position)?;
            }
        }
        Ok(())
    }

    fn claim_input(&mut self, board: &mut Board, operand: &Operand) -> Result<Register> {
        let (value, file) = (operand.value, board.values[operand.value].file());
        let is_late = operand.role == Role::LateUse || self.has_tie;
        let allowed = if is_late { !self.written.0[file] } else { Units::MAX };
        let register = match self.copy_of(value, file, allowed) {
            Some(register) => register,
            None => keep_or_choose(board, value, allowed & !self.early.0[file])?,
        };
        self.claim_for_use(board, value, register, is_late)?;
        Ok(register)
    }

    /// A late one goes on the stack: Wasmtime looks for the context of a `try_call` there.
    fn claim_anywhere(
        &mut self,
        board: &mut Board,
        operand: &Operand,
        index: usize,
    ) -> Result<Allocation> {
        if let Some(register) = board.register_of(operand.value) {
            let is_taken = self.early.contains(register) && self.inputs[register] != operand.value;
            if operand.role == Role::Use && !self.has_tie && !is_taken {
                self.claim_for_use(board, operand.value, register, false)?;
                return Ok(register.allocation());
            }
            board.clean(register);
        }
        Ok(on_stack(board, operand.value, index))
    }

    /// A register among `allowed` in which the instruction reads the value anyway.
    fn copy_of(&self, value: Value, file: usize, allowed: Units) -> Option<Register> {
        members(file, self.early.0[file] & allowed).find(|&own| self.inputs[own] == value)
    }

    /// Takes off the board the values that die, and those in claimed registers.
    fn displace(&mut self, board: &mut Board, operands: &[Operand]) {
        for operand in operands.iter().filter(|operand| operand.is_use()) {
            let dies = board.note_use(operand.value, operand.next_use, operand.is_last);
            let is_read_again = operand.next_use == board.now;
            match board.register_of(operand.value) {
                Some(register) => board.occupied.set(register, !dies),
                None if !dies && !is_read_again => self.loaded.push(operand.value),
                None => {}
            }
        }
        let claimed = |file: usize| self.early.0[file] | self.written.0[file];
        for register in RegisterSet::from_fn(|file| board.occupied.0[file] & claimed(file)).iter() {
            if self.written.contains(register) || self.inputs[register] != board.holder(register) {
                self.displace_one(board, register);
            }
        }
    }

    fn displace_one(&mut self, board: &mut Board, register: Register) {
        self.displaced.push(*board.entry(register));
        board.occupied.remove(register);
    }

    /// Those that need a register go first, the early ones before the late.
    fn claim_results(
        &mut self,
        board: &mut Board,
        operands: &[Operand],
        places: &mut [Allocation],
        offset: usize,
    ) -> Result {
        for constraint in [Constraint::Register, Constraint::Any] {
            for role in [Role::EarlyDef, Role::Def] {
                for (position, operand) in operands.iter().enumerate() {
                    if (operand.role, operand.constraint) == (role, constraint) {
                        places[position] = self.claim_result(board, operand, offset + position)?;
                    }
                }
            }
        }
        Ok(())
    }

    fn claim_result(
        &mut self,
        board: &mut Board,
        operand: &Operand,
        index: usize,
    ) -> Result<Allocation> {
        let (value, file) = (operand.value, board.values[operand.value].file());
        let is_early = operand.role == Role::EarlyDef || self.has_tie;
        let inputs = if is_early { self.early.0[file] } else { self.late.0[file] };
        let mut allowed = board.allocatable.0[file] & !self.written.0[file] & !inputs;
        if operand.constraint == Constraint::Any {
            // On riscv64 Cranelift puts an `f32` result into a slot wrongly, so floats may evict,
            // and a result that nobody reads leaves the registers to them.
            allowed &= if file == 0 { board.free(file) } else { Units::MAX };
            if allowed == 0 || operand.is_last {
                return Ok(on_stack(board, value, index));
            }
        }
        let register = board.choose_or_victim(value, allowed)?;
        if board.occupied.contains(register) {
            self.displace_one(board, register);
        }
        self.claim_for_def(register, is_early)?;
        Ok(register.allocation())
    }

    /// Finds the displaced values a new register, or evicts them. An input that was loaded stays.
    fn rehouse(&mut self, board: &mut Board) {
        for &Entry { value, register, is_dirty } in &self.displaced {
            let (file, info) = (register.file(), &board.values[value]);
            let unwritten = board.free(file) & !self.written.0[file];
            let unpaid = board.callee_saved.0[file] & !board.used.0[file];
            let too_dear = if info.pays_for_a_save() { 0 } else { unpaid };
            let spare = unwritten & !self.early.0[file] & !too_dear;
            if let Some(copy) = self.copy_of(value, file, unwritten) {
                board.put(value, copy, is_dirty);
            } else if spare != 0 {
                let new = board.choose(value, spare);
                board.edits.copy.add(Place::Register(register), Place::Register(new), file);
                board.put(value, new, is_dirty);
            } else if is_dirty {
                board.store(value, register);
            }
        }
        for &value in &self.loaded {
            let file = board.values[value].file();
            let copy = self.copy_of(value, file, board.free(file) & !self.written.0[file]);
            if let (Some(copy), None) = (copy, board.register_of(value)) {
                board.put(value, copy, false);
            }
        }
    }
}

/// The value's own register if that is among `allowed`, and else another.
fn keep_or_choose(board: &Board, value: Value, allowed: Units) -> Result<Register> {
    let own = board.register_of(value).filter(|own| allowed & own.bit() != 0);
    own.map_or_else(|| board.choose_or_victim(value, allowed), Ok)
}

/// Notes that the operand at `index` of the output is in the value's slot. Returns a stand-in.
fn on_stack(board: &mut Board, value: Value, index: usize) -> Allocation {
    let slot = board.needed_slot(value);
    board.edits.stack_operands.push((index, slot));
    Allocation::stack(regalloc2::SpillSlot::new(0))
}

fn define_results(
    board: &mut Board,
    operands: &[Operand],
    places: &mut [Allocation],
    offset: usize,
) {
    for (position, operand) in operands.iter().enumerate().rev() {
        // The backward pass took the last mention of a result for its definition.
        if operand.role == Role::Repeat {
            places[position] = match board.values[operand.value].first_register {
                register if register.is_some() => register.allocation(),
                _ => on_stack(board, operand.value, offset + position),
            };
        } else if operand.is_def() && places[position].is_reg() {
            let register = Register::in_allocation(places[position]);
            board.define(operand.value, register);
            board.occupied.set(register, !operand.is_last);
        }
    }
}
