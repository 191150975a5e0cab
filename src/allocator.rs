//! The driver: one function through every phase.

mod search;

use crate::analysis::{Analyser, Analysis};
use crate::assign::{Assignment, Plan, Planner, Scan};
#[cfg(feature = "classic")]
use crate::classic;
use crate::graph::{self, Colourer, GraphSize};
use crate::machine::{ClassId, Machine};
use crate::merge::Webs;
use crate::options::{Assign, Bytes, Effort, Spill};
use crate::patch::{Decisions, Patcher};
use crate::problem::{Lowering, Problem, Tuning};
use crate::rematerialise::{Marks, Rematerialised};
use crate::spill::{Residence, Spiller};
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
    phases: Box<Phases>,
}

/// Each phase, followed by its result.
#[derive(Default)]
struct Phases {
    lowering: Lowering,
    problem: Problem,
    analyser: Analyser,
    analysis: Analysis,
    spiller: Spiller,
    unproved_blocks: usize,
    residence: Residence,
    webs: Webs,
    planner: Planner,
    colourer: Colourer,
    graph_size: Option<GraphSize>,
    #[cfg(feature = "classic")]
    tally: Option<classic::Tally>,
    plan: Plan,
    scan: Scan,
    assignment: Assignment,
    patcher: Patcher,
    observer: Observer,
}

