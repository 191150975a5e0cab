//! Tessera's pipelines, and what tests ask of each.

use crate::{Dice, Verdict, both_checkers, catching, execute, graph, ion, regalloc2_checker};
use regalloc2::{
    Block, Function, Inst, Operand, OperandConstraint, Output, PRegSet, RegAllocError,
};
use tessera_regalloc::bank::BankOutput;
use tessera_regalloc::options::Verify;
use tessera_regalloc::record::{Listing, Problem};
use tessera_regalloc::{Allocator, Choice, Error, Options};

/// Every pipeline that the random tests and the fuzzers run, as `--allocator` takes it.
#[rustfmt::skip]
const PIPELINES: &[&str] = &[
    "default",
    "fast",
    "best",
    "assign=punctual",
    "merge=simple,assign=brute",
    "pressure=merging,merge=punctual,assign=irc",
    "spill=everywhere,pressure=squeeze,merge=none,assign=irc",
    "spill=ff,boundary=empty",
    "spill=ff,boundary=global",
    "spill=cf,boundary=empty",
    "spill=cf,boundary=global",
    "spill=mix,boundary=empty,mix-pressure=0",
    "spill=mix,boundary=global,mix-pressure=0",
    "spill=opt,boundary=empty",
    "spill=opt,boundary=global",
    "classic=chaitin",
    "classic=briggs",
    "classic=iterated",
    "classic=aggressive",
    "classic=optimistic",
    "classic=priority",
    "classic=optimistic,split=ssi",
    "split=ssa",
    "split=essa",
    "split=ssi",
    "split=elementary",
];

/// All pipelines, or the one that the environment variable `TESSERA_RANDOM_ALLOCATOR` names.
pub fn pipelines() -> Vec<Pipeline> {
    match std::env::var("TESSERA_RANDOM_ALLOCATOR") {
        Ok(text) => vec![Pipeline::new(&text)],
        Err(_) => PIPELINES.iter().map(|text| Pipeline::new(text)).collect(),
    }
}

/// An allocator for tests: a wrong allocation is an error at once, so that a rescue hides nothing.
pub fn strict(options: Options) -> Allocator {
    Allocator::new(options.with_verify(Verify::Strict))
}

/// A [`strict`] allocator and an output that serve one problem after another, as a client's do.
pub struct Pipeline {
    name: String,
    allocator: Allocator,
    output: Output,
    bank_output: BankOutput,
}

impl Pipeline {
    /// The pipeline that `text` names; it panics if that is none of Tessera's.
    pub fn new(text: &str) -> Self {
        let options = match text.parse() {
            Ok(Choice::Tessera(options)) => options,
            Ok(other) => panic!("{other} is not a pipeline of Tessera's"),
            Err(error) => panic!("{error}"),
        };
        let (output, bank_output) = Default::default();
        Self { name: text.into(), allocator: strict(options), output, bank_output }
    }

    /// Its text.
    pub fn name(&self) -> String {
        self.name.clone()
    }

    /// Whether it is `fast`, and left the last problem to `default`.
    pub fn handed_over(&self) -> bool {
        self.allocator.handed_over()
    }

    /// Sets the listing's allocation. A plain bank goes the way of a `MachineEnv`.
    pub fn allocate(&mut self, listing: &mut Listing) -> Result<(), Error> {
        listing.set_allocation(None);
        let (bank, problem) = (listing.bank(), listing.problem());
        // A panic takes the allocator with it, and leaves a clean one for the next problem.
        let spare = Allocator::new(self.allocator.options().clone());
        let mut allocator = std::mem::replace(&mut self.allocator, spare);
        let result = if bank.is_plain() {
            (allocator.allocate(problem, problem.env(), &mut self.output))
                .map(|()| BankOutput::plain(self.output.clone()))
        } else {
            (bank.allocate(&mut allocator, problem, listing.classes(), &mut self.bank_output))
                .map(|()| self.bank_output.clone())
        };
        self.allocator = allocator;
        listing.set_allocation(Some(result?));
        Ok(())
    }

