//! The preset `fast`: what it keeps to itself, what it hands over, and the code that it makes.

use regalloc2::{Edit, Function, Output, ProgPoint, RegAllocError};
use tessera_regalloc::record::{self, Listing, Problem};
use tessera_regalloc::{Allocator, Options, check_debug_locations, measure};
use tessera_testkit::{Dice, Pipeline, assert_seeds, generate_like_cranelift, ion, seeds, strict};

fn listing(registers: &str, body: &str) -> Listing {
    let text = format!("tessera problem 1 \n file int \n class int: {registers} \n {body}");
    Listing::parse(&text, None).unwrap()
}

fn allocate(problem: &Problem) -> Output {
    let (mut allocator, mut output) = (strict(Options::fast()), Output::default());
    allocator.allocate(problem, problem.env(), &mut output).unwrap();
    assert!(!allocator.handed_over());
    output
}

/// Each edit, after the number of the instruction that it precedes.
fn edits(registers: &str, body: &str) -> Vec<String> {
    let edits = allocate(listing(registers, body).problem()).edits.into_iter();
    edits.map(|(at, Edit::Move { from, to })| format!("{}: {from} {to}", at.inst().0)).collect()
}

#[test]
fn the_example_in_its_header_is_true() {
    let body = "block b:
        a:int in r0, b:int in r1 = input
        c:int = constant
        d:int reuse 1 = add b, c
        e:int = multiply a, d
        return e in r0";
    assert_eq!(edits("r0 r1", body), ["1: p0i stack0", "3: stack0 p0i"]);
}

#[test]
fn a_rare_call_costs_nothing_on_the_other_path() {
    let body = "block entry: \n a:int in r0 = input \n branch a -> skip, rare
        block skip: \n jump -> done
        block rare: \n call clobbers r0 r1 \n jump -> done
        block done: \n return a in r0";
    assert_eq!(edits("r0 r1", body), ["3: p0i stack0", "4: stack0 p0i"]);
}

#[test]
fn what_a_loop_reads_is_loaded_before_it() {
    let body = "block entry: \n a:int in r0 = input \n call clobbers r0 r1 \n jump -> loop
        block loop: \n branch a -> again, done
        block again: \n jump -> loop
        block done: \n return";
    assert_eq!(edits("r0 r1", body), ["1: p0i stack0", "2: stack0 p0i"]);
}

#[test]
fn a_variable_in_memory_crosses_edges_for_free() {
    let body = "block entry: \n a:int in r0 = input \n call clobbers r0 \n jump -> loop(a)
        block loop(b:int): \n call clobbers r0 \n branch -> again, done
        block again: \n jump -> loop(b)
        block done: \n return b in r0";
    assert_eq!(edits("r0", body), ["1: p0i stack0", "6: stack0 p0i"]);
}

#[test]
fn a_late_operand_that_may_be_anywhere_is_on_the_stack() {
    let listing = listing("r0 r1", "block b: \n a:int = input \n call a late any \n return a");
    assert!(allocate(listing.problem()).allocs[1].is_stack());
}

#[test]
fn a_float_result_that_may_be_anywhere_evicts_to_get_a_register() {
    let body = "file float \n class float: f0
        block b: \n a:float = input \n b:float any = call \n op b \n return a";
    assert!(allocate(listing("r0", body).problem()).allocs[1].is_reg());
}

#[test]
fn a_labelled_value_is_followed_through_its_slot() {
    let body = "block b: \n a:int in r0 = input \n call clobbers r0 \n op \n return a in r0
        label 7 a from 0 to 4";
    let listing = listing("r0", body);
    let (problem, output) = (listing.problem(), allocate(listing.problem()));
    assert_eq!(check_debug_locations(problem, problem.env(), &output), Ok(()));
    let span = |&(_, from, to, place): &(u32, ProgPoint, ProgPoint, regalloc2::Allocation)| {
        format!("{}..{} {place}", from.to_index(), to.to_index())
    };
    let spans: Vec<_> = output.debug_locations.iter().map(span).collect();
    assert_eq!(spans, ["1..2 p0i", "2..6 stack0", "6..7 p0i"]);
}

#[test]
fn what_cranelift_never_emits_is_handed_over_and_is_no_fault() {
    let listing = listing("r0 r1", "block b: \n a:int stack = input \n return a below 1");
    let (problem, mut allocator) = (listing.problem(), Allocator::new(Options::fast()));
    allocator.allocate(problem, problem.env(), &mut Output::default()).unwrap();
    assert_eq!((allocator.handed_over(), allocator.fault_count()), (true, 0));
}

#[test]
fn only_verify_and_fallback_go_with_it() {
    assert_eq!("method=one-pass".parse(), Ok(Options::fast()));
    for text in ["fast,verify=off", "fast,fallback=ion"] {
        assert_eq!(text.parse::<Options>().unwrap().to_string(), text);
    }
    for text in ["fast,spill=belady", "fast,effort=high", "fast,bytes=high", "best,method=one-pass"]
    {
        let message = text.parse::<Options>().unwrap_err().to_string();
        assert!(message.contains("has no phases to choose"), "{text}: {message}");
    }
}

