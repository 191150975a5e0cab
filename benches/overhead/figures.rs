//! Allocates the modules, and counts what the results hold and execute.
//!
//! The counts are those of `tessera compare --count`. Saves follow Wasmtime's convention on x86-64
//! and aarch64; on other targets they are the integer registers that are not preferred.

use crate::Result;
use crate::recordings::Module;
use crate::stopwatch::Stopwatch;
use regalloc2::{
    Block, Edit, Function, Inst, OperandKind, Output, PReg, PRegSet, RegClass, RegallocOptions,
};
use std::time::Duration;
use tessera_regalloc::record::Problem;
use tessera_regalloc::{Allocator, Options};

pub const PARTS: [&str; 6] = ["moves", "spills", "reloads", "stack ops", "saves", "jumps"];
const MOVES: usize = 0;
const SPILLS: usize = 1;
const RELOADS: usize = 2;
const STACK_OPERANDS: usize = 3;
const SAVES: usize = 4;
const JUMPS: usize = 5;

/// A figure for each of the `PARTS`.
pub type Parts = [f64; PARTS.len()];

/// What one allocator made of one module, however often it runs.
#[derive(Clone, Copy, Default)]
pub struct Code {
    pub moves: f64,
    pub spill_code: f64,
    pub slots: f64,
    pub seconds: f64,
}

#[derive(Default)]
pub struct Figures {
    /// By module.
    pub code: Vec<Code>,
    /// By workload and function: what it executes for each 100 instructions of the workload.
    pub executed: Vec<Vec<Parts>>,
}

impl Figures {
    pub fn of_ion(modules: &[Module], rounds: usize) -> Result<Self> {
        let (mut context, options) = (regalloc2::Ctx::default(), RegallocOptions::default());
        Self::measure(modules, rounds, |function, output| {
            regalloc2::run_with_ctx(function, function.env(), &options, &mut context)?;
            std::mem::swap(output, &mut context.output);
            Ok(())
        })
    }

    pub fn of_tessera(modules: &[Module], rounds: usize, options: &Options) -> Result<Self> {
        let mut allocator = Allocator::new(options.clone());
        Self::measure(modules, rounds, |function, output| {
            Ok(allocator.allocate(function, function.env(), output)?)
        })
    }

    fn measure(
        modules: &[Module],
        rounds: usize,
        mut allocate: impl FnMut(&Problem, &mut Output) -> Result<()>,
    ) -> Result<Self> {
        let (mut figures, mut output) = (Self::default(), Output::default());
        for Module { functions, workloads } in modules {
            let (mut code, mut executed) = (Code::default(), vec![Vec::new(); workloads.len()]);
            let mut times = vec![Duration::MAX; functions.len()];
            for (round, index) in
                (0..rounds).flat_map(|r| (0..functions.len()).map(move |i| (r, i)))
            {
                let (function, stopwatch) = (&functions[index], Stopwatch::start());
                allocate(function, &mut output)
                    .map_err(|error| format!("{}: {error}", function.name()))?;
                times[index] = times[index].min(stopwatch.elapsed());
                if round == 0 {
                    let blocks = costs_of_blocks(function, &output);
                    code.add(&blocks, &output);
                    for (workload, executed) in workloads.iter().zip(&mut executed) {
                        executed.push(weigh(&blocks, &workload.runs[index]));
                    }
                }
            }
            code.seconds = times.iter().sum::<Duration>().as_secs_f64();
            figures.code.push(code);
            for (workload, mut executed) in workloads.iter().zip(executed) {
                let all: f64 = functions.iter().zip(&workload.runs).map(instructions).sum();
                executed.as_flattened_mut().iter_mut().for_each(|part| *part *= 100.0 / all);
                figures.executed.push(executed);
            }
        }
        Ok(figures)
    }

    /// What one workload executes for each 100 instructions.
    pub fn of_workload(&self, workload: usize) -> Parts {
        std::array::from_fn(|part| self.executed[workload].iter().map(|own| own[part]).sum())
    }

    /// The mean over the workloads.
    pub fn mean(&self) -> Parts {
        let all: Vec<_> = (0..self.executed.len()).map(|index| self.of_workload(index)).collect();
        std::array::from_fn(|part| all.iter().map(|own| own[part]).sum::<f64>() / all.len() as f64)
    }

