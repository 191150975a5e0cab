//! Builds a `Problem` from a `Function`, and rejects invalid ones.
//!
//! Each question to the client is a call through `dyn Function`. So every block and operand is asked
//! for once, checked, and copied in a form that the later phases can read without decoding.

use super::operands::Operands;
use super::order::Order;
use super::outline::{Chain, Mapping, Outline};
use super::validate::{
    invalid_block, lay_out, mismatch, validate_edge, validate_entry, validate_machine,
};
use super::{Block, Edge, EdgeId, Problem, Value};
use crate::Error;
use crate::index::Run;
use crate::machine::{ClassId, slot_size};
use alloc::vec::Vec;
use regalloc2::{Function, Inst, OperandKind};

/// Keeps points, and the spiller's clock, within 32 bits.
const MAX_INSTS: usize = 1 << 24;

/// The first phase.
#[derive(Default)]
pub(crate) struct Lowering {
    order: Order,
    outline: Outline,
    keeps_blocks: bool,

    operands: Operands,
    /// Those of reachable blocks, and then the worklist of those that are used.
    parameters: Vec<Value>,
}

impl Lowering {
    /// One that makes a block of each of the client's.
    pub fn keeping_blocks() -> Self {
        Self { keeps_blocks: true, ..Self::default() }
    }

    /// Fills `problem`, whose machine is already set. `classes` gives each vreg's class on an
    /// aliased machine.
    pub fn run(
        &mut self,
        function: &dyn Function,
        classes: &[ClassId],
        problem: &mut Problem,
    ) -> Result<(), Error> {
        if function.num_insts() > MAX_INSTS {
            let count = function.num_insts();
            return Err(Error::too_large(format_args!(
                "the function has {count} instructions; the limit is {MAX_INSTS}"
            )));
        }
        validate_machine(&problem.machine)?;
        self.order.compute(function)?;
        self.outline.compute(function, &self.order, !self.keeps_blocks);
        self.operands.begin(function, classes);

        self.parameters.clear();
        problem.clear();
        problem.reserve(function);
        problem.original_count = function.num_insts();
        problem.slots_named_by_last = function.multi_spillslot_named_by_last_slot();
        for position in 0..self.outline.chains.len() {
            self.lower_block(function, position, problem)?;
        }
        // `Machine::load` could not ask for the slot size of a file without registers.
        for file in (0..3).filter(|&file| classes.is_empty() && problem.has_values[file]) {
            problem.machine.classes[ClassId::new(file)].slot_size = slot_size(function, file);
        }
        let preorder = self.order.preorder.iter();
        problem.preorder.extend(preorder.filter_map(|&block| self.outline.beginning_with(block)));
        link_edges(problem)?;
        lay_out(problem, &mut self.outline)?;
        self.drop_unused_arguments(problem);
        problem.find_cheap_registers();
        problem.keep_float_results_in_registers();
        Ok(())
    }

    /// Takes over the client's block frequencies, if any, for the function that was just lowered.
    pub fn weigh(
        &self,
        function: &dyn Function,
        frequencies: &[f64],
        problem: &mut Problem,
    ) -> Result<(), Error> {
        super::profile::weigh(function, frequencies, &self.outline.chains, problem)
    }

    fn lower_block(
        &mut self,
        function: &dyn Function,
        position: usize,
        problem: &mut Problem,
    ) -> Result<(), Error> {
        let Chain { first: original, last, insts, cold } = self.outline.chains[position];
        let is_reachable = position < self.outline.reachable;
        if insts.len() == 0 || insts.last().index() >= problem.original_count {
            return Err(invalid_block(original, "is empty or runs past the last instruction"));
        }
        // `lay_out` finds every overlap, but lowering many long ones first would be quadratic.
        if problem.insts.len() + insts.len() > problem.original_count {
            return Err(invalid_block(original, "overlaps another"));
        }
        let first_value = problem.values.end();
        if is_reachable {
            for &parameter in function.block_params(original) {
                let value = self.operands.define_parameter(parameter, Inst::invalid(), problem)?;
                self.parameters.push(value);
            }
        } else {
            self.isolate(function, original, problem)?;
        }
        let first_incoming = problem.incoming.end();
        let entrances = self.order.entrances(original) as usize;
        problem.incoming.resize(first_incoming.index() + entrances, EdgeId::NONE);
        let mut block = Block {
            predecessors: Run::new(first_incoming, problem.incoming.end()),
            insts: Run::new(problem.insts.end(), problem.insts.end()),
            parameters: Run::new(first_value, problem.values.end()),
            successors: Run::new(problem.edges.end(), problem.edges.end()),
            first_uses: Run::new(problem.first_uses.end(), problem.first_uses.end()),
            reserved: Run::new(problem.reserved.end(), problem.reserved.end()),
            original: original.raw_u32(),
            original_start: insts.first().raw_u32(),
            cold,
            ..Block::default()
        };
        self.operands.lower(function, insts, &mut block, problem)?;
        if is_reachable {
            self.lower_edges(function, last, insts.last(), problem)?;
        }
        block.first_uses.end = problem.first_uses.end();
        block.reserved.end = problem.reserved.end();
        block.successors.end = problem.edges.end();
        problem.blocks.push(block);
        Ok(())
    }