#[test]
fn random_problems_like_cranelift_s_hold_when_executed() {
    let (mut pipeline, mut kept, seeds) = (Pipeline::new("fast"), 0, seeds(3000));
    assert_seeds("fast", seeds.clone(), generate_like_cranelift, |listing| {
        pipeline.runs(listing).inspect(|()| kept += u64::from(!pipeline.handed_over()))
    });
    // The others have an instruction that fills nearly every register.
    assert!(10 * kept >= 8 * (seeds.end - seeds.start), "it kept only {kept}");
}

/// Replaces one word by another, which mostly breaks SSA form, an edge or a constraint.
fn damage(text: &str, dice: &mut Dice) -> String {
    let body = text.find("\nblock").unwrap();
    let mut words: Vec<_> = text[body..].split_inclusive([' ', ',', '(', ')', '\n']).collect();
    let position = dice.below(words.len());
    let (first, last) = (words[position].chars().next(), words[position].chars().last());
    let alike = |word: &&str| (word.chars().next(), word.chars().last()) == (first, last);
    words[position] = dice.pick_from(words.clone().into_iter().filter(alike)).unwrap();
    [&text[..body], &words.concat()].concat()
}

#[test]
fn an_invalid_problem_gets_the_error_that_default_gives() {
    let mut allocators = [Options::default(), Options::fast()].map(Allocator::new);
    let mut refused = 0;
    for seed in seeds(4000) {
        let dice = &mut Dice::from_seed(seed);
        let text = damage(&generate_like_cranelift(dice).listing().to_string(), dice);
        let Ok(listing) = Listing::parse(&text, None) else { continue };
        let problem = listing.problem();
        let [default, fast] = allocators.each_mut().map(|allocator| {
            let result = allocator.allocate(problem, problem.env(), &mut Output::default());
            result.map_err(|error| format!("{error}: {:?}", RegAllocError::from(error.clone())))
        });
        assert_eq!(default, fast, "{text}");
        assert_eq!(allocators.each_ref().map(Allocator::fault), [None, None], "{text}");
        refused += usize::from(fast.is_err());
    }
    assert!(refused > 0);
}

#[test]
fn real_functions_are_kept_and_get_about_as_many_edits_as_from_ion() {
    let recording = include_bytes!("checker/samples/sqlite-x86_64.problems");
    let [mut ours, mut theirs] = [0, 0];
    for problem in &record::decode(recording).unwrap() {
        let size = |output: Output| {
            let counts = measure(problem, problem.env(), &output).unwrap();
            problem.num_insts() as u64 + counts.moves() + counts.spills() + counts.reloads()
        };
        ours += size(allocate(problem));
        theirs += size(ion(problem).unwrap());
    }
    assert!(10 * ours <= 11 * theirs, "{ours} instructions against {theirs}");
}

/// Each step passes ten variables on, or to an exit of its own at the end of the code.
fn far_exits(steps: usize) -> String {
    let list = |name: &str, suffix: &str| {
        (0..10).map(|index| format!("{name}_{index}{suffix}")).collect::<Vec<_>>().join(", ")
    };
    let mut text = format!("block entry: \n {} = input", list("a", ":int any"));
    let (mut exits, mut current) = (String::new(), list("a", ""));
    for step in 0..steps {
        let name = format!("v{step}");
        text += &format!(
            "\n jump -> step{step}({current}) \n block step{step}({}):
            call clobbers r0 r1 \n branch -> next{step}, exit{step} \n block next{step}:",
            list(&name, ":int")
        );
        current = list(&name, "");
        exits += &format!("\n block exit{step}: \n op \n jump -> done({current})");
    }
    let results = (list("z", ":int"), list("z", " any"));
    format!("{text} \n return {exits} \n block done({}): \n return {}", results.0, results.1)
}

/// The exits keep many more values open than there are columns.
#[test]
fn variables_that_far_exits_read_share_their_slots() {
    for steps in [20, 200] {
        let slots = allocate(listing("r0 r1", &far_exits(steps)).problem()).num_spillslots;
        assert!(slots <= 20, "{slots} slots for {steps} steps");
    }
}

#[test]
fn a_value_from_before_a_loop_is_not_live_in_it_for_a_use_on_another_path() {
    let body = "block entry: \n a:int in r0 = input \n call clobbers r0 \n branch -> first, other
        block first: \n jump -> loop(a)
        block loop(b:int): \n call clobbers r0 \n branch -> again, done
        block again: \n c:int = op b \n jump -> loop(c)
        block done: \n return
        block other: \n return a in r0";
    assert_eq!(allocate(listing("r0", body).problem()).num_spillslots, 1);
}
