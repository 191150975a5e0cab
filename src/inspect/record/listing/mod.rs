//! Problems as text that people read and write; docs/formats.md gives the grammar.

mod allocation;
mod instruction;
mod parse;
mod print;
mod scope;

use super::Problem;
use crate::machine::FILES;
use crate::machine::bank::{Bank, BankOutput, Class};
use crate::syntax::ParseError;
use alloc::collections::BTreeMap;
use alloc::string::String;
use alloc::vec::Vec;
use regalloc2::{Block, Function, Inst, RegClass, VReg};

const VERSION: usize = 1;
const SLOTS_NAMED_BY_LAST: &str = "slots-named-by-last";
const REPEATED_DEFS: &str = "repeated-defs";

/// A problem on a bank, perhaps with an allocation. It parses from, and displays as, a problem file.
///
/// ```
/// use tessera_regalloc::record::Listing;
///
/// let text = "
///     tessera problem 1
///     bank thesis
///     block start:
///         a:byte in ah, b:word = input
///         return a, b in ax";
/// let listing = Listing::parse(text, None)?;
/// assert_eq!(listing.bank().class_name(listing.classes()[1]), "word");
/// # Ok::<(), tessera_regalloc::ParseError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Listing {
    problem: Problem,
    bank: Bank,
    classes: Vec<Class>,
    source: Source,
    allocation: Option<BankOutput>,
}

/// What only a text says; empty for a captured function.
#[derive(Clone, Debug, Default)]
struct Source {
    values: BTreeMap<usize, String>,
    blocks: Vec<String>,
    /// Each instruction's line and operation.
    instructions: Vec<(usize, String)>,
}

impl Listing {
    /// Reads a problem file. A `bank` given here replaces the one that the file names or defines.
    ///
    /// Whether the function is a valid problem, in SSA form and so on, is left to the allocator.
    pub fn parse(text: &str, bank: Option<&Bank>) -> Result<Self, ParseError> {
        parse::listing(text, bank)
    }

    /// Copies a function on a bank. `classes` has one class for each vreg.
    pub fn capture(
        name: impl Into<String>,
        function: &dyn Function,
        bank: &Bank,
        classes: &[Class],
    ) -> Self {
        let mut problem = Problem::capture(name, function, &bank.env());
        problem.slot_sizes = slot_sizes(bank);
        Self::unnamed(problem, bank.clone(), classes.to_vec())
    }

    /// Lists a problem on a `MachineEnv`, if [`Bank::from_env`] has a bank for that.
    pub fn from_problem(problem: Problem) -> Option<Self> {
        let bank = Bank::from_env(problem.env(), problem.slot_sizes)?;
        let mut classes = alloc::vec![Class::first_of(RegClass::Int); problem.value_count];
        for value in problem.labels.iter().map(|label| label.0).chain(definitions(&problem)) {
            if let Some(class) = classes.get_mut(value.vreg()) {
                *class = Class::first_of(value.class());
            }
        }
        Some(Self::unnamed(problem, bank, classes))
    }

    fn unnamed(problem: Problem, bank: Bank, classes: Vec<Class>) -> Self {
        Self { problem, bank, classes, source: Source::default(), allocation: None }
    }

    /// The function. Its `MachineEnv` is the whole truth only if the bank [is plain](Bank::is_plain).
    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    /// The registers to allocate from.
    pub fn bank(&self) -> &Bank {
        &self.bank
    }

    /// The class of each vreg.
    pub fn classes(&self) -> &[Class] {
        &self.classes
    }

    /// The allocation that the text gave, or that was set since.
    pub fn allocation(&self) -> Option<&BankOutput> {
        self.allocation.as_ref()
    }

    /// Chooses the allocation to display beside the problem. It need not be a correct one.
    pub fn set_allocation(&mut self, allocation: Option<BankOutput>) {
        self.allocation = allocation;
    }

    /// The line of the text that an instruction came from.
    pub fn line(&self, inst: Inst) -> Option<usize> {
        self.source.instructions.get(inst.0 as usize).map(|&(line, _)| line)
    }

    /// The operation that the text gave an instruction.
    pub fn operation(&self, inst: Inst) -> Option<&str> {
        self.source.instructions.get(inst.0 as usize).map(|(_, operation)| operation.as_str())
    }

    /// The name that the text gave a block.
    pub fn block_name(&self, block: Block) -> Option<&str> {
        self.source.blocks.get(block.0 as usize).map(String::as_str)
    }

    /// The name that the text gave a value.
    pub fn value_name(&self, value: VReg) -> Option<&str> {
        self.source.values.get(&value.vreg()).map(String::as_str)
    }
}

/// By file, the slot size of its first class.
fn slot_sizes(bank: &Bank) -> [usize; 3] {
    FILES.map(|file| bank.slot_size(Class::first_of(file)))
}

/// The values that parameters and instructions define.
fn definitions(problem: &Problem) -> impl Iterator<Item = VReg> {
    let blocks = (0..problem.num_blocks()).map(Block::new);
    let operands = (0..problem.num_insts()).flat_map(|inst| problem.inst_operands(Inst::new(inst)));
    let defs = operands.filter(|operand| operand.kind() == regalloc2::OperandKind::Def);
    blocks.flat_map(|block| problem.block_params(block)).copied().chain(defs.map(|def| def.vreg()))
}
