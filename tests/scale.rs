//! Large functions: no deep recursion, no memory kept, and clear limits. Times are in `benches/`.

// Under `cfg(test)` it installs its counter.
#[path = "../crates/cli/src/allocation/heap.rs"]
mod heap;

use regalloc2::{Block, Function, Inst, InstRange, Operand, Output, PRegSet, RegClass, VReg};
use regalloc2::{OperandConstraint, OperandKind, OperandPos};
use std::collections::BTreeSet;
use tessera_regalloc::record::Listing;
use tessera_regalloc::record::Problem;
use tessera_regalloc::{Allocator, Error, Options, check};
use tessera_testkit::shapes::{Recipe, SHAPES};
use tessera_testkit::{Dice, ion, regalloc2_checker, strict};

const STACK_BYTES: usize = 256 << 10;

fn build(name: &str, size: usize) -> Problem {
    (SHAPES.iter().find(|shape| shape.name == name).unwrap().build)(size)
}

fn allocate(allocator: &mut Allocator, problem: &Problem) -> Result<Output, Error> {
    let mut output = Output::default();
    allocator.allocate(problem, problem.env(), &mut output).map(|()| output)
}

fn allocate_on_small_stack(options: &Options, name: &str, problem: &Problem) -> Output {
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().name(name.into()).stack_size(STACK_BYTES);
        let work = || {
            let mut allocator = strict(options.clone());
            let output = allocate(&mut allocator, problem).unwrap();
            assert!(!allocator.handed_over());
            output
        };
        thread.spawn_scoped(scope, work).unwrap().join().unwrap()
    })
}

fn assert_correct(name: &str, size: usize) {
    let problem = build(name, size);
    for options in [Options::default(), Options::fast()] {
        let output = allocate_on_small_stack(&options, name, &problem);
        if let Err(error) = check(&problem, problem.env(), &output) {
            panic!("`{options}`, {name} at {size}: {error}");
        }
    }
}

#[test]
fn every_shape_is_allocated_correctly_on_a_small_stack() {
    for shape in SHAPES {
        [5, 200].into_iter().for_each(|size| assert_correct(shape.name, size));
    }
}

/// At these sizes some live values have no next use, and at the larger one some have no column for their liveness.
#[test]
fn values_past_the_budgets_are_allocated_correctly() {
    for name in ["live_across", "live_switch", "live_nest", "ladder", "shared_case"] {
        [700, 2000].into_iter().for_each(|size| assert_correct(name, size));
    }
}

/// The values' extents overlap by the thousand, but only eight are ever live together.
#[test]
fn liveness_is_exact_past_the_dense_tables() {
    let output = allocate(&mut strict(Options::default()), &build("far_exits", 3000)).unwrap();
    assert!(output.num_spillslots <= 8, "{} slots", output.num_spillslots);
}

#[test]
fn exceeded_budgets_are_counted_for_the_last_function() {
    let mut allocator = strict(Options::default());
    allocate(&mut allocator, &build("labelled", 1000)).unwrap();
    assert!(allocator.exceeded_budgets() > 0);
    allocate(&mut allocator, &build("labelled", 20)).unwrap();
    assert_eq!(allocator.exceeded_budgets(), 0);
}

/// Variables that stay in their slots round the loop must not be copied on each of its edges.
#[test]
fn a_switch_with_many_variables_makes_no_more_code_than_ion() {
    for cases in [30, 300] {
        let problem = build("many_locals", cases);
        let ours = allocate(&mut strict(Options::default()), &problem).unwrap();
        let [ours, ion] = [ours, ion(&problem).unwrap()].map(|output| output.edits.len());
        let length = problem.num_insts();
        assert!(2 * (length + ours) <= 3 * (length + ion), "{ours} edits against {ion} at {cases}");
    }
}

#[test]
fn recipes_make_valid_functions_and_read_back() {
    let (mut dice, mut limits) = (Dice::from_seed(0), Recipe::greatest());
    ["statements=60", "variables=40", "cases=20"].iter().for_each(|word| limits.set(word).unwrap());
    for _ in 0..100 {
        let (recipe, mut read) =
            (Recipe::random(&limits, &mut dice).mutated(&limits, &mut dice), Recipe::least());
        recipe.to_string().split_whitespace().for_each(|word| read.set(word).unwrap());
        assert_eq!(read, recipe);
        let problem = recipe.build();
        let output = allocate(&mut strict(Options::default()), &problem);
        let output = output.unwrap_or_else(|error| panic!("{recipe}: {error}"));
        assert_eq!(regalloc2_checker(&problem, &output), Ok(()), "{recipe}");
    }
}

#[test]
fn labelled_values_are_followed_into_their_slots() {
    let output = allocate(&mut strict(Options::default()), &build("labelled", 700)).unwrap();
    let in_slots = output.debug_locations.iter().filter(|location| location.3.is_stack());
    assert!(in_slots.map(|location| location.0).collect::<BTreeSet<_>>().len() > 680);
}

