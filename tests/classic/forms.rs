//! The defining properties of SSI and extended SSA, checked by search on the client's own function.

use regalloc2::{Block, Function, OperandKind, RegClass, VReg};
use std::collections::{BTreeMap, BTreeSet};
use tessera_regalloc::classic::split::{Converter, Extent};
use tessera_regalloc::record::{Listing, Problem};
use tessera_testkit::{Verdict, assert_seeds, generate, seeds};

/// A block, and the position of one of its successors.
type Edge = (Block, usize);

/// The reachable part of a function, without the arguments that nothing ever reads.
struct Program<'a> {
    function: &'a Problem,
    blocks: Vec<Block>,
    reads: BTreeSet<(VReg, Block)>,
    passes: BTreeSet<(VReg, Edge)>,
}

impl<'a> Program<'a> {
    fn new(function: &'a Problem) -> Self {
        let blocks = vec![function.entry_block()];
        let mut program = Self { function, blocks, reads: [].into(), passes: [].into() };
        let (mut bindings, mut position) = (Vec::new(), 0);
        while let Some(&block) = program.blocks.get(position) {
            position += 1;
            let insts = function.block_insns(block);
            let operands = insts.iter().flat_map(|inst| function.inst_operands(inst));
            let uses = operands.filter(|operand| operand.kind() == OperandKind::Use);
            program.reads.extend(uses.map(|operand| (operand.vreg(), block)));
            for (index, &to) in function.block_succs(block).iter().enumerate() {
                let arguments = function.branch_blockparams(block, insts.last(), index);
                let pairs = function.block_params(to).iter().zip(arguments);
                bindings.extend(pairs.map(|(&to, &from)| (to, (from, (block, index)))));
                program.blocks.extend((!program.blocks.contains(&to)).then_some(to));
            }
        }
        let mut used: BTreeSet<VReg> = program.reads.iter().map(|read| read.0).collect();
        while let Some(found) = bindings.iter().position(|binding| used.contains(&binding.0)) {
            let pass = bindings.swap_remove(found).1;
            used.insert(pass.0);
            program.passes.insert(pass);
        }
        program
    }

    fn edges(&self, block: Block) -> impl Iterator<Item = (Edge, Block)> {
        let successors = self.function.block_succs(block).iter().enumerate();
        successors.map(move |(index, &to)| ((block, index), to))
    }

    fn defines(&self, block: Block, value: VReg) -> bool {
        let insts = self.function.block_insns(block).iter();
        let mut operands = insts.flat_map(|inst| self.function.inst_operands(inst));
        self.function.block_params(block).contains(&value)
            || operands.any(|operand| (operand.kind(), operand.vreg()) == (OperandKind::Def, value))
    }
}

/// One value in a converted program.
struct Variable<'a> {
    program: &'a Program<'a>,
    value: VReg,
    home: Block,
    live_in: BTreeSet<Block>,
    sigmas: BTreeSet<Block>,
    phis: BTreeSet<Block>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Site {
    Block(Block),
    Edge(Edge),
    Exit,
}

impl<'a> Variable<'a> {
    fn new(program: &'a Program, converter: &Converter, value: VReg) -> Option<Self> {
        let home = *program.blocks.iter().find(|&&block| program.defines(block, value))?;
        let (sigmas, phis) = (converter.sigmas(value).collect(), converter.phis(value).collect());
        let mut variable = Self { program, value, home, live_in: [].into(), sigmas, phis };
        while let Some(&block) = program.blocks.iter().find(|&&block| {
            let is_needed = program.reads.contains(&(value, block)) || variable.leaves(block);
            block != home && !variable.live_in.contains(&block) && is_needed
        }) {
            variable.live_in.insert(block);
        }
        Some(variable)
    }

    fn leaves(&self, block: Block) -> bool {
        self.program.edges(block).any(|(edge, to)| {
            self.live_in.contains(&to) || self.program.passes.contains(&(self.value, edge))
        })
    }

    fn is_pruned(&self) -> bool {
        self.phis.is_subset(&self.live_in) && self.sigmas.iter().all(|&block| self.leaves(block))
    }

    /// Wherever the value is live, one definition of it reaches.
    fn has_single_reaching_definition(&self) -> bool {
        let mut names = BTreeMap::from([(self.home, Site::Block(self.home))]);
        let mut pending = vec![self.home];
        while let Some(block) = pending.pop() {
            for (edge, to) in self.program.edges(block).filter(|e| self.live_in.contains(&e.1)) {
                let name = match (self.phis.contains(&to), self.sigmas.contains(&block)) {
                    (true, _) => Site::Block(to),
                    (false, true) => Site::Edge(edge),
                    (false, false) => names[&block],
                };
                match names.insert(to, name) {
                    Some(other) if other != name => return false,
                    Some(_) => {}
                    None => pending.push(to),
                }
            }
        }
        true
    }

