//! Turns an allocation into a `Program`, in one pass. On the way it applies the `Rules`, and checks
//! that the function and the output have the shape that the proof relies on.

use super::error::{CheckError, require};
use super::program::{Action, Extent, NONE, PARAMETER, Program, Step, Time, Value};
use super::rules::Rules;
use super::subject::{Location, Subject};
use crate::machine::ClassId;
use alloc::format;
use alloc::string::String;
use regalloc2::{
    Allocation, Block, Edit, Inst, InstRange, Operand, OperandConstraint, OperandKind, OperandPos,
    PRegSet, ProgPoint,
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
    program.clobbers.clear();
    program.parameters.clear();
    program.arguments.clear();
    program.blocks.resize(function.num_blocks(), Extent::default());
    program.values.clear();
    program.values.resize(function.num_vregs(), Value { def: NONE, tied_at: NONE });
    let has_side_effects = rules.scratch != PRegSet::empty() || !subject.recomputed.is_empty();
    let mut translator = Translator {
        subject,
        rules,
        program,
        next_edit: 0,
        next_operand: 0,
        last_tie: NONE,
        has_side_effects,
    };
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
    /// The latest instruction that has a tie.
    last_tie: u32,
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
        let Program { steps, parameters, arguments, .. } = &*self.program;
        let (first_step, first_parameter, first_argument) =
            (steps.len(), parameters.len(), arguments.len());
        if is_reachable {
            self.parameters(block)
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
            parameters: self.program.parameters.len() - first_parameter,
            first_argument,
        };
        Ok(())
    }

    /// Records the parameters of a block, and compares them with what each edge passes.
    fn parameters(&mut self, block: Block) -> Result<(), String> {
        let (subject, count) = (self.subject, self.program.values.len());
        let parameters = subject.function.block_params(block);
        if parameters.is_empty() {
            return Ok(());
        }
        for (&parameter, position) in parameters.iter().zip(0..) {
            require!(parameter.vreg() < count, "{parameter} is past the number of values");
            let def = core::mem::replace(&mut self.program.values[parameter.vreg()].def, PARAMETER);
            require!(def == NONE, "{parameter} is defined twice");
            self.program.parameters.push((block, position, parameter));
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
        let instruction = Instruction { inst, operands, allocations, offset };
        // Most instructions have only early uses and late defs. Keeping the defs last orders those.
        let (mut defs, mut is_ordered) = (0, true);
        for (index, (&operand, &allocation)) in
            instruction.operands.iter().zip(instruction.allocations).enumerate()
        {
            let fail = |cause: String| subject.operand_error(inst, index, cause);
            if operand.vreg().vreg() >= self.program.values.len() {
                pinned(operand, allocation).map_err(fail)?;
            } else if operand.kind() == OperandKind::Use {
                let step = self.step(instruction, operand, allocation).map_err(fail)?;
                let steps = &mut self.program.steps;
                let first_def = steps.len() - defs;
                let last =
                    steps.get_mut(first_def).map_or(step, |def| core::mem::replace(def, step));
                steps.push(last);
                is_ordered &= step.time != Time::LateUse;
            } else {
                let is_tied = self.def(instruction, index, is_reachable).map_err(fail)?;
                let step = self.step(instruction, operand, allocation).map_err(fail)?;
                self.program.steps.push(step);
                is_ordered &= (step.time == Time::LateDef) & !is_tied;
                defs += 1;
            }
        }
        if !is_ordered {
            self.order(instruction, first)
                .map_err(|cause| invalid(format!("inst{}: {cause}", inst.0)))?;
        }
        let clobbers = subject.function.inst_clobbers(inst);
        if clobbers != PRegSet::empty() || defs > 1 || self.has_side_effects {
            self.add_side_effects(inst, first, clobbers | self.rules.scratch);
        }
        Ok(())
    }

    /// The step of an operand, timed as if the instruction had no tie.
    #[inline(always)]
    fn step(
        &mut self,
        instruction: Instruction,
        operand: Operand,
        allocation: Allocation,
    ) -> Result<Step, String> {
        let (location, touched) =
            self.rules.operand(operand, allocation, instruction.allocations)?;
        let is_fixed = matches!(operand.constraint(), OperandConstraint::FixedReg(_));
        // A def overwrites all that it touches, but a use depends on its value's own parts alone.
        let own = self.subject.class_of(operand.vreg());
        let (action, class, time) = match (operand.kind(), operand.pos()) {
            (OperandKind::Def, OperandPos::Early) => (Action::Write, touched, Time::EarlyDef),
            (OperandKind::Def, OperandPos::Late) => (Action::Write, touched, Time::LateDef),
            (OperandKind::Use, OperandPos::Early) if is_fixed => {
                (Action::Read, own, Time::FixedUse)
            }
            (OperandKind::Use, OperandPos::Early) => (Action::Read, own, Time::EarlyUse),
            (OperandKind::Use, OperandPos::Late) => (Action::Read, own, Time::LateUse),
        };
        let places = &mut self.program.places;
        let (place, what) = (places.place(location, touched), places.token(operand.vreg()));
        Ok(Step { action, time, class, place, what, origin: instruction.inst.0 })
    }

    /// Records a def, which must be the only one of its value. Returns whether it is tied.
    #[inline(always)]
    fn def(
        &mut self,
        instruction: Instruction,
        index: usize,
        is_reachable: bool,
    ) -> Result<bool, String> {
        let Instruction { inst, operands, allocations, offset } = instruction;
        let value = operands[index].vreg().vreg();
        match self.program.values[value].def {
            _ if !is_reachable => {}
            NONE => self.program.values[value].def = (offset + index) as u32,
            first => self.repeat(allocations, index, (first as usize).wrapping_sub(offset))?,
        }
        let OperandConstraint::Reuse(input) = operands[index].constraint() else {
            return Ok(false);
        };
        (self.last_tie, self.program.values[value].tied_at) = (inst.0, inst.0);
        let input = operands.get(input).filter(|input| input.kind() == OperandKind::Use);
        let input = input.and_then(|input| self.program.values.get_mut(input.vreg().vreg()));
        input.ok_or("invalid function: it reuses no use")?.tied_at = inst.0;
        Ok(true)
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

    /// Puts the operands' steps, from `first` on, in the order in which they run.
    #[inline]
    fn order(&mut self, instruction: Instruction, first: usize) -> Result<(), String> {
        let Instruction { inst, operands, offset, .. } = instruction;
        let Program { steps, places, values, .. } = &mut *self.program;
        for step in &mut steps[first..] {
            let value = values[places.split(step.what).0];
            let is_own = (value.def as usize).wrapping_sub(offset) < operands.len();
            require!(!is_own | (step.action == Action::Write), "it uses its own result");
            step.time = match (step.time, value.tied_at == inst.0) {
                (Time::EarlyDef | Time::LateDef, true) => Time::TiedDef,
                (Time::FixedUse, true) => Time::EarlyUse,
                (Time::EarlyUse, false) if self.last_tie == inst.0 => Time::LateUse,
                (time, _) => time,
            };
        }
        steps[first..].sort_unstable_by_key(|step| step.time);
        Ok(())
    }

    /// Adds the steps of an instruction that writes more than one thing.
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
