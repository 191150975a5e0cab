//! Turns an allocation into a `Program`, in one pass. On the way it applies the `Rules`, and checks
//! that the function and the output have the shape that the proof relies on.

use super::error::{CheckError, require};
use super::program::{Extent, Kind, Program, Step};
use super::rules::Rules;
use super::subject::{Location, Subject};
use crate::machine::ClassId;
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use regalloc2::{
    Allocation, Block, Edit, Inst, InstRange, Operand, OperandConstraint, OperandKind, OperandPos,
    PRegSet, ProgPoint, VReg,
};

const NONE: u32 = u32::MAX;
const PARAMETER: u32 = u32::MAX - 1;

/// What has been seen of a value.
#[derive(Clone, Copy)]
pub(super) struct Value {
    /// The index in `Output::allocs` of its def, `PARAMETER` or `NONE`.
    def: u32,
    /// The latest instruction at which it is either end of a tie.
    tied_at: u32,
}

pub(super) fn translate(
    subject: &Subject,
    rules: &Rules,
    values: &mut Vec<Value>,
    program: &mut Program,
) -> Result<(), CheckError> {
    let Subject { function, output, .. } = *subject;
    program.graph.build(function).map_err(invalid)?;
    check_counts(subject, program).map_err(CheckError::new)?;
    program.entry = function.entry_block();
    program.steps.clear();
    program.clobbers.clear();
    program.parameters.clear();
    program.blocks.resize(function.num_blocks(), Extent::default());
    values.clear();
    values.resize(function.num_vregs(), Value { def: NONE, tied_at: NONE });
    let mut translator =
        Translator { subject: *subject, rules, values, program, next_edit: 0, next_operand: 0 };
    for index in 0..translator.program.graph.layout.len() {
        let (block, instructions) = translator.program.graph.layout[index];
        translator.block(block, instructions)?;
    }
    if translator.next_operand < output.allocs.len() {
        return Err(CheckError::new(subject.describe_counts()));
    }
    if translator.next_edit < output.edits.len() {
        return Err(subject.edit_error(translator.next_edit, "it is past the last instruction"));
    }
    Ok(())
}

fn invalid(cause: String) -> CheckError {
    CheckError::new(format_args!("invalid function: {cause}"))
}

fn check_counts(subject: &Subject, program: &mut Program) -> Result<(), String> {
    let Subject { function, output, machine, .. } = *subject;
    if let Some(classes) = subject.classes {
        let fits = |classes: &[ClassId], count| {
            classes.len() == count && classes.iter().all(|c| c.index() < machine.classes.len())
        };
        require!(fits(classes.values, function.num_vregs()), "a value has no class");
        require!(fits(classes.edits, output.edits.len()), "an edit has no class");
    }
    let (offsets, count) = (output.inst_alloc_offsets.len(), function.num_insts());
    require!(offsets == count, "{offsets} allocation offsets for {count} instructions");
    require!(program.places.reset(subject), "the function is too large to prove");
    Ok(())
}

struct Translator<'a> {
    subject: Subject<'a>,
    rules: &'a Rules<'a>,
    values: &'a mut [Value],
    program: &'a mut Program,
    /// Indices in the output's `edits` and `allocs`.
    next_edit: usize,
    next_operand: usize,
}

/// One instruction and its allocation.
#[derive(Clone, Copy)]
struct Instruction<'a> {
    inst: Inst,
    operands: &'a [Operand],
    allocations: &'a [Allocation],
    /// The index in `Output::allocs` of the first.
    offset: usize,
}