    /// The uses that can come first after the end of `start`. The exit is a pseudo-use.
    fn exposed_uses(&self, start: Block) -> BTreeSet<Site> {
        let (mut found, mut seen, mut pending) = (BTreeSet::new(), BTreeSet::new(), vec![start]);
        while let Some(block) = pending.pop() {
            found.extend(self.program.edges(block).next().is_none().then_some(Site::Exit));
            for (edge, to) in self.program.edges(block) {
                if self.phis.contains(&to) || self.program.passes.contains(&(self.value, edge)) {
                    found.insert(Site::Edge(edge));
                } else if self.sigmas.contains(&to)
                    || self.program.reads.contains(&(self.value, to))
                {
                    found.insert(Site::Block(to));
                } else if seen.insert(to) {
                    pending.push(to);
                }
            }
        }
        found
    }

    /// The blocks that the value leaves under one name for several uses.
    fn unsplit_blocks(&self) -> impl Iterator<Item = Block> {
        self.program.blocks.iter().copied().filter(|&block| {
            self.leaves(block)
                && !self.sigmas.contains(&block)
                && self.exposed_uses(block).len() > 1
        })
    }

    fn is_tested_by(&self, block: Block) -> bool {
        let function = self.program.function;
        let branch = function.block_insns(block).last();
        let mut operands = function.inst_operands(branch).iter();
        function.block_succs(block).len() > 1
            && function.inst_clobbers(branch).into_iter().next().is_none()
            && operands.any(|used| (used.kind(), used.vreg()) == (OperandKind::Use, self.value))
    }
}

/// Converts every value by each of `requests` in turn, and checks the form after each.
fn has_properties(listing: &Listing, requests: &[Extent]) -> Verdict {
    let (function, mut total) = (listing.problem(), 0);
    let program = Program::new(function);
    let mut converter = Converter::new(function, function.env()).map_err(|e| e.to_string())?;
    let values: Vec<VReg> = converter.values().collect();
    for &extent in requests {
        let inserted = converter.convert(&values, extent).unwrap();
        total += inserted.sigmas() + inserted.phis();
        assert_eq!(converter.convert(&values, extent).unwrap(), Default::default());
        let mut marks = 0;
        for variable in values.iter().filter_map(|&v| Variable::new(&program, &converter, v)) {
            let value = variable.value;
            assert!(variable.is_pruned(), "{value} is split where it is dead");
            assert!(variable.has_single_reaching_definition(), "{value} lacks a φ-function");
            let matters = |&block: &Block| extent == Extent::Full || variable.is_tested_by(block);
            assert_eq!(variable.unsplit_blocks().find(matters), None, "{value} lacks a σ-function");
            marks += variable.sigmas.len() + variable.phis.len();
        }
        assert_eq!(marks, total);
    }
    Ok(())
}

#[test]
fn the_full_form_is_strong_ssi() {
    assert_seeds("full", seeds(150), generate, |listing| has_properties(listing, &[Extent::Full]));
}

#[test]
fn the_partial_form_splits_at_tests_and_can_be_completed() {
    let requests = [Extent::Partial, Extent::Full];
    assert_seeds("partial", seeds(150), generate, |listing| has_properties(listing, &requests));
}

/// After Figures 4 and 5 of the paper: a test of `a`, and then a test of something else.
const NESTED_TESTS: &str = "tessera problem 1 \n file int \n class int: r0..r3
    block one: \n a:int = input \n b:int = input \n compare a \n branch -> two, skip
    block two: \n branch b -> three, other
    block three: \n use a \n jump -> four
    block skip: \n jump -> four
    block other: \n jump -> four
    block four: \n return a, b";

#[test]
fn a_full_request_adds_only_what_a_partial_one_left_out() {
    let listing = Listing::parse(NESTED_TESTS, None).unwrap();
    let mut converter = Converter::new(listing.problem(), listing.problem().env()).unwrap();
    let [a, b] = [0, 1].map(|number| VReg::new(number, RegClass::Int));
    let mut request = |extent| {
        let inserted = converter.convert(&[a], extent).unwrap();
        (inserted.sigmas(), inserted.phis())
    };
    assert_eq!(request(Extent::Partial), (1, 1));
    assert_eq!(request(Extent::Full), (1, 0));
    assert_eq!(request(Extent::Partial), (0, 0));
    assert_eq!(converter.phis(a).collect::<Vec<_>>(), [Block::new(5)]);
    assert_eq!(converter.sigmas(b).count(), 0, "nobody asked for b");
}

#[test]
fn a_request_with_an_unknown_value_converts_nothing() {
    let listing = Listing::parse(NESTED_TESTS, None).unwrap();
    let mut converter = Converter::new(listing.problem(), listing.problem().env()).unwrap();
    let [a, unknown] = [0, 9].map(|number| VReg::new(number, RegClass::Int));
    let error = converter.convert(&[a, unknown], Extent::Full).unwrap_err();
    assert_eq!(error.to_string(), "v9 cannot be converted: it is never defined");
    assert_eq!(converter.sigmas(a).count(), 0);
}
