//! The backward pass: next uses, last uses, hints, and the calls that each value lives across.
//!
//! The live values are one word of bits, which flows along forward edges only. Back edges need no
//! second pass: a value that is defined before a loop, and is live anywhere in it, counts as live all
//! through it. When more values are open than the word has columns, the rest count as live from
//! their definition to their end, unless `sparse` does better. Both rules can keep a value too long.

use super::Refusal::{Invalid, Unsupported};
use super::flow::{Block, BlockId, EdgeId, Flow, Point};
use super::liveness::{Argument, BlockLiveness, Call, Liveness, Loop};
use super::operands::{self, Constraint, Form, Instruction, Name, Operand, Role, Shape};
use super::registers::RegisterSet;
use super::values::{Columns, LiveSet, OVERFLOW, ValueInfo, Values};
use super::{Result, require};
use crate::index::Value;
use crate::machine::Machine;
use core::hint::select_unpredictable;
use regalloc2::{Function, Inst, PRegSet};

const ALWAYS_LIVE: Columns = 1 << OVERFLOW;

pub(super) fn run(
    function: &dyn Function,
    machine: &Machine,
    flow: &Flow,
    values: &mut Values,
    result: &mut Liveness,
) -> Result {
    result.reset(flow);
    values.reset(function.num_vregs(), ValueInfo::UNSEEN);
    let mut pass = Pass {
        function,
        machine,
        flow,
        values,
        result,
        live: LiveSet::default(),
        free_columns: !ALWAYS_LIVE,
        undefined: 0,
        calls: 0.0,
        next_call: Point::NONE,
        calls_by_column: [0.0; Columns::BITS as usize],
    };
    flow.blocks.ids().rev().try_for_each(|block| pass.block(block))?;
    require(pass.undefined == 0, Invalid("a value is never defined"))?;
    result.instructions.reverse();
    result.operands.reverse();
    result.calls.reverse();
    result.spread_through_loops(flow);
    let spared =
        |file: usize| result.calls.iter().fold(0, |spared, call| spared | !call.clobbers.0[file]);
    result.callee_saved = RegisterSet::from_fn(spared);
    Ok(())
}

struct Pass<'a> {
    function: &'a dyn Function,
    machine: &'a Machine,
    flow: &'a Flow,
    values: &'a mut Values,
    result: &'a mut Liveness,
    /// What is live where the pass stands.
    live: LiveSet,
    free_columns: Columns,
    /// How many values have been used further on, and have yet to meet their definition.
    undefined: usize,
    /// How often the calls further on run, and where the first of them is.
    calls: f64,
    next_call: Point,
    calls_by_column: [f32; Columns::BITS as usize],
}

