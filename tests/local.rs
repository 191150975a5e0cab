//! The local allocators as spillers. random.rs puts them through the checkers.

use regalloc2::{Edit, Output};
use std::fmt::Write;
use tessera_regalloc::classic::local::Survey;
use tessera_regalloc::record::Listing;
use tessera_regalloc::rematerialise::{self, Marks, Rematerialised};
use tessera_regalloc::{Allocator, Options};
use tessera_testkit::{Dice, assert_seeds, generate, seeds, strict};

fn options(text: &str) -> Options {
    text.parse().unwrap()
}

fn parse(registers: usize, blocks: &str) -> Listing {
    // With a scratch register, no cycle of moves passes through a slot.
    let text = format!(
        "tessera problem 1\nfile int\nclass int: r0..r{registers}\nscratch r{registers}\n{blocks}"
    );
    Listing::parse(&text, None).unwrap_or_else(|error| panic!("{error}\n{text}"))
}

/// Loads and stores.
fn traffic(allocator: &mut Allocator, listing: &Listing) -> u64 {
    let (problem, mut output) = (listing.problem(), Output::default());
    allocator.allocate(problem, problem.env(), &mut output).unwrap();
    tessera_regalloc::check(problem, problem.env(), &output).unwrap();
    let edits = output.edits.iter();
    edits.filter(|(_, Edit::Move { from, to })| from.is_stack() || to.is_stack()).count() as u64
}

/// One block of arithmetic, two-address instructions and calls.
fn random_block(dice: &mut Dice, length: usize) -> Listing {
    let mut text = String::from("block start:\nv0:int = input\n");
    for result in 1..length {
        let [left, right] = [(); 2].map(|()| result - 1 - dice.below(result.min(16)));
        match dice.below(20) {
            0 => writeln!(text, "v{result}:int in r0 = call v{left} in r1 clobbers r1 r2"),
            1..8 => writeln!(text, "v{result}:int reuse 1 = add v{left}, v{right}"),
            _ => writeln!(text, "v{result}:int = multiply v{left}, v{right}"),
        }
        .unwrap();
    }
    parse(6, &(text + "return"))
}

fn survey(text: &str, listing: &Listing) -> Survey {
    let mut survey = Survey::new(options(text));
    survey.add(listing.problem(), listing.problem().env()).unwrap();
    survey
}

fn operations(survey: &Survey, name: &str) -> u64 {
    survey.scores().iter().find(|score| score.name() == name).unwrap().operations()
}

#[test]
fn the_code_of_figures_1_and_2_costs_11_and_14() {
    let listing = parse(
        3,
        "block start:
            t0:int stack, t4:int stack = input
            t1:int = addi t0
            t2:int = loadi
            t3:int = sub t1, t2
            t5:int = mul t3, t4
            t6:int = sub t2, t5
            t7:int = add t1, t6
            return t7",
    );
    let (problem, mut marks) = (listing.problem(), Marks::default());
    let constant = regalloc2::Function::inst_operands(problem, regalloc2::Inst::new(2))[0].vreg();
    marks.mark(constant, Marks::MEMORY_COST / 2);
    let cost = |text| {
        let (mut allocator, mut result) = (strict(options(text)), Rematerialised::default());
        allocator.allocate_rematerialising(problem, problem.env(), &marks, &mut result).unwrap();
        result.check(problem, problem.env(), &marks).unwrap();
        let edits = result.edits().iter().map(|&(_, edit)| match edit {
            rematerialise::Edit::Move { from, to } if from.is_stack() || to.is_stack() => 2,
            _ => 1,
        });
        6 + edits.sum::<u32>()
    };
    assert_eq!(["spill=opt", "spill=ff", "default"].map(cost), [11, 14, 11]);
}

#[test]
fn the_emitted_code_costs_what_each_algorithm_planned() {
    let mut totals = [0; 5];
    for seed in seeds(40) {
        let listing = random_block(&mut Dice::from_seed(seed), 80);
        let survey = survey("spill=opt,boundary=global", &listing);
        let names = ["opt", "w", "default", "ff", "cf"];
        let texts = ["spill=opt", "spill=mix,mix-pressure=0", "default", "spill=ff", "spill=cf"];
        for ((name, text), total) in names.into_iter().zip(texts).zip(&mut totals) {
            let emitted = traffic(&mut strict(options(text)), &listing);
            let planned = operations(&survey, name);
            // Only `default` leaves out the load of a value that a register still holds.
            let agrees = if name == "default" { emitted <= planned } else { emitted == planned };
            assert!(agrees, "{name} with seed {seed}: {emitted} emitted, {planned} planned");
            *total += emitted;
        }
    }
    assert!(totals[1..].iter().all(|&total| total > totals[0]), "{totals:?}");
}

#[test]
fn only_global_boundaries_keep_values_in_registers_around_a_loop() {
    let listing = parse(
        3,
        "block start:
            step:int = input
            jump -> again(step)
        block again(count:int):
            next:int = add count, step
            branch next -> latch, done
        block latch:
            jump -> again(next)
        block done:
            return",
    );
    for algorithm in ["ff", "cf", "mix", "opt"] {
        let traffic = |boundary| {
            let options = options(&format!("spill={algorithm},boundary={boundary}"));
            traffic(&mut strict(options), &listing)
        };
        // `step` is stored as itself and as `count`; the loop loads both and stores `next`.
        assert_eq!(["global", "empty"].map(traffic), [0, 5], "{algorithm}");
    }
}

#[test]
fn opt_says_when_it_has_not_proved_optimality() {
    let mut allocators = ["spill=opt,opt-nodes=0", "spill=opt"].map(|text| strict(options(text)));
    let mut unproved = [0; 2];
    for seed in 0..20 {
        let listing = random_block(&mut Dice::from_seed(seed), 150);
        for (allocator, count) in allocators.iter_mut().zip(&mut unproved) {
            traffic(allocator, &listing);
            *count += allocator.unproved_blocks();
        }
    }
    assert!(unproved[0] > 0 && unproved[1] == 0, "{unproved:?}");
}

#[test]
fn nothing_is_below_the_bound_that_opt_proves() {
    assert_seeds("the survey", seeds(200), generate, |listing| {
        let survey = survey("spill=opt,boundary=global", listing);
        let mut scores = survey.scores().iter();
        let below = scores.find(|score| score.operations() < operations(&survey, "bound"));
        below.map_or(Ok(()), |score| Err(format!("{score:?} is below the bound")))
    });
}

#[test]
fn a_setting_without_its_spiller_is_refused() {
    for (text, remedy) in [
        ("boundary=global", "needs spill=ff, cf, mix or opt"),
        ("spill=ff,mix-length=10", "need spill=mix"),
        ("spill=mix,opt-nodes=10", "needs spill=opt"),
    ] {
        assert!(text.parse::<Options>().unwrap_err().to_string().contains(remedy), "{text}");
    }
}