    /// An unreachable block needs only well-formed operands. It loses its edges, and whatever it
    /// reads from elsewhere becomes a parameter that nobody passes.
    fn isolate(
        &mut self,
        function: &dyn Function,
        block: regalloc2::Block,
        problem: &mut Problem,
    ) -> Result<(), Error> {
        let first = problem.values.end();
        self.operands.allow_redefinition();
        for inst in function.block_insns(block).iter() {
            for operand in function.inst_operands(inst) {
                let reads = operand.kind() == OperandKind::Use
                    && operand.as_fixed_nonallocatable().is_none();
                if reads && self.operands.value(operand.vreg()).is_none_or(|value| value < first) {
                    self.operands.define_parameter(operand.vreg(), inst, problem)?;
                }
            }
        }
        Ok(())
    }

    fn lower_edges(
        &mut self,
        function: &dyn Function,
        block: regalloc2::Block,
        last: Inst,
        problem: &mut Problem,
    ) -> Result<(), Error> {
        let successors = function.block_succs(block);
        if !function.is_branch(last) {
            if function.is_ret(last) && successors.is_empty() {
                return Ok(());
            }
            return Err(invalid_block(block, "ends in neither a branch nor a return"));
        }
        for (index, &successor) in successors.iter().enumerate() {
            let mut arguments = function.branch_blockparams(block, last, index);
            let (mut target, mut branch, mut host) = (successor, last, Inst::invalid());
            let to = loop {
                match self.outline.mapping(target) {
                    Mapping::Block(to) => break to,
                    Mapping::Empty(..) if !arguments.is_empty() => {
                        return Err(mismatch(branch, target.raw_u32()));
                    }
                    Mapping::Empty(jump, next) => {
                        arguments = function.branch_blockparams(target, jump, 0);
                        (target, branch, host) = (next, jump, jump);
                    }
                }
            };
            let start = problem.arguments.end();
            for &argument in arguments {
                let value = self.operands.resolve(argument, branch, problem)?;
                problem.arguments.push(value);
                problem.senders.push(problem.blocks.end());
            }
            let arguments = Run::new(start, problem.arguments.end());
            problem.edges.push(Edge { from: problem.blocks.end(), to, arguments, host });
        }
        Ok(())
    }

    /// Passing a value to a parameter that no instruction ever reads does not keep it alive.
    fn drop_unused_arguments(&mut self, problem: &mut Problem) {
        let Problem { blocks, edges, incoming, arguments, values, .. } = problem;
        let count = self.parameters.len();
        self.parameters.retain(|&parameter| values[parameter].used);
        // Mostly every parameter turns out to be used, and then nothing is left to do.
        let mut unused = count - self.parameters.len();
        while unused > 0
            && let Some(parameter) = self.parameters.pop()
        {
            let block = &blocks[values[parameter].block];
            let position = parameter.index() - block.parameters.start.index();
            for &edge in &incoming[block.predecessors] {
                let argument = arguments[edges[edge].arguments][position];
                if !core::mem::replace(&mut values[argument].used, true) {
                    self.parameters.push(argument);
                    unused -= 1;
                }
            }
        }
        if unused == 0 {
            return;
        }
        for edge in edges.iter() {
            let parameters = &values[blocks[edge.to].parameters];
            for (argument, parameter) in arguments[edge.arguments].iter_mut().zip(parameters) {
                if !parameter.used {
                    *argument = Value::NONE;
                }
            }
        }
    }
}

impl Problem {
    /// A table that grows by doubling wastes a third of its room, on average. Compilers give an
    /// instruction about two operands, and number about as many vregs as they define.
    fn reserve(&mut self, function: &dyn Function) {
        let (insts, values) =
            (function.num_insts(), function.num_vregs().min(function.num_insts()));
        self.insts.reserve(insts);
        self.operands.reserve(insts * 9 / 4);
        self.values.reserve(values);
        self.vregs.reserve(values);
    }

    fn clear(&mut self) {
        self.exceeded = Default::default();
        self.blocks.clear();
        self.preorder.clear();
        self.edges.clear();
        self.incoming.clear();
        self.arguments.clear();
        self.senders.clear();
        self.insts.clear();
        self.reserved.clear();
        self.operands.clear();
        self.ties.clear();
        self.repeats.clear();
        self.values.clear();
        self.vregs.clear();

        self.layout.clear();
        self.first_uses.clear();

        self.has_values = [false; 3];
    }
}

/// Validates each edge, and enters it among the predecessors of its target.
fn link_edges(problem: &mut Problem) -> Result<(), Error> {
    validate_entry(problem)?;
    for edge in problem.edges.ids() {
        validate_edge(problem, edge)?;
        let list = &mut problem.incoming[problem.blocks[problem.edges[edge].to].predecessors];
        list[list.partition_point(|known| known.is_some())] = edge;
    }
    Ok(())
}