impl<'a> Translator<'a> {
    fn block(&mut self, block: Block, instructions: InstRange) -> Result<(), CheckError> {
        let is_reachable = self.program.graph.is_reachable(block);
        let (first_step, first_parameter) =
            (self.program.steps.len(), self.program.parameters.len());
        if is_reachable {
            self.parameters(block)
                .map_err(|cause| invalid(format!("block{}: {cause}", block.0)))?;
        }
        let first_edit = self.next_edit;
        for inst in instructions.iter() {
            self.edits(ProgPoint::before(inst), inst)?;
            // The entry's first instruction defines the arguments, which are in place already.
            if block == self.program.entry
                && inst == instructions.first()
                && self.next_edit > first_edit
            {
                let cause = "it runs before the function's arguments are defined";
                return Err(self.subject.edit_error(first_edit, cause));
            }
            self.instruction(inst, is_reachable)?;
            if inst != instructions.last() {
                self.edits(ProgPoint::after(inst), inst.next())?;
            }
        }
        if self.is_next_edit_at(ProgPoint::after(instructions.last())) {
            let cause = "it follows the end of its block, so it never runs";
            return Err(self.subject.edit_error(self.next_edit, cause));
        }
        self.program.blocks[block.index()] = Extent {
            steps: first_step..self.program.steps.len(),
            parameters: first_parameter..self.program.parameters.len(),
        };
        Ok(())
    }

    /// Records the parameters of a block, and compares them with what each edge passes.
    fn parameters(&mut self, block: Block) -> Result<(), String> {
        let (subject, count) = (&self.subject, self.values.len());
        let parameters = subject.function.block_params(block);
        for &parameter in parameters {
            require!(parameter.vreg() < count, "{parameter} is past the number of values");
            let def = core::mem::replace(&mut self.values[parameter.vreg()].def, PARAMETER);
            require!(def == NONE, "{parameter} is defined twice");
            self.program.parameters.push(parameter);
        }
        for edge in self.program.graph.edges_into(block) {
            let (arguments, source) =
                (subject.arguments(edge.source, edge.index as usize), edge.source.0);
            require!(arguments.len() == parameters.len(), "block{source}'s arguments do not match");
            for (&argument, &parameter) in arguments.iter().zip(parameters) {
                require!(argument.vreg() < count, "{argument} is past the number of values");
                require!(
                    subject.class_of(argument) == subject.class_of(parameter),
                    "block{source} passes {argument} to {parameter}, of another class"
                );
            }
        }
        Ok(())
    }

    #[inline]
    fn instruction(&mut self, inst: Inst, is_reachable: bool) -> Result<(), CheckError> {
        let instruction = self.next_instruction(inst).map_err(CheckError::new)?;
        let (subject, first) = (self.subject, self.program.steps.len());
        let fail = |index, cause: String| subject.operand_error(inst, index, cause);
        let (mut defs, mut has_tie) = (0, false);
        for (index, operand) in instruction.operands.iter().enumerate() {
            if operand.kind() == OperandKind::Def {
                defs += 1;
                has_tie |= self
                    .def(&instruction, index, is_reachable)
                    .map_err(|cause| fail(index, cause))?;
            }
        }
        let clobbers = subject.function.inst_clobbers(inst) | self.rules.scratch;
        let is_clobbering = clobbers != PRegSet::empty();
        if is_clobbering {
            let what = self.program.clobbers.len() as u32;
            self.program.clobbers.push(clobbers);
            self.program.steps.push(Step { kind: Kind::Clobber, place: 0, what, origin: inst.0 });
        }
        for index in 0..instruction.operands.len() {
            (self.operand(&instruction, index, has_tie, defs > 1 || is_clobbering))
                .map_err(|cause| fail(index, cause))?;
        }
        self.program.steps[first..].sort_unstable_by_key(|step| step.kind);
        Ok(())
    }

