//! The public entry points. They choose a pipeline once, and keep its buffers between functions.

mod on_bank;

use crate::machine::{ClassId, Machine};
use crate::options::Bytes;
use crate::pipeline::patch::Decisions;
use crate::pipeline::{Pipeline, Request};
use crate::rematerialise::{Marks, Rematerialised};
#[cfg(feature = "classic")]
use crate::research::classic;
use crate::research::graph::GraphSize;
use crate::research::{Findings, Research};
use crate::{Error, Options};
use alloc::borrow::ToOwned;
use alloc::boxed::Box;
use alloc::string::String;
use alloc::vec::Vec;
use regalloc2::{Function, MachineEnv, Output};

/// After a function with more instructions than this, the buffers are given back.
const LARGEST_KEPT: usize = 1 << 17;

/// Allocates functions one after another, and reuses its buffers between them.
#[derive(Default)]
pub struct Allocator {
    options: Options,
    pipeline: Box<Pipeline>,
    /// Present if the options select anything but the default algorithms.
    research: Option<Box<Research>>,
}

impl Allocator {
    /// An allocator that runs the pipeline which `options` select.
    pub fn new(options: Options) -> Self {
        let research = (options != Options::default()).then(Box::default);
        Self { options, pipeline: Box::default(), research }
    }

    /// The options that it was made with.
    pub fn options(&self) -> &Options {
        &self.options
    }

    /// Allocates `function` on the registers of `env`, and overwrites `output` with the result.
    ///
    /// # Errors
    ///
    /// If the function is invalid, cannot be allocated on `env`, or is past a limit. `output` is
    /// then unspecified.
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
        self.pipeline.problem.machine.load(env, function);
        let result = self.run(Request { frequencies, ..Request::new(function) }, output);
        self.shrink_after(function);
        result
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
        self.pipeline.observer = Some(ended);
        let result = self.allocate(function, env, output);
        self.pipeline.observer = None;
        result
    }

    /// How many blocks of the last function `spill=opt` allocated without proving that optimal.
    pub fn unproved_blocks(&self) -> usize {
        self.findings().unproved_blocks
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
        self.pipeline.problem.machine.load(env, function);
        self.pipeline.problem.recomputed.marks.clone_from(&marks.costs);
        let outcome = self.run(Request::new(function), &mut result.output);
        self.pipeline.problem.recomputed.marks.clear();
        let outcome = outcome.map(|()| result.remove_phantoms(&self.pipeline.problem));
        self.shrink_after(function);
        outcome
    }

    /// The size of the last function's interference graph, if its pipeline built one.
    pub fn graph_size(&self) -> Option<GraphSize> {
        self.findings().graph_size
    }

    /// What `classic=`, or `split=` with a form coarser than elementary, did with the last function.
    #[cfg(feature = "classic")]
    pub fn tally(&self) -> Option<classic::Tally> {
        self.findings().tally
    }

    /// The graph of [`Allocator::graph_size`] in Graphviz's language, unless the function had over
    /// 131,072 instructions or vregs.
    ///
    /// A node shows its first value and its register; wide ones are boxes. Affinities are dashed,
    /// and red where they cost a copy.
    pub fn graph_in_graphviz(&self) -> Option<String> {
        self.research.as_ref()?.graphviz(&self.options, &self.pipeline)
    }

    /// As `allocate`, on any machine and with a class for each vreg. `edit_classes` receives the
    /// class of what each edit moves.
    pub(crate) fn allocate_on(
        &mut self,
        function: &dyn Function,
        machine: &Machine,
        classes: &[ClassId],
        output: &mut Output,
        edit_classes: &mut Vec<ClassId>,
    ) -> Result<(), Error> {
        self.pipeline.problem.machine.clone_from(machine);
        let result = self.run(Request { classes, ..Request::new(function) }, output);
        self.pipeline.patcher.edit_classes().clone_into(edit_classes);
        self.shrink_after(function);
        result
    }

    /// Allocates once with evictions logged, and shows the phases' results.
    pub(crate) fn allocate_openly(
        &mut self,
        function: &dyn Function,
        machine: &Machine,
        classes: &[ClassId],
        output: &mut Output,
    ) -> Result<Decisions<'_>, Error> {
        self.pipeline.problem.machine.clone_from(machine);
        self.pipeline.residence.evictions = Some(Vec::new());
        self.run(Request { classes, ..Request::new(function) }, output)?;
        Ok(self.pipeline.decisions())
    }

    fn run(&mut self, request: Request<'_>, output: &mut Output) -> Result<(), Error> {
        let Some(research) = &mut self.research else {
            return self.pipeline.run(request, output);
        };
        research.findings = Findings::default();
        self.options.validate().map_err(|error| Error::bad_options(&error))?;
        if self.options.bytes() == Bytes::High {
            return Err(Error::needs_driver());
        }
        research.run(&self.options, &mut self.pipeline, request, output)
    }

    fn findings(&self) -> Findings {
        self.research.as_ref().map(|research| research.findings).unwrap_or_default()
    }

    fn shrink_after(&mut self, function: &dyn Function) {
        if function.num_insts().max(function.num_vregs()) > LARGEST_KEPT {
            *self.pipeline = Pipeline::default();
            self.research.iter_mut().for_each(|research| research.shrink());
        }
    }
}