/// Is told the name of each phase as it ends.
#[derive(Clone, Copy, Default)]
struct Observer(Option<fn(&'static str)>);

impl Observer {
    #[inline]
    fn ended(self, phase: &'static str) {
        if let Some(tell) = self.0 {
            tell(phase);
        }
    }
}

impl Allocator {
    /// An allocator that runs the pipeline which `options` select.
    pub fn new(options: Options) -> Self {
        Self { options, phases: Box::default() }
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
        self.phases.problem.machine.load(env, function);
        let result = self.phases.run(&self.options, function, &[], output);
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
        self.phases.observer = Observer(Some(ended));
        let result = self.allocate(function, env, output);
        self.phases.observer = Observer(None);
        ended("patch");
        result
    }

    /// How many blocks of the last function `spill=opt` allocated without proving that optimal.
    pub fn unproved_blocks(&self) -> usize {
        self.phases.unproved_blocks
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
        self.phases.problem.machine.load(env, function);
        self.phases.problem.recomputed.marks.clone_from(&marks.costs);
        let outcome = self.phases.run(&self.options, function, &[], &mut result.output);
        self.phases.problem.recomputed.marks.clear();
        let outcome = outcome.map(|()| result.remove_phantoms(&self.phases.problem));
        self.shrink_after(function);
        outcome
    }

    /// The size of the last function's interference graph, if its pipeline built one.
    pub fn graph_size(&self) -> Option<GraphSize> {
        self.phases.graph_size
    }

    /// What `classic=`, or `split=` with a form coarser than elementary, did with the last function.
    #[cfg(feature = "classic")]
    pub fn tally(&self) -> Option<classic::Tally> {
        self.phases.tally
    }

    /// The graph of [`Allocator::graph_size`] in Graphviz's language, unless the function had over
    /// 131,072 instructions or vregs.
    ///
    /// A node shows its first value and its register; wide ones are boxes. Affinities are dashed,
    /// and red where they cost a copy.
    pub fn graph_in_graphviz(&self) -> Option<String> {
        let Phases { problem, analysis, residence, colourer, graph_size, .. } = &*self.phases;
        graph_size.filter(|_| !problem.blocks.is_empty())?;
        colourer.graphviz(graph::Input {
            options: &self.options.resolved(),
            problem,
            analysis,
            residence,
        })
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
        self.phases.problem.machine.clone_from(machine);
        let result = self.phases.run(&self.options, function, classes, output);
        self.phases.patcher.edit_classes().clone_into(edit_classes);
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
        self.phases.problem.machine.clone_from(machine);
        self.phases.residence.evictions = Some(Vec::new());
        self.phases.run(&self.options, function, classes, output)?;
        let Phases { problem, analysis, residence, assignment, .. } = &*self.phases;
        Ok(Decisions { problem, analysis, residence, assignment })
    }

    fn shrink_after(&mut self, function: &dyn Function) {
        if function.num_insts().max(function.num_vregs()) > LARGEST_KEPT {
            *self.phases = Phases {
                graph_size: self.graph_size(),
                #[cfg(feature = "classic")]
                tally: self.tally(),
                unproved_blocks: self.unproved_blocks(),
                ..Phases::default()
            };
        }
    }
}

impl Phases {
    fn run(
        &mut self,
        options: &Options,
        function: &dyn Function,
        classes: &[ClassId],
        output: &mut Output,
    ) -> Result<(), Error> {
        let Self { problem, analysis, .. } = self;
        (self.graph_size, self.unproved_blocks) = (None, 0);
        #[cfg(feature = "classic")]
        self.tally.take();
        options.validate().map_err(|error| Error::bad_options(&error))?;
        if options.bytes() == Bytes::High {
            return Err(Error::needs_driver());
        }
        let options = &options.resolved();
        self.lowering.run(function, classes, problem)?;
        problem.apply_marks();
        problem.tuning = Tuning::default();
        self.observer.ended("lower");
        self.analyser.run(problem, analysis)?;
        self.observer.ended("analyse");
        match options.effort() {
            Effort::Normal => self.decide(options, output),
            Effort::High => self.search(options, output),
        }
    }

    /// The phases after the analysis.
    fn decide(&mut self, options: &Options, output: &mut Output) -> Result<(), Error> {
        let Self { problem, analysis, residence, webs, plan, assignment, .. } = self;
        #[cfg(feature = "classic")]
        if options.classic() != crate::options::Classic::None {
            let tally = classic::rounds::allocate(options, problem, analysis, (residence, plan))?;
            return self.follow_colouring(tally, output);
        }
        #[cfg(feature = "classic")]
        let splitter = classic::decoupled::Splitter::new(options, problem, analysis)?;
        self.spiller.judge_by(options.pressure());
        match options.spill() {
            Spill::Belady => self.spiller.run(problem, analysis, residence)?,
            Spill::Everywhere => self.spiller.run_everywhere(problem, analysis, residence)?,
            #[cfg(feature = "classic")]
            _ => {
                let spill = classic::local::spill;
                self.unproved_blocks =
                    spill(options, problem, analysis, &mut self.spiller, residence)?;
            }
        }
        self.observer.ended("spill");
        #[cfg(feature = "classic")]
        if let Some(splitter) = splitter {
            let tally = splitter.plan(problem, analysis, residence, plan)?;
            return self.follow_colouring(tally, output);
        }
        match options.assign() {
            Assign::Scan => {
                webs.compute(problem, analysis, residence);
                self.observer.ended("merge");
                self.planner.run(problem, analysis, residence, webs, plan);
            }
            // With no advice, the scan has only the board before to go by.
            Assign::Punctual => plan.reset(problem, residence),
            Assign::Irc | Assign::Brute => {
                let input = graph::Input { options, problem, analysis, residence };
                self.graph_size = Some(self.colourer.run(input, plan)?);
            }
        }
        self.observer.ended("plan");
        self.scan.run(problem, residence, plan, assignment)?;
        self.observer.ended("scan");
        debug_assert!(!plan.is_complete || self.colourer.was_followed(residence, assignment));
        self.patcher.run(Decisions { problem, analysis, residence, assignment }, output)
    }

    /// The last two phases, after a classic allocator.
    #[cfg(feature = "classic")]
    fn follow_colouring(
        &mut self,
        tally: classic::Tally,
        output: &mut Output,
    ) -> Result<(), Error> {
        let Self { problem, analysis, residence, plan, assignment, .. } = self;
        self.scan.run(problem, residence, plan, assignment)?;
        self.tally.insert(tally).audit(problem, (residence, plan), assignment);
        self.patcher.run(Decisions { problem, analysis, residence, assignment }, output)
    }
}
