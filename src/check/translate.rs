//! Turns an allocation into a `Program`, in one pass. On the way it applies the `Rules`, and checks
//! that the function and the output have the shape that the proof relies on.

use super::error::{CheckError, require};
use super::program::{Action, Extent, NONE, Program, Step, Time, UNDEFINED, Value};
use super::rules::Rules;
use super::subject::{Location, Subject};
use crate::machine::ClassId;
use alloc::format;
use alloc::string::String;
use core::hint::select_unpredictable;
use regalloc2::{
    Allocation, Block, Edit, Inst, InstRange, Operand, OperandConstraint, OperandKind, OperandPos,
    PRegSet, ProgPoint, VReg,
};

pub(super) fn translate(
    subject: &Subject,
    rules: &Rules,
    program: &mut Program,
) -> Result<(), CheckError> {
    let Subject { function, output, .. } = *subject;
    program.graph.build(function).map_err(invalid)?;
    check_counts(subject, program).map_err(CheckError::new)?;
    program.steps.clear();
    // Calls add a few steps. Room that grows by doubling would waste a third.
    program.steps.reserve_exact((output.allocs.len() + output.edits.len()) * 9 / 8);
    program.clobbers.clear();
    program.parameters.clear();
    program.parameters.push((NONE, NONE));
    program.arguments.clear();
    program.blocks.resize(function.num_blocks(), Extent::default());
    program.values.clear();
    program.values.resize(function.num_vregs(), Value { def: UNDEFINED, tied_at: NONE });
    let has_side_effects = rules.scratch != PRegSet::empty() || !subject.recomputed.is_empty();
    let mut translator =
        Translator { subject, rules, program, next_edit: 0, next_operand: 0, has_side_effects };
    for index in 0..translator.program.graph.layout.len() {
        let (block, instructions) = translator.program.graph.layout[index];
        translator.block(block, instructions)?;
    }
    if translator.next_operand < output.allocs.len() {
        return Err(subject.count_error());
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
    subject: &'a Subject<'a>,
    rules: &'a Rules<'a>,
    program: &'a mut Program,
    /// Indices in the output's `edits` and `allocs`.
    next_edit: usize,
    next_operand: usize,
    /// Whether every instruction has some: it destroys a scratch register, or writes a phantom.
    has_side_effects: bool,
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
        let (first_step, first_argument) = (self.program.steps.len(), self.program.arguments.len());
        let parameters = if is_reachable { self.subject.function.block_params(block) } else { &[] };
        if !parameters.is_empty() {
            self.parameters(block, parameters)
                .map_err(|cause| invalid(format!("block{}: {cause}", block.0)))?;
        }
        // The entry's first instruction defines the arguments, which are in place already.
        if block == self.program.graph.entry()
            && self.has_edit_by(ProgPoint::before(instructions.first()))
        {
            let cause = "it runs before the function's arguments are defined";
            return Err(self.subject.edit_error(self.next_edit, cause));
        }
        for inst in instructions.iter() {
            while self.has_edit_by(ProgPoint::before(inst)) {
                self.edit(inst).map_err(|cause| self.subject.edit_error(self.next_edit, cause))?;
                self.next_edit += 1;
            }
            self.instruction(inst, is_reachable)?;
        }
        if self.has_edit_by(ProgPoint::after(instructions.last())) {
            let cause = "it follows the end of its block, so it never runs";
            return Err(self.subject.edit_error(self.next_edit, cause));
        }
        if self.program.places.cut.value_bits > 0 {
            self.program.cut_steps(first_step);
        }
        self.program.blocks[block.index()] = Extent {
            steps: first_step..self.program.steps.len(),
            parameters: parameters.len() as u32,
            first_argument,
        };
        Ok(())
    }

    /// Records the parameters of a block, and compares them with what each edge passes.
    #[inline(never)]
    fn parameters(&mut self, block: Block, parameters: &[VReg]) -> Result<(), String> {
        let (subject, count) = (self.subject, self.program.values.len());
        for (&parameter, position) in parameters.iter().zip(0..) {
            require!(parameter.vreg() < count, "{parameter} is past the number of values");
            let Program { values, parameters, graph, .. } = &mut *self.program;
            let def = &mut values[parameter.vreg()].def;
            require!(*def == UNDEFINED, "{parameter} is defined twice");
            *def += parameters.len() as u32;
            parameters.push((graph.rank(block), position));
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
                self.program.arguments.push(self.program.places.token(argument));
            }
        }
        Ok(())
    }

    #[inline]
    fn instruction(&mut self, inst: Inst, is_reachable: bool) -> Result<(), CheckError> {
        let (subject, first, offset) = (self.subject, self.program.steps.len(), self.next_operand);
        let operands = subject.function.inst_operands(inst);
        self.next_operand += operands.len();
        // The allocations must be dense, and in the order of the instructions.
        let is_in_place = subject.output.inst_alloc_offsets[inst.index()] as usize == offset;
        let allocations =
            subject.output.allocs.get(offset..self.next_operand).filter(|_| is_in_place);
        let Some(allocations) = allocations else { return Err(subject.offset_error(inst, offset)) };
        let defs =
            self.operands(Instruction { inst, operands, allocations, offset }, is_reachable)?;
        let clobbers = subject.function.inst_clobbers(inst);
        if clobbers != PRegSet::empty() || defs > 1 || self.has_side_effects {
            self.add_side_effects(inst, first, clobbers | self.rules.scratch);
        }
        Ok(())
    }

    /// Adds the steps of the operands, and returns how many are defs. The steps are in the order in
    /// which they run, except that several defs are left for `add_side_effects` to sort.
    #[inline(always)]
    fn operands(
        &mut self,
        instruction: Instruction,
        is_reachable: bool,
    ) -> Result<u32, CheckError> {
        let (Instruction { inst, operands, allocations, offset }, first) =
            (instruction, self.program.steps.len());
        let (mut defs, mut last_def, mut is_plain) = (0, usize::MAX, true);
        for (index, (&operand, &allocation)) in operands.iter().zip(allocations).enumerate() {
            // Uses and defs share their code, because a branch between them could not be predicted.
            let (is_def, program) = (operand.kind() == OperandKind::Def, &mut *self.program);
            defs += u32::from(is_def);
            last_def = select_unpredictable(is_def, program.steps.len(), last_def);
            if is_reachable
                && let Some(location) = self.rules.usual(operand, allocation)
                && let Some(Value { def, .. }) = program.values.get_mut(operand.vreg().vreg())
                && select_unpredictable(is_def, *def, UNDEFINED) == UNDEFINED
            {
                *def = select_unpredictable(is_def, (offset + index) as u32, *def);
                program.add_operand(
                    inst,
                    operand,
                    location,
                    ClassId::new(operand.class() as usize),
                );
            } else {
                let added = self.operand(instruction, index, is_reachable);
                is_plain &=
                    added.map_err(|cause| self.subject.operand_error(inst, index, cause))?;
            }
        }
        let steps = &mut self.program.steps[..];
        if !is_plain {
            self.order(instruction, first)?;
        } else if steps.len() > first {
            // Most instructions have only early uses and one late def, which goes last.
            steps.swap(last_def.min(steps.len() - 1), steps.len() - 1);
        }
        Ok(defs)
    }

    /// Adds any operand. Returns whether it is an early use or a late def, and is not tied.
    #[inline(never)]
    fn operand(
        &mut self,
        instruction: Instruction,
        index: usize,
        is_reachable: bool,
    ) -> Result<bool, String> {
        let Instruction { inst, operands, allocations, offset } = instruction;
        let (operand, is_def) = (operands[index], operands[index].kind() == OperandKind::Def);
        let Some(value) = self.program.values.get_mut(operand.vreg().vreg()) else {
            return pinned(operand, allocations[index]).map(|()| !is_def);
        };
        match value.def {
            _ if !is_def || !is_reachable => {}
            UNDEFINED => value.def = (offset + index) as u32,
            first => self.repeat(allocations, index, (first as usize).wrapping_sub(offset))?,
        }
        let (location, class) = self.rules.operand(operand, allocations[index], allocations)?;
        self.program.add_operand(inst, operand, location, class);
        let is_tied = matches!(operand.constraint(), OperandConstraint::Reuse(_));
        Ok(is_def == (operand.pos() == OperandPos::Late) && !is_tied)
    }

    /// A def may repeat an earlier one of the same instruction, at `first`, in the same place.
    #[cold]
    fn repeat(&self, allocations: &[Allocation], index: usize, first: usize) -> Result<(), String> {
        require!(first < index, "invalid function: its value is defined twice");
        let may_repeat = self.subject.function.allow_multiple_vreg_defs();
        require!(may_repeat, "it repeats the def of operand {first}");
        let is_same = allocations[index] == allocations[first];
        require!(is_same, "it must share the place of operand {first}");
        Ok(())
    }

    /// Marks the values at both ends of each tie, and returns whether there is any.
    #[inline]
    fn mark_ties(
        &mut self,
        Instruction { inst, operands, .. }: Instruction,
    ) -> Result<bool, CheckError> {
        let (values, mut has_tie) = (&mut self.program.values, false);
        for (index, def) in operands.iter().enumerate() {
            let OperandConstraint::Reuse(input) = def.constraint() else { continue };
            let input = operands[input];
            if input.kind() != OperandKind::Use || input.vreg().vreg() >= values.len() {
                let cause = "invalid function: it reuses no use";
                return Err(self.subject.operand_error(inst, index, cause));
            }
            values[def.vreg().vreg()].tied_at = inst.0;
            values[input.vreg().vreg()].tied_at = inst.0;
            has_tie = true;
        }
        Ok(has_tie)
    }

    /// Times the operands' steps, from `first` on, and puts them in the order in which they run.
    #[inline(never)]
    fn order(&mut self, instruction: Instruction, first: usize) -> Result<(), CheckError> {
        let Instruction { inst, operands, offset, .. } = instruction;
        let has_tie = self.mark_ties(instruction)?;
        let Program { steps, values, .. } = &mut *self.program;
        let valued = operands.iter().filter_map(|own| Some((own, values.get(own.vreg().vreg())?)));
        for (step, (operand, value)) in steps[first..].iter_mut().zip(valued) {
            let is_own = (value.def as usize).wrapping_sub(offset) < operands.len();
            if is_own && step.action == Action::Read {
                return Err(invalid(format!("inst{}: it uses its own result", inst.0)));
            }
            let is_fixed = || matches!(operand.constraint(), OperandConstraint::FixedReg(_));
            step.time = match (operand.kind(), operand.pos(), value.tied_at == inst.0) {
                (OperandKind::Def, _, true) => Time::TiedDef,
                (OperandKind::Def, OperandPos::Early, _) => Time::EarlyDef,
                (OperandKind::Def, OperandPos::Late, _) => Time::LateDef,
                (OperandKind::Use, OperandPos::Early, false) if is_fixed() => Time::FixedUse,
                (OperandKind::Use, OperandPos::Early, false) if has_tie => Time::LateUse,
                (OperandKind::Use, OperandPos::Early, _) => Time::EarlyUse,
                (OperandKind::Use, OperandPos::Late, _) => Time::LateUse,
            };
        }
        steps[first..].sort_unstable_by_key(|step| step.time);
        Ok(())
    }

    /// Adds the steps of an instruction that writes more than one thing.
    #[inline(never)]
    fn add_side_effects(&mut self, inst: Inst, first: usize, clobbers: PRegSet) {
        let Program { places, steps, clobbers: sets, .. } = &mut *self.program;
        for index in first..steps.len() {
            let step = steps[index];
            if step.action == Action::Write {
                steps.push(Step { action: Action::Read, time: Time::ReadBack, ..step });
                if !self.subject.recomputed.is_empty() {
                    steps.push(Step { place: places.phantom(step.what), ..step });
                }
            }
        }
        if clobbers != PRegSet::empty() {
            let (class, what) = (ClassId::new(0), sets.len() as u32);
            steps.push(Step {
                action: Action::Clobber,
                time: Time::Clobber,
                class,
                place: 0,
                what,
                origin: inst.0,
            });
            sets.push(clobbers);
        }
        steps[first..].sort_unstable_by_key(|step| step.time);
    }

    /// Whether the next edit is at `point` or before it.
    #[inline]
    fn has_edit_by(&self, point: ProgPoint) -> bool {
        self.subject.output.edits.get(self.next_edit).is_some_and(|edit| edit.0 <= point)
    }

    /// The next edit, which runs before the instruction `next`.
    #[inline]
    fn edit(&mut self, next: Inst) -> Result<(), String> {
        let (subject, rules, index) = (self.subject, self.rules, self.next_edit);
        let (point, Edit::Move { from, to }) = subject.output.edits[index];
        let previous = subject.output.edits[..index].last();
        require!(previous.is_none_or(|previous| previous.0 <= point), "it is out of order");
        let class = subject.class_of_edit(index);
        let (from, to) = (rules.admit(from, class, true)?, rules.admit(to, class, true)?);
        let Program { places, steps, values, .. } = &mut *self.program;
        let (mut source, target) = (places.place(from, class), places.place(to, class));
        if let Some(value) = subject.recomputed_by(index) {
            let exists = value.vreg() < values.len() && subject.class_of(value) == class;
            require!(exists, "no such value has that class");
            require!(!rules.is_on_stack(to), "it must write a register");
            source = places.phantom(places.token(value));
        }
        require!(!rules.is_on_stack(from) || !rules.is_on_stack(to), "it goes from stack to stack");
        steps.push(Step {
            action: Action::Move,
            time: Time::Edit,
            class,
            place: target,
            what: source,
            origin: index as u32,
        });
        if rules.guards(to, class) { self.guard(to, next) } else { Ok(()) }
    }

    /// After a write to a reserved register, reads it at once as the fixed operand of `next` will.
    #[cold]
    fn guard(&mut self, target: Location, next: Inst) -> Result<(), String> {
        let is_served = |operand: &&Operand| {
            matches!(operand.constraint(), OperandConstraint::FixedReg(register) if target == Location::Register(register.index() as u32))
                && operand.kind() == OperandKind::Use
                && operand.vreg().vreg() < self.program.values.len()
        };
        let served = self.subject.function.inst_operands(next).iter().find(is_served);
        let served = served
            .ok_or("it writes a reserved register that the next instruction does not read")?;
        let (Program { places, steps, .. }, class) =
            (&mut *self.program, self.subject.class_of(served.vreg()));
        let (place, what) = (places.place(target, class), places.token(served.vreg()));
        steps.push(Step {
            action: Action::Read,
            time: Time::Edit,
            class,
            place,
            what,
            origin: next.0,
        });
        Ok(())
    }
}

/// An operand that names no value must name a register, and be there.
#[cold]
fn pinned(operand: Operand, allocation: Allocation) -> Result<(), String> {
    let register = operand.as_fixed_nonallocatable();
    let register = register.ok_or("invalid function: it is past the number of values")?;
    require!(allocation == Allocation::reg(register), "it must be in {register}");
    Ok(())
}
