//! Turns an allocation into a `Program`, in one pass. On the way it applies the `Rules`, and checks
//! that the function and the output have the shape that the proof relies on.

use super::error::{CheckError, require};
use super::instruction::Instruction;
use super::program::{Action, Extent, NONE, Program, Step, Time, UNDEFINED};
use super::rules::Rules;
use super::subject::{Location, Subject};
use crate::machine::ClassId;
use alloc::format;
use alloc::string::String;
use regalloc2::{
    Block, Edit, Inst, InstRange, Operand, OperandConstraint, OperandKind, ProgPoint, VReg,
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
    program.defs.clear();
    program.defs.resize(function.num_vregs(), UNDEFINED);
    let mut translator = Translator { subject, rules, program, next_edit: 0, next_operand: 0 };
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
}

impl Translator<'_> {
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
        let (subject, count) = (self.subject, self.program.defs.len());
        for (&parameter, position) in parameters.iter().zip(0..) {
            require!(parameter.vreg() < count, "{parameter} is past the number of values");
            let Program { defs, parameters, graph, .. } = &mut *self.program;
            let def = &mut defs[parameter.vreg()];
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
        let (subject, offset) = (self.subject, self.next_operand);
        let operands = subject.function.inst_operands(inst);
        self.next_operand += operands.len();
        // The allocations must be dense, and in the order of the instructions.
        let is_in_place = subject.output.inst_alloc_offsets[inst.index()] as usize == offset;
        let allocations =
            subject.output.allocs.get(offset..self.next_operand).filter(|_| is_in_place);
        let Some(allocations) = allocations else { return Err(subject.offset_error(inst, offset)) };
        let clobbers = &subject.function.inst_clobbers(inst);
        let instruction =
            || Instruction { inst, operands, allocations, offset, clobbers, is_reachable };
        // Only the second is then built in memory.
        if instruction().add_if_usual(self.rules, self.program) {
            return Ok(());
        }
        instruction().add(subject, self.rules, self.program)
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
        let (from, to) = rules.ends(from, to, class)?;
        let Program { places, steps, defs, .. } = &mut *self.program;
        let (mut source, target) =
            (places.place(subject, from, class), places.place(subject, to, class));
        if let Some(value) = subject.recomputed_by(index) {
            let exists = value.vreg() < defs.len() && subject.class_of(value) == class;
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
                && operand.vreg().vreg() < self.program.defs.len()
        };
        let served = self.subject.function.inst_operands(next).iter().find(is_served);
        let served = served
            .ok_or("it writes a reserved register that the next instruction does not read")?;
        let (Program { places, steps, .. }, class) =
            (&mut *self.program, self.subject.class_of(served.vreg()));
        let (place, what) =
            (places.place(self.subject, target, class), places.token(served.vreg()));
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