    /// It must allocate the problem, to the satisfaction of its own verifier.
    pub fn proves(&mut self, listing: &mut Listing) -> Verdict {
        self.allocate(listing).map_err(|error| format!("refused: {error}"))
    }

    /// It must allocate the problem, to the satisfaction of both checkers.
    pub fn solves(&mut self, listing: &mut Listing) -> Verdict {
        self.proves(listing)?;
        both_checkers(listing)
    }

    /// It must allocate the problem so that, executed, each read finds its value.
    pub fn runs(&mut self, listing: &mut Listing) -> Verdict {
        self.solves(listing)?;
        execute(listing, &mut Dice::from_seed(0), 50)
    }

    /// The problem may be invalid. Whatever it allocates must be right, where that has a meaning.
    pub fn solves_or_refuses(&mut self, listing: &mut Listing) -> Verdict {
        match self.allocate(listing) {
            Ok(()) if can_be_judged(listing.problem()) => both_checkers(listing),
            Err(error) if error.is_unproved() && can_be_judged(listing.problem()) => {
                Err(error.to_string())
            }
            _ => Ok(()),
        }
    }

    /// It may refuse a valid problem only as unsatisfiable, and only if Ion gets it no better.
    pub fn solves_what_ion_does(&mut self, listing: &mut Listing) -> Verdict {
        let Err(error) = self.allocate(listing) else { return both_checkers(listing) };
        if error.is_unproved() {
            return Err(error.to_string());
        }
        if !matches!(error.clone().into(), RegAllocError::TooManyLiveRegs) {
            return Err(format!("refused as invalid: {error}"));
        }
        let problem = listing.problem();
        let correct = catching(|| {
            let output = ion(problem)?;
            tessera_regalloc::check(problem, problem.env(), &output).map_err(|e| e.to_string())?;
            regalloc2_checker(problem, &output).map(|()| output)
        });
        let Some(output) = correct.ok().filter(|output| keeps_to_allocatable(problem, output))
        else {
            return Ok(());
        };
        listing.set_allocation(Some(BankOutput::plain(output)));
        Err(format!("refused what Ion allocates, as shown: {error}"))
    }
}

/// Ion hands out registers that it may not: any below a limit, and any that the value is fixed to
/// elsewhere. That makes no problem satisfiable.
fn keeps_to_allocatable(problem: &Problem, output: &Output) -> bool {
    let env = problem.env();
    let allocatable = PRegSet::from(env);
    let is_offered =
        |register| allocatable.contains(register) || env.fixed_stack_slots.contains(&register);
    operands(problem).zip(&output.allocs).all(|(operand, place)| {
        matches!(operand.constraint(), OperandConstraint::FixedReg(_) | OperandConstraint::Reuse(_))
            || place.as_reg().is_none_or(is_offered)
    })
}

fn operands(problem: &Problem) -> impl Iterator<Item = &Operand> {
    (0..problem.num_insts()).flat_map(|inst| problem.inst_operands(Inst::new(inst)))
}

/// The allocator does not validate unreachable code, and takes the client's word that a pinned
/// operand only names a register which is not allocatable.
fn can_be_judged(problem: &Problem) -> bool {
    let successors =
        |block| problem.block_succs(Block::new(block)).iter().map(|b| b.index()).collect();
    let graph = (0..problem.num_blocks()).map(successors).collect();
    let allocatable = PRegSet::from(problem.env());
    let is_honest = |&operand: &Operand| {
        (operand.as_fixed_nonallocatable()).is_none_or(|unit| {
            !allocatable.contains(unit) && operand == Operand::fixed_nonallocatable(unit)
        })
    };
    graph::reachable(&graph, problem.entry_block().index()).len() == problem.num_blocks()
        && operands(problem).all(is_honest)
}