impl Pass<'_> {
    fn block(&mut self, id: BlockId) -> Result {
        let block = &self.flow.blocks[id];
        self.live = LiveSet {
            point: block.end(),
            block: id,
            loop_start: self.flow.blocks[block.header].start(),
            columns: self.live_out(id),
            loop_columns: 0,
        };
        block.successors.iter().rev().try_for_each(|edge| self.edge(edge))?;
        self.instructions(block)?;
        self.live.point = block.start();
        self.live.loop_start = self.flow.blocks[block.outer_header].start();
        let has_parameters = self.parameters(id)?;
        let operands = u32::try_from(self.result.operands.len());
        let operands = operands.map_err(|_| Unsupported("so many operands"))?;
        if block.is_header() {
            self.leave_loop(id);
        }
        self.result.blocks[block.outer_header].loop_columns |= self.live.columns;
        let (live_in, calls, own) = (self.live, self.calls, &mut self.result.blocks[id]);
        *own = BlockLiveness { has_parameters, live_in, calls, operands, ..*own };
        Ok(())
    }

    fn live_out(&self, id: BlockId) -> Columns {
        let mut columns = ALWAYS_LIVE;
        for edge in &self.flow.edges[self.flow.blocks[id].successors] {
            let target = &self.result.blocks[edge.target].live_in;
            // Wherever an edge enters a loop, a back edge can lead on to any use in it.
            let entered = self.result.loop_around(target.point);
            columns |= target.columns | entered.map_or(0, |entered| entered.columns);
        }
        columns & !self.free_columns
    }

    fn leave_loop(&mut self, header: BlockId) {
        // The columns that are not free belong to values from before the loop.
        let anywhere = &mut self.result.blocks[header].loop_columns;
        self.live.columns |= *anywhere & !self.free_columns;
        *anywhere = self.live.columns;
        let (start, end) = (self.live.point, self.flow.end_of_loop(header));
        while self.result.loops.pop_if(|inner| inner.start < end).is_some() {}
        self.result.loops.push(Loop { start, end, columns: self.live.columns });
        self.result.blocks[header].calls = self.calls;
        // What is live into a loop is also live at the calls that only a back edge follows.
        self.note_calls(self.live.columns, self.result.calls_in_loop(self.flow, header));
    }

    /// Returns whether there are any.
    fn parameters(&mut self, id: BlockId) -> Result<bool> {
        let parameters = self.function.block_params(regalloc2::Block::new(id.index()));
        let is_entry = self.flow.blocks[id].predecessors == 0;
        require(!is_entry || parameters.is_empty(), Invalid("the entry has parameters"))?;
        for &parameter in parameters.iter().rev() {
            let value = self.value(parameter.into())?;
            self.define(value, parameter.into())?;
            self.result.passed.push((value, self.live));
        }
        Ok(!parameters.is_empty())
    }

    fn edge(&mut self, id: EdgeId) -> Result {
        let edge = self.flow.edges[id];
        let (source, target) = (&self.flow.blocks[edge.source], &self.flow.blocks[edge.target]);
        let is_critical = source.successors.len() > 1 && target.predecessors > 1;
        require(!is_critical, Invalid("an edge is critical"))?;
        let [from, to] = [edge.source, edge.target].map(|own| regalloc2::Block::new(own.index()));
        let position = id.index() - source.successors.start.index();
        let arguments = self.function.branch_blockparams(from, source.last, position);
        let is_known_empty =
            edge.target > edge.source && !self.result.blocks[edge.target].has_parameters;
        let parameters = if is_known_empty { &[] } else { self.function.block_params(to) };
        require(arguments.len() == parameters.len(), Invalid("an edge's arguments do not match"))?;
        if arguments.is_empty() {
            return Ok(());
        }
        let start = self.result.arguments.len();
        for (&argument, &parameter) in arguments.iter().zip(parameters).rev() {
            require(argument.class() == parameter.class(), Invalid("an argument's class differs"))?;
            let (value, parameter) = (self.value(argument.into())?, self.value(parameter.into())?);
            let (next_use, _) = self.read(value, argument.into())?;
            self.result.arguments.push(Argument { value, parameter, next_use });
            let info = &mut self.values[value];
            info.is_argument = true;
            if value != parameter {
                info.successor = parameter;
            }
        }
        self.result.arguments[start..].reverse();
        self.result.argument_ranges[id] = start as u32..self.result.arguments.len() as u32;
        Ok(())
    }

    #[inline(never)]
    fn instructions(&mut self, block: &Block) -> Result {
        let mut insts = (block.first.0..block.last.0 + 1).rev();
        insts.try_for_each(|inst| self.instruction(Inst(inst), block.frequency))
    }

    #[inline(always)]
    fn instruction(&mut self, inst: Inst, frequency: f32) -> Result {
        let sources = self.function.inst_operands(inst);
        let count = u16::try_from(sources.len()).map_err(|_| Invalid("too many operands"))?;
        self.live.point = Point::at(inst);
        let (after, mut form) = (self.live.columns, Form::Reads);
        let (mut defs, mut others) = (0, 0);
        for (position, &source) in sources.iter().enumerate().rev() {
            match operands::take_apart(source) {
                (name, Shape::RegisterUse) => {
                    self.add_use(name, Role::Use, Constraint::Register)?
                }
                (name, Shape::RegisterDef) => {
                    self.add_def(name, Role::Def, Constraint::Register, after)?;
                    (form, defs) = (Form::Defines(position as u16), defs + 1);
                }
                (name, Shape::Other) => {
                    self.add_other(name, source, after)?;
                    others += 1;
                }
            }
        }
        if defs > 1 || others > 0 {
            form = self.constraints(sources, defs + others == 1)?;
        }
        let clobbers = self.function.inst_clobbers(inst);
        if clobbers != PRegSet::empty() {
            self.call(clobbers, after, frequency);
            form = Form::Clobbers;
        }
        self.result.instructions.push(Instruction { operands: count, form });
        Ok(())
    }

    /// Checks the constraints of the instruction that has just been read, and takes hints from them.
    /// `is_alone` if all its other operands only read registers.
    #[inline(never)]
    fn constraints(&mut self, sources: &[regalloc2::Operand], is_alone: bool) -> Result<Form> {
        let (mut form, mut has_repeat) = (Form::Constrained, false);
        let operands = &self.result.operands[self.result.operands.len() - sources.len()..];
        for (position, operand) in operands.iter().rev().enumerate() {
            has_repeat |= operand.role == Role::Repeat;
            match operand.constraint {
                Constraint::Tied(input) => {
                    let input = operands::tied_input(sources, position, input)?;
                    let input = operands[operands.len() - 1 - input];
                    if input.is_last {
                        self.values[input.value].successor = operand.value;
                    }
                    form = if is_alone { Form::Defines(position as u16) } else { form };
                }
                Constraint::Fixed(register) if operand.is_use() && operand.is_last => {
                    self.values[operand.value].hint = register;
                }
                _ => {}
            }
        }
        if has_repeat {
            require(self.function.allow_multiple_vreg_defs(), Invalid("a value is defined twice"))?;
            operands::validate_repeats(sources)?;
        }
        Ok(form)
    }

    #[inline(never)]
    fn call(&mut self, clobbers: PRegSet, live_after: Columns, frequency: f32) {
        let clobbers = self.result.convert(clobbers);
        self.result.calls.push(Call { point: self.live.point, clobbers });
        self.calls += f64::from(frequency);
        self.next_call = self.live.point;
        self.note_calls(self.live.columns & live_after, frequency);
    }

    fn note_calls(&mut self, live: Columns, frequency: f32) {
        let mut columns = live & !ALWAYS_LIVE;
        while columns != 0 {
            self.calls_by_column[columns.trailing_zeros() as usize] += frequency;
            columns &= columns - 1;
        }
    }

    fn value(&self, name: Name) -> Result<Value> {
        require(name.number < self.values.len(), Invalid("a vreg is past the count"))?;
        Ok(Value::new(name.number))
    }

    #[inline(always)]
    fn add_use(&mut self, name: Name, role: Role, constraint: Constraint) -> Result {
        let value = self.value(name)?;
        let (next_use, is_last) = self.read(value, name)?;
        self.result.operands.push(Operand { value, next_use, role, constraint, is_last });
        Ok(())
    }

    #[inline(always)]
    fn add_def(
        &mut self,
        name: Name,
        role: Role,
        constraint: Constraint,
        after: Columns,
    ) -> Result {
        let value = self.value(name)?;
        if self.values[value].definition == self.live.point {
            self.add_mention(value, Role::Repeat, constraint);
            return Ok(());
        }
        let ValueInfo { next_use, is_argument, .. } = self.define(value, name)?;
        let is_last = !next_use.is_some();
        self.result.operands.push(Operand { value, next_use, role, constraint, is_last });
        // A result that goes straight to its slot must not share that with an input.
        if is_argument && constraint != Constraint::Any {
            self.result.passed.push((value, LiveSet { columns: after, ..self.live }));
        }
        Ok(())
    }

    #[inline(never)]
    fn add_other(&mut self, name: Name, source: regalloc2::Operand, after: Columns) -> Result {
        let allocatable = self.machine.files[usize::from(name.file)].allocatable;
        let (role, constraint) = operands::decode(source, allocatable)?;
        match role {
            Role::Use | Role::LateUse => self.add_use(name, role, constraint)?,
            Role::Def | Role::EarlyDef => self.add_def(name, role, constraint, after)?,
            _ => self.add_mention(Value::NONE, role, constraint),
        }
        Ok(())
    }

    fn add_mention(&mut self, value: Value, role: Role, constraint: Constraint) {
        let next_use = Point::NONE;
        self.result.operands.push(Operand { value, next_use, role, constraint, is_last: false });
    }

    /// Returns the value's next use, and whether this one is its last.
    #[inline(always)]
    fn read(&mut self, value: Value, name: Name) -> Result<(Point, bool)> {
        let (info, point) = (&mut self.values[value], self.live.point);
        let is_new = !info.next_use.is_some();
        let is_valid = !info.definition.is_some() & (is_new | (info.file == name.file));
        require(is_valid, Invalid("a use precedes its definition, or has another class"))?;
        let free_column = (self.free_columns | ALWAYS_LIVE).trailing_zeros() as u8;
        info.column = select_unpredictable(is_new, free_column, info.column);
        info.end = info.end.max(point);
        info.file = name.file;
        let bit: Columns = 1 << info.column;
        let is_last = is_new | (self.live.columns & bit == 0);
        self.live.columns |= bit;
        self.free_columns &= !bit;
        self.undefined += usize::from(is_new);
        Ok((core::mem::replace(&mut info.next_use, point), is_last))
    }

    /// Returns what is then known of the value.
    #[inline(always)]
    fn define(&mut self, value: Value, name: Name) -> Result<ValueInfo> {
        let successor = self.values.get(self.values[value].successor.index());
        let inherited = successor.map_or(0.0, |successor| successor.calls);
        let (info, point) = (&mut self.values[value], self.live.point);
        let is_used = info.next_use.is_some();
        let has_class = !is_used | (info.file == name.file);
        let is_valid = !info.definition.is_some() & (info.next_use != point) & has_class;
        require(is_valid, Invalid("a definition is not the first, or has another class"))?;
        (info.definition, info.file) = (point, name.file);
        let last_use = info.end.max(point);
        info.end = self.result.loop_around(last_use).map_or(last_use, |around| around.end);
        info.calls =
            inherited + core::mem::take(&mut self.calls_by_column[usize::from(info.column)]);
        if info.column == OVERFLOW && self.next_call < info.end {
            info.calls = f32::INFINITY;
        }
        let bit = (1 << info.column) & !ALWAYS_LIVE;
        self.live.columns &= !bit;
        self.free_columns |= bit;
        self.undefined -= usize::from(is_used);
        Ok(*info)
    }
}
