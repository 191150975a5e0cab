//! The public entry points. They choose a pipeline once, and keep its buffers between functions.

#[cfg(all(feature = "std", not(target_os = "none")))]
mod evidence;
mod jobs;
mod on_bank;
mod proof;
mod rescue;
mod runner;

use crate::check::{CheckError, Verifier};
use crate::fast::Fast;
use crate::machine::bank::{Bank, BankOutput};
use crate::machine::{ClassId, Machine};
use crate::options::Verify;
use crate::pipeline::Request;
use crate::pipeline::patch::Decisions;
use crate::rematerialise::{Marks, Rematerialised};
#[cfg(feature = "classic")]
use crate::research::classic;
use crate::research::graph::GraphSize;
use crate::{Error, Options};
use alloc::boxed::Box;
use alloc::string::String;
use regalloc2::{Function, MachineEnv, Output};
use runner::Runner;

/// Allocates functions one after another, and reuses its buffers between them.
///
/// Unless its options say `verify=off`, it returns only allocations that the [`Verifier`] has proved.
/// It holds two independent allocators, and after a [fault](Allocator::fault) in one the other takes
/// the function: `fast` for every pipeline, and `default` for `fast`.
#[derive(Default)]
pub struct Allocator {
    runner: Runner,
    fast: Box<Fast>,
    /// The pipeline works on a copy, so that it cannot change what the verifier reads.
    machine: Machine,
    verifier: Box<Verifier>,
    fault: Option<CheckError>,
    fault_count: usize,
    handed_over: bool,
    exceeded_budgets: usize,
    /// The instructions of the largest function so far.
    largest: usize,
}

impl Allocator {
    /// An allocator that runs the pipeline which `options` select.
    pub fn new(options: Options) -> Self {
        Self { runner: Runner::new(options), ..Self::default() }
    }

    /// The options that it was made with.
    pub fn options(&self) -> &Options {
        &self.runner.options
    }

    /// What went wrong at the first attempt on the last function, if anything: a bug in Tessera.
    ///
    /// The allocation was wrong, a valid function was refused, or the allocator panicked; only the
    /// feature `std` catches panics. If the function has a result all the same, the other allocator
    /// made it, and it is proved. The fault is also logged as an error and, with the
    /// feature `std`, the function is written to the folder that `TESSERA_FAULTS` names.
    pub fn fault(&self) -> Option<&CheckError> {
        self.fault.as_ref()
    }

    /// How many of its functions have had a [fault](Allocator::fault).
    pub fn fault_count(&self) -> usize {
        self.fault_count
    }

    /// Whether `fast` left the last function to `default`, because it has something that Cranelift
    /// never emits. That is no fault.
    pub fn handed_over(&self) -> bool {
        self.handed_over
    }

    /// How many of the budgets that keep time and memory linear the last function exceeded. Its
    /// allocation is right all the same, but may be worse. The log names each, at the level `debug`.
    pub fn exceeded_budgets(&self) -> usize {
        self.exceeded_budgets
    }

    /// Allocates `function` on the registers of `env`, and overwrites `output` with the result.
    ///
    /// # Errors
    ///
    /// If the function is invalid, cannot be allocated on `env`, or is past a limit; or if no
    /// allocation could be proved. `output` is then unspecified.
    pub fn allocate(
        &mut self,
        function: &dyn Function,
        env: &MachineEnv,
        output: &mut Output,
    ) -> Result<(), Error> {
        self.allocate_with_frequencies(function, env, &[], output)
    }

    /// As [`Allocator::allocate`], with the client's block frequencies in place of the estimate.
    ///
    /// `frequencies` says how often each block runs, by index and on any scale, such as the counts
    /// of a profile. If it is empty or all zero, the estimate stands.
    ///
    /// # Errors
    ///
    /// As for `allocate`, and if there is not one finite, non-negative frequency for each block.
    pub fn allocate_with_frequencies(
        &mut self,
        function: &dyn Function,
        env: &MachineEnv,
        frequencies: &[f64],
        output: &mut Output,
    ) -> Result<(), Error> {
        let request = Request { frequencies, ..Request::new(function) };
        self.run(&mut jobs::Plain { request, env, output })
    }

    /// For the benchmarks, and not stable: `allocate`, naming each phase to `ended` as it ends.
    #[doc(hidden)]
    pub fn allocate_in_phases(
        &mut self,
        function: &dyn Function,
        env: &MachineEnv,
        output: &mut Output,
        ended: fn(&'static str),
    ) -> Result<(), Error> {
        self.runner.pipeline.observer = Some(ended);
        let result = self.allocate(function, env, output);
        self.runner.pipeline.observer = None;
        ended("verify");
        result
    }

    /// How many blocks of the last function `spill=opt` allocated without proving that optimal.
    pub fn unproved_blocks(&self) -> usize {
        self.runner.findings().unproved_blocks
    }

    /// As [`Allocator::allocate`], but recomputes the marked values where it would reload them.
    ///
    /// It stores none of them, unless an operand needs one on the stack, or may take it there in an
    /// instruction with more operands than registers. Such a value is treated as unmarked.
    ///
    /// # Errors
    ///
    /// As for `allocate`, and if a mark is on a block parameter or on no value of the function.
    pub fn allocate_rematerialising(
        &mut self,
        function: &dyn Function,
        env: &MachineEnv,
        marks: &Marks,
        result: &mut Rematerialised,
    ) -> Result<(), Error> {
        marks.validate(function)?;
        self.run(&mut jobs::Rematerialising { function, env, marks, result })
    }

    /// The size of the last function's interference graph, if its pipeline built one.
    pub fn graph_size(&self) -> Option<GraphSize> {
        self.runner.findings().graph_size
    }

    /// What `classic=`, or `split=` with a form coarser than elementary, did with the last function.
    #[cfg(feature = "classic")]
    pub fn tally(&self) -> Option<classic::Tally> {
        self.runner.findings().tally
    }

    /// The graph of [`Allocator::graph_size`] in Graphviz's language, unless the function had over
    /// 131,072 instructions or vregs.
    ///
    /// A node shows its first value and its register; wide ones are boxes. Affinities are dashed,
    /// and red where they cost a copy.
    pub fn graph_in_graphviz(&self) -> Option<String> {
        self.runner.research.as_ref()?.graphviz(self.options(), &self.runner.pipeline)
    }

    /// Allocates once with evictions logged, and shows the phases' results. There is no rescue,
    /// since those would not be its results.
    pub(crate) fn allocate_openly(
        &mut self,
        function: &dyn Function,
        bank: &Bank,
        classes: &[ClassId],
        result: &mut BankOutput,
    ) -> Result<Decisions<'_>, Error> {
        if self.is_fast() {
            return Err(Error::no_phases());
        }
        self.runner.options = self.options().clone().with_verify(Verify::Strict);
        self.runner.pipeline.residence.log = Some(Default::default());
        self.run_and_prove(&mut jobs::OnBank { function, bank, classes, result })?;
        Ok(self.runner.pipeline.decisions())
    }
}