/// All values are live in every other block, so they would have quadratically many locations.
#[test]
fn past_their_budget_debug_locations_are_fewer() {
    let count = 1000;
    let mut text =
        String::from("tessera problem 1 \n file int \n class int: r0..r3 \n block entry: \n");
    text.extend((0..count).map(|n| format!("v{n}:int = op \n")));
    text.extend((0..count).map(|n| {
        format!("branch -> trap{n}, next{n} \n block trap{n}: \n return \n block next{n}: \n")
    }));
    text.extend((0..count).map(|n| format!("use v{n} \n")));
    text += "return \n";
    text.extend((0..count).map(|n| format!("label {n} v{n} from 0 to {} \n", 4 * count)));
    let listing = Listing::parse(&text, None).unwrap();
    let (problem, mut allocator) = (listing.problem(), strict(Options::fast()));
    let output = allocate(&mut allocator, problem).unwrap();
    assert_eq!(allocator.exceeded_budgets(), 1);
    assert!((count..count * count / 2).contains(&output.debug_locations.len()));
}

/// Here even 16 bytes of stack for each level would be too many.
#[test]
fn no_recursion_grows_with_the_input() {
    for name in ["live_across", "state_machine", "live_nest", "ladder"] {
        let problem = build(name, 17_000);
        for options in [Options::default(), Options::fast()] {
            let output = allocate_on_small_stack(&options, name, &problem);
            assert_eq!(output.inst_alloc_offsets.len(), problem.num_insts(), "{name}");
        }
    }
}

#[test]
fn a_reused_allocator_gives_back_the_memory_of_a_giant() {
    const PROBE_BYTES: usize = 256 << 20;
    let (mut allocator, mut account) = (strict(Options::default()), heap::Account::default());
    let giant = build("join", 70_000);
    account.charge(|| drop(allocate(&mut allocator, &giant).unwrap()));
    assert!(account.peak_bytes().unwrap() > 4 << 20);
    // The peak is now this untouched block, on top of whatever is still held.
    account.charge(|| drop(std::hint::black_box(Vec::<u8>::with_capacity(PROBE_BYTES))));
    let held = account.peak_bytes().unwrap().saturating_sub(PROBE_BYTES as u64);
    assert!(held < 64 << 10, "{held} bytes are held");
}

#[test]
fn too_many_operands_are_refused() {
    let mut allocator = strict(Options::default());
    assert!(allocate(&mut allocator, &build("call", 32_767)).is_ok());
    let error = allocate(&mut allocator, &build("call", 32_768)).unwrap_err();
    assert_eq!(error.to_string(), "instruction 32768 has over 65535 operands");
}

#[test]
fn too_many_instructions_are_refused() {
    let (function, small) = (Straight::of((1 << 24) + 1), build("call", 2));
    let result =
        strict(Options::default()).allocate(&function, small.env(), &mut Output::default());
    let message = "the function has 16777217 instructions; the limit is 16777216";
    assert_eq!(result.unwrap_err().to_string(), message);
}

#[test]
fn too_many_slots_are_refused() {
    let small = build("call", 2);
    let spill = |count| {
        let on_stack = |number| {
            let value = VReg::new(number, RegClass::Int);
            Operand::new(value, OperandConstraint::Stack, OperandKind::Def, OperandPos::Late)
        };
        let function = Straight { results: (0..count).map(on_stack).collect(), ..Straight::of(2) };
        strict(Options::default()).allocate(&function, small.env(), &mut Output::default())
    };
    assert!(spill(15).is_ok());
    assert_eq!(
        spill(16).unwrap_err().to_string(),
        "the function needs 16777216 spill slots or more"
    );
}

/// One block, of which only the first instruction has operands. A value takes 2²⁰ slots.
struct Straight {
    length: usize,
    results: Vec<Operand>,
}

impl Straight {
    fn of(length: usize) -> Self {
        Self { length, results: Vec::new() }
    }
}

impl Function for Straight {
    fn num_insts(&self) -> usize {
        self.length
    }
    fn num_blocks(&self) -> usize {
        1
    }
    fn entry_block(&self) -> Block {
        Block::new(0)
    }
    fn block_insns(&self, _: Block) -> InstRange {
        InstRange::new(Inst::new(0), Inst::new(self.length))
    }
    fn block_succs(&self, _: Block) -> &[Block] {
        &[]
    }
    fn block_preds(&self, _: Block) -> &[Block] {
        &[]
    }
    fn block_params(&self, _: Block) -> &[VReg] {
        &[]
    }
    fn is_ret(&self, inst: Inst) -> bool {
        inst.index() + 1 == self.length
    }
    fn is_branch(&self, _: Inst) -> bool {
        false
    }
    fn branch_blockparams(&self, _: Block, _: Inst, _: usize) -> &[VReg] {
        &[]
    }
    fn inst_operands(&self, inst: Inst) -> &[Operand] {
        if inst.index() == 0 { &self.results } else { &[] }
    }
    fn inst_clobbers(&self, _: Inst) -> PRegSet {
        PRegSet::empty()
    }
    fn num_vregs(&self) -> usize {
        self.results.len()
    }
    fn spillslot_size(&self, _: RegClass) -> usize {
        1 << 20
    }
}

/// A counter that the loops within never use must not be reloaded on each of their backward edges.
#[test]
fn a_deep_nest_takes_a_few_edits_for_each_loop() {
    let edits = allocate(&mut strict(Options::default()), &build("live_nest", 2000)).unwrap().edits;
    assert!(edits.len() <= 5 * 2000, "{} edits", edits.len());
}