    /// The geometric mean of a figure's ratio, over the modules where both have any.
    pub fn ratio(&self, other: &Self, figure: fn(&Code) -> f64) -> f64 {
        let ratios = self.code.iter().zip(&other.code).map(|(a, b)| figure(a) / figure(b));
        let logarithms: Vec<_> = ratios.map(f64::ln).filter(|log| log.is_finite()).collect();
        (logarithms.iter().sum::<f64>() / logarithms.len() as f64).exp()
    }
}

impl Code {
    fn add(&mut self, blocks: &[Parts], output: &Output) {
        for block in blocks {
            self.moves += block[MOVES];
            self.spill_code += block[SPILLS] + block[RELOADS];
        }
        self.slots += output.num_spillslots as f64;
    }
}

fn weigh(blocks: &[Parts], runs: &[u64]) -> Parts {
    std::array::from_fn(|part| {
        blocks.iter().zip(runs).map(|(block, &runs)| block[part] * runs as f64).sum()
    })
}

/// The instructions that a function executed, without unconditional jumps.
fn instructions((function, runs): (&Problem, &Vec<u64>)) -> f64 {
    let size = |block| function.block_insns(block).len() - usize::from(jumps(function, block));
    runs.iter().enumerate().map(|(block, &runs)| runs as f64 * size(Block::new(block)) as f64).sum()
}

/// A `br_table` or a `try_call` may have one successor too, but it has operands or clobbers.
fn jumps(function: &Problem, block: Block) -> bool {
    let last = function.block_insns(block).last();
    function.block_succs(block).len() == 1
        && function.inst_operands(last).is_empty()
        && function.inst_clobbers(last) == PRegSet::empty()
}

/// What one run of each block executes. The saves and restores count for the entry.
fn costs_of_blocks(function: &Problem, output: &Output) -> Vec<Parts> {
    let costs = |block| {
        let (insts, mut costs) = (function.block_insns(block), Parts::default());
        let start = output.edits.partition_point(|edit| edit.0.inst() < insts.first());
        let end = output.edits.partition_point(|edit| edit.0.inst() <= insts.last());
        for (_, Edit::Move { from, to }) in &output.edits[start..end] {
            let part = match (from.is_reg(), to.is_reg()) {
                (true, true) => MOVES,
                (true, false) => SPILLS,
                (false, _) => RELOADS,
            };
            costs[part] += 1.0;
        }
        let places = insts.iter().flat_map(|inst| output.inst_allocs(inst));
        costs[STACK_OPERANDS] = places.filter(|place| place.is_stack()).count() as f64;
        // Cranelift branches past a block that only jumps, unless an edit keeps it.
        costs[JUMPS] = f64::from(insts.len() == 1 && jumps(function, block) && start < end);
        costs
    };
    let mut blocks: Vec<_> = (0..function.num_blocks()).map(Block::new).map(costs).collect();
    blocks[function.entry_block().index()][SAVES] = 2.0 * saves(function, output) as f64;
    blocks
}

fn saves(function: &Problem, output: &Output) -> usize {
    let unpreferred = &function.env().non_preferred_regs_by_class;
    let edited = output.edits.iter().filter_map(|(_, Edit::Move { to, .. })| to.as_reg());
    let mut written: PRegSet = edited.collect();
    for inst in (0..function.num_insts()).map(Inst::new) {
        let operands = function.inst_operands(inst).iter().zip(output.inst_allocs(inst));
        let results = operands.filter(|(operand, _)| operand.kind() == OperandKind::Def);
        written.union_from(results.filter_map(|(_, place)| place.as_reg()).collect());
        // An ordinary call on aarch64 clobbers v8 to v15, and yet forces no save.
        let mut clobbers = function.inst_clobbers(inst);
        clobbers.intersect_from(unpreferred[RegClass::Int as usize]);
        if clobbers != PRegSet::empty() {
            written.union_from(function.inst_clobbers(inst));
        }
    }
    let is_aarch64 = unpreferred[RegClass::Int as usize].contains(PReg::new(28, RegClass::Int));
    let is_saved = |register: &PReg| {
        unpreferred[register.class() as usize].contains(*register)
            && (is_aarch64 || register.class() == RegClass::Int)
    };
    written.into_iter().filter(is_saved).count()
}