    /// The allocations must be dense, and in the order of the instructions.
    #[inline]
    fn next_instruction(&mut self, inst: Inst) -> Result<Instruction<'a>, String> {
        let (output, offset) = (self.subject.output, self.next_operand);
        let (operands, found) =
            (self.subject.function.inst_operands(inst), output.inst_alloc_offsets[inst.index()]);
        require!(found as usize == offset, "inst{} has offset {found}, not {offset}", inst.0);
        self.next_operand += operands.len();
        let allocations = output.allocs.get(offset..self.next_operand);
        let allocations = allocations.ok_or_else(|| self.subject.describe_counts())?;
        Ok(Instruction { inst, operands, allocations, offset })
    }

    /// Records a def, which must be the only one of its value. Returns whether it is tied.
    #[inline]
    fn def(
        &mut self,
        instruction: &Instruction,
        index: usize,
        is_reachable: bool,
    ) -> Result<bool, String> {
        let Instruction { inst, operands, allocations, offset } = *instruction;
        let value = operands[index].vreg().vreg();
        // `operand` refuses a value that does not exist.
        let Some(seen) = self.values.get_mut(value) else { return Ok(false) };
        if seen.def == NONE && is_reachable {
            seen.def = (offset + index) as u32;
        } else if is_reachable {
            let first = (seen.def as usize).wrapping_sub(offset);
            require!(first < index, "invalid function: v{value} is defined twice");
            let may_repeat = self.subject.function.allow_multiple_vreg_defs();
            require!(may_repeat, "it repeats the def of operand {first}");
            require!(
                allocations[index] == allocations[first],
                "it must share the place of operand {first}"
            );
        }
        let OperandConstraint::Reuse(input) = operands[index].constraint() else {
            return Ok(false);
        };
        seen.tied_at = inst.0;
        let input = operands.get(input).filter(|input| input.kind() == OperandKind::Use);
        let input = input.and_then(|input| self.values.get_mut(input.vreg().vreg()));
        input.ok_or("invalid function: it reuses no use")?.tied_at = inst.0;
        Ok(true)
    }

    /// `is_crowded` says that the instruction writes more than one thing.
    #[inline]
    fn operand(
        &mut self,
        instruction: &Instruction,
        index: usize,
        has_tie: bool,
        is_crowded: bool,
    ) -> Result<(), String> {
        let Instruction { inst, operands, allocations, offset } = *instruction;
        let (operand, allocation, value) =
            (operands[index], allocations[index], operands[index].vreg());
        let Some(&seen) = self.values.get(value.vreg()) else {
            let Some(register) = operand.as_fixed_nonallocatable() else {
                return Err(format!("invalid function: {value} is past the number of values"));
            };
            require!(allocation == Allocation::reg(register), "it must be in {register}");
            return Ok(());
        };
        let kind = kind_of(operand, has_tie, seen.tied_at == inst.0);
        if operand.kind() == OperandKind::Use {
            let is_own_result = (seen.def as usize).wrapping_sub(offset) < operands.len();
            require!(!is_own_result, "invalid function: the instruction defines it");
            let is_tied = matches!(operand.constraint(), OperandConstraint::Reuse(_));
            require!(!is_tied, "invalid function: only a def can reuse a register");
        }
        let class = self.subject.class_of(value);
        let location = self.rules.operand(operand, class, allocation, allocations)?;
        match operand.kind() {
            OperandKind::Use => self.read(kind, value, location, inst),
            OperandKind::Def => self.write(kind, value, location, inst, is_crowded),
        }
        Ok(())
    }

    /// A use depends on its value's own parts alone.
    #[inline]
    fn read(&mut self, kind: Kind, value: VReg, location: Location, inst: Inst) {
        let (Program { places, steps, .. }, class) =
            (&mut *self.program, self.subject.class_of(value));
        let (place, token) = (places.place(location, class), places.token(value));
        for part in &places.parts[class].held {
            steps.push(Step { kind, place: place + part, what: token + part, origin: inst.0 });
        }
    }

    /// A def overwrites all of the register that it touches.
    #[inline]
    fn write(
        &mut self,
        kind: Kind,
        value: VReg,
        location: Location,
        inst: Inst,
        is_read_back: bool,
    ) {
        let (Program { places, steps, .. }, own) =
            (&mut *self.program, self.subject.class_of(value));
        let class = match location {
            Location::Register(_) => self.subject.class(own).touched,
            Location::Slot(_) => own,
        };
        let (place, token) = (places.place(location, class), places.token(value));
        for part in 0..places.parts[class].count {
            let step = Step { kind, place: place + part, what: token + part, origin: inst.0 };
            steps.push(step);
            if is_read_back {
                steps.push(Step { kind: Kind::Result, ..step });
            }
            if !self.subject.recomputed.is_empty() {
                steps.push(Step { place: places.phantom(value) + part, ..step });
            }
        }
    }

    /// An edit that is out of order counts as being at the first point that passes it.
    #[inline]
    fn is_next_edit_at(&self, point: ProgPoint) -> bool {
        self.subject.output.edits.get(self.next_edit).is_some_and(|edit| edit.0 <= point)
    }

    /// The edits at `point`, after which `next` is the first instruction.
    #[inline]
    fn edits(&mut self, point: ProgPoint, next: Inst) -> Result<(), CheckError> {
        while self.is_next_edit_at(point) {
            self.edit(point, next)
                .map_err(|cause| self.subject.edit_error(self.next_edit, cause))?;
            self.next_edit += 1;
        }
        Ok(())
    }

    fn edit(&mut self, point: ProgPoint, next: Inst) -> Result<(), String> {
        let (subject, rules, index) = (&self.subject, self.rules, self.next_edit);
        let (at, Edit::Move { from, to }) = subject.output.edits[index];
        require!(at == point, "it is out of order");
        let class = subject.class_of_edit(index);
        let (from, to) = (rules.end_of_edit(from, class)?, rules.end_of_edit(to, class)?);
        let Program { places, steps, .. } = &mut *self.program;
        let (mut source, target) = (places.place(from, class), places.place(to, class));
        if let Some(value) = subject.recomputed_by(index) {
            let exists = value.vreg() < self.values.len() && subject.class_of(value) == class;
            require!(exists, "no such value has that class");
            require!(!rules.is_on_stack(to), "it must write a register");
            source = places.phantom(value);
        }
        require!(!rules.is_on_stack(from) || !rules.is_on_stack(to), "it goes from stack to stack");
        for part in &places.parts[class].moved {
            let (place, what) = (target + part, source + part);
            steps.push(Step { kind: Kind::Move, place, what, origin: index as u32 });
        }
        if rules.guards(to, class) { self.guard(to, next) } else { Ok(()) }
    }

    /// After a write to a reserved register, reads it at once as the fixed operand of `next` will.
    #[cold]
    fn guard(&mut self, target: Location, next: Inst) -> Result<(), String> {
        let is_served = |operand: &&Operand| {
            matches!(operand.constraint(), OperandConstraint::FixedReg(register) if target == Location::Register(register))
                && operand.kind() == OperandKind::Use
                && operand.vreg().vreg() < self.values.len()
        };
        let served = self.subject.function.inst_operands(next).iter().find(is_served);
        let served = served
            .ok_or("it writes a reserved register that the next instruction does not read")?;
        self.read(Kind::EarlyUse, served.vreg(), target, next);
        Ok(())
    }
}

/// When an operand is read or written. `is_tied` says that its value is an end of a tie.
#[inline]
fn kind_of(operand: Operand, has_tie: bool, is_tied: bool) -> Kind {
    match (operand.kind(), operand.pos()) {
        (OperandKind::Def, _) if is_tied => Kind::TiedDef,
        (OperandKind::Def, OperandPos::Early) => Kind::EarlyDef,
        (OperandKind::Def, OperandPos::Late) => Kind::LateDef,
        (OperandKind::Use, OperandPos::Late) => Kind::LateUse,
        (OperandKind::Use, OperandPos::Early) if !has_tie || is_tied => Kind::EarlyUse,
        (OperandKind::Use, OperandPos::Early) => match operand.constraint() {
            OperandConstraint::FixedReg(_) => Kind::FixedUse,
            _ => Kind::LateUse,
        },
    }
}
