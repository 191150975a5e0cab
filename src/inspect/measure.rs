//! Counts what an allocation costs, alike for every allocator.

use crate::Error;
use crate::machine::{Machine, Units};
use crate::pipeline::analysis::Flow;
use crate::pipeline::problem::{BlockId, Lowering, Problem, caller_saved};
use alloc::vec;
use alloc::vec::Vec;
use regalloc2::{Allocation, Block, Edit, Function, MachineEnv, OperandKind, Output, RegClass};

/// What a move between registers costs, beside an access to memory.
pub(crate) const MOVE_COST: f64 = 0.5;
/// The save and the restore of a callee-saved register.
pub(crate) const SAVE_COST: f64 = 2.0;

/// Declares a struct of figures that can be read and added up.
macro_rules! totals {
    (
        $(#[$attribute:meta])*
        struct $totals:ident {
            $($(#[$documentation:meta])* $visibility:vis $name:ident: $kind:ty,)*
        }
    ) => {
        $(#[$attribute])*
        #[derive(Clone, Copy, Debug, Default, PartialEq)]
        pub struct $totals {
            $($visibility $name: $kind,)*
        }

        impl $totals {
            $($(#[$documentation])* pub fn $name(&self) -> $kind { self.$name })*
        }

        impl core::ops::AddAssign for $totals {
            fn add_assign(&mut self, other: Self) {
                $(self.$name += other.$name;)*
            }
        }
    };
}
pub(crate) use totals;

totals! {
    /// Static counts, and one cost that weighs them by how often they are estimated to run.
    struct Statistics {
        /// Instructions before allocation.
        instructions: u64,
        /// Edits from a register to a register.
        moves: u64,
        /// Edits from a register to the stack.
        spills: u64,
        /// Edits from the stack to a register.
        reloads: u64,
        /// Operands that were given a spill slot.
        stack_operands: u64,
        /// Callee-saved integer registers that are written. A `MachineEnv` does not say which those
        /// are, so the non-preferred ones count, less the temporaries of Cranelift's riscv64.
        callee_saves: u64,
        /// Logical spill slots.
        spill_slots: u64,
        /// For each call of the function: 1 for every spill, reload and stack operand that is estimated
        /// to run, 0.5 for every move, and 2 for each callee-saved register.
        weighted_cost: f64,
    }
}

/// One block's place in the control flow, and what was inserted into it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct BlockProfile {
    frequency: f64,
    loop_depth: u32,
    has_call: bool,
    statistics: Statistics,
}

impl BlockProfile {
    /// How often the block is estimated to run for each call of the function. The default pipeline
    /// allocates by the same estimate.
    pub fn frequency(&self) -> f64 {
        self.frequency
    }

    /// The loops around the block.
    pub fn loop_depth(&self) -> u32 {
        self.loop_depth
    }

    /// Whether an instruction of the block clobbers most preferred registers.
    pub fn has_call(&self) -> bool {
        self.has_call
    }

    /// The block's share of the counts. Callee-saves and slots belong to no block.
    pub fn statistics(&self) -> Statistics {
        self.statistics
    }
}

/// Measures a correct allocation of `function`, whichever allocator made it.
///
/// # Errors
///
/// If the function is invalid.
pub fn measure(
    function: &dyn Function,
    env: &MachineEnv,
    output: &Output,
) -> Result<Statistics, Error> {
    let callee_saves = u64::from(callee_saved(function, env, output).count_ones());
    let (spill_slots, weighted_cost) =
        (output.num_spillslots as u64, SAVE_COST * callee_saves as f64);
    let mut total =
        Statistics { callee_saves, spill_slots, weighted_cost, ..Statistics::default() };
    block_profiles(function, env, output)?.into_iter().for_each(|block| total += block.statistics);
    Ok(total)
}

/// As [`measure`], for each block by its index.
///
/// # Errors
///
/// If the function is invalid.
pub fn block_profiles(
    function: &dyn Function,
    env: &MachineEnv,
    output: &Output,
) -> Result<Vec<BlockProfile>, Error> {
    let (mut problem, mut flow) = (Problem::default(), Flow::default());
    problem.machine.load(env, function);
    // The estimate depends on which blocks there are, so it is made on the allocator's own.
    Lowering::default().run(function, &[], &mut problem)?;
    flow.compute(&problem);
    let frequencies = frequencies(function, &problem, &flow);
    Lowering::keeping_blocks().run(function, &[], &mut problem)?;
    flow.compute(&problem);
    let mut profiles = vec![BlockProfile::default(); problem.blocks.len()];
    let mut edits = &output.edits[..];
    for &id in &problem.layout {
        let block = &problem.blocks[id];
        let end = block.original_start as usize + block.insts.len();
        let (own, rest) =
            edits.split_at(edits.iter().take_while(|edit| edit.0.inst().index() < end).count());
        let frequency = f64::from(frequencies[block.original as usize]);
        profiles[block.original as usize] = BlockProfile {
            frequency,
            loop_depth: flow.blocks[id].depth.into(),
            has_call: block.calls > 0,
            statistics: count(&problem, id, frequency, output, own.iter().map(|edit| &edit.1)),
        };
        edits = rest;
    }
    Ok(profiles)
}

/// By the client's block. One that was joined to others has their frequency, and an empty one has
/// that of the edge through it.
fn frequencies(function: &dyn Function, problem: &Problem, flow: &Flow) -> Vec<f32> {
    let mut frequencies = vec![0.0; function.num_blocks()];
    // Follows jumps as far as the block that ends in `last`, and returns that.
    let mut fill = |mut block: Block, last, frequency| loop {
        frequencies[block.index()] = frequency;
        if function.block_insns(block).last() == last {
            return block;
        }
        block = function.block_succs(block)[0];
    };
    for (id, block) in problem.blocks.ids().zip(problem.blocks.iter()) {
        let end = problem.original_in(id, block.insts.last());
        let last = fill(Block::new(block.original as usize), end, flow.frequency(id));
        for (edge, &target) in block.successors.iter().zip(function.block_succs(last)) {
            if problem.edges[edge].host.is_valid() {
                fill(target, problem.edges[edge].host, flow.edge_frequency(problem, edge));
            }
        }
    }
    frequencies
}

fn count<'a>(
    problem: &Problem,
    block: BlockId,
    frequency: f64,
    output: &Output,
    edits: impl Iterator<Item = &'a Edit>,
) -> Statistics {
    let insts = problem.blocks[block].insts;
    let mut counts = Statistics { instructions: insts.len() as u64, ..Statistics::default() };
    for Edit::Move { from, to } in edits {
        *match (is_memory(&problem.machine, *from), is_memory(&problem.machine, *to)) {
            (false, false) => &mut counts.moves,
            (false, true) => &mut counts.spills,
            (true, _) => &mut counts.reloads,
        } += 1;
    }
    let operands =
        insts.iter().flat_map(|inst| output.inst_allocs(problem.original_in(block, inst)));
    counts.stack_operands = operands.filter(|place| place.is_stack()).count() as u64;
    let accesses = counts.spills + counts.reloads + counts.stack_operands;
    counts.weighted_cost = frequency * (accesses as f64 + MOVE_COST * counts.moves as f64);
    counts
}

/// Whether a place is a spill slot or a fixed stack slot.
pub(crate) fn is_memory(machine: &Machine, place: Allocation) -> bool {
    place
        .as_reg()
        .is_none_or(|unit| machine.files[unit.class() as usize].stack >> unit.hw_enc() & 1 != 0)
}

fn callee_saved(function: &dyn Function, env: &MachineEnv, output: &Output) -> Units {
    let defined = (0..function.num_insts()).map(regalloc2::Inst::new).flat_map(|inst| {
        let operands = function.inst_operands(inst).iter().zip(output.inst_allocs(inst));
        operands.filter(|(operand, _)| operand.kind() == OperandKind::Def).map(|(_, &place)| place)
    });
    let edited = output.edits.iter().map(|(_, Edit::Move { to, .. })| *to);
    let machine = Machine::of(env, function);
    let saved = machine.files[0].allocatable & !caller_saved(&machine)[0];
    let written = defined.chain(edited).filter_map(Allocation::as_reg);
    let integers = written.filter(|register| register.class() == RegClass::Int);
    saved & integers.fold(0, |units, register| units | 1 << register.hw_enc())
}

#[cfg(test)]
mod tests {
    use crate::record::Listing;
    use crate::{Allocator, Options, block_profiles};
    use alloc::vec::Vec;
    use regalloc2::Output;

    #[test]
    fn joined_and_empty_blocks_have_the_allocator_s_frequencies() {
        let text = "tessera problem 1 \n file int \n class int: r0..r3
            block start: \n a:int = input \n jump -> joined
            block joined: \n branch a -> empty, other
            block other: \n jump -> right
            block empty: \n jump -> emptier
            block right: \n use a \n jump -> done(a)
            block emptier: \n jump -> done(a)
            block done(b:int): \n return b";
        let (listing, mut output) = (Listing::parse(text, None).unwrap(), Output::default());
        let (function, env) = (listing.problem(), listing.problem().env());
        Allocator::new(Options::default()).allocate(function, env, &mut output).unwrap();
        let profiles = block_profiles(function, env, &output).unwrap();
        let found: Vec<_> = profiles.iter().map(|block| block.frequency() as f32).collect();
        // The edge through the empty blocks passes an argument, which makes it the likelier.
        let (left, right) = (found[3], found[2]);
        assert!(left > right && (left + right - 1.0).abs() < 1e-6, "{found:?}");
        assert_eq!(found[..6], [1.0, 1.0, right, left, right, left]);
    }
}
