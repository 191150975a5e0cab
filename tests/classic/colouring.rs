//! Each allocator on the example that tells it from the others.

use regalloc2::{Block, Edit, Function, Inst, Output};
use tessera_regalloc::classic::Tally;
use tessera_regalloc::record::Listing;
use tessera_regalloc::{Error, Options};
use tessera_testkit::{Dice, Pipeline, assert_seeds, generate, seeds, strict};

fn on_registers(count: usize, body: &str) -> Listing {
    let names: String = (0..count).map(|number| format!(" r{number}")).collect();
    let text =
        format!("tessera problem 1 \n file int \n class int:{names} \n block start: \n {body}");
    Listing::parse(&text, None).unwrap()
}

/// Allocates, checks and executes. Returns the moves, and the loads and stores.
#[track_caller]
fn edits(allocator: &str, listing: &mut Listing) -> (usize, usize) {
    assert_eq!(Pipeline::new(allocator).runs(listing), Ok(()));
    let edits = &listing.allocation().unwrap().output().edits;
    let is_move = |(_, Edit::Move { from, to }): &&_| from.is_reg() && to.is_reg();
    let moves = edits.iter().filter(is_move).count();
    (moves, edits.len() - moves)
}

fn tally(allocator: &str, listing: &Listing) -> Result<Tally, Error> {
    let (mut allocator, problem) = (strict(allocator.parse().unwrap()), listing.problem());
    allocator.allocate(problem, problem.env(), &mut Output::default())?;
    Ok(allocator.tally().unwrap())
}

/// A loop in which each value overlaps only the one before and the one after. Coalescing the
/// parameter with its argument closes them into a ring of `length` nodes.
fn ring(length: usize) -> Listing {
    let steps: String =
        (0..length).map(|at| format!("v{}:int = op \n use v{at} \n", at + 1)).collect();
    let head = "first:int = input \n jump -> loop(first) \n block loop(v0:int):";
    on_registers(2, &format!("{head} \n {steps} jump -> loop(v{length})"))
}

#[test]
fn optimistic_colouring_colours_the_diamond_that_chaitin_spills() {
    assert_eq!(tally("classic=chaitin", &ring(4)).unwrap().spilled(), 1);
    assert_eq!(edits("classic=chaitin", &mut ring(4)), (0, 2));
    assert_eq!(edits("classic=aggressive", &mut ring(4)), (0, 0));
}

/// After Figure 5 of Park and Moon.
#[test]
fn a_copy_is_kept_or_restored_where_coalescing_it_would_spill() {
    assert_eq!(edits("classic=aggressive", &mut ring(3)), (0, 2));
    for allocator in ["classic=briggs", "classic=iterated", "classic=optimistic"] {
        assert_eq!(edits(allocator, &mut ring(3)), (1, 0), "{allocator}");
    }
}

#[test]
fn the_cheapest_range_is_spilled_and_loaded_at_each_use() {
    let body = "
        rare:int = input \n often:int = input \n jump -> loop
        block loop: \n other:int = op \n use often \n use other \n branch -> again, done
        block again: \n jump -> loop
        block done: \n use rare \n return rare";
    for classic in ["chaitin", "briggs", "iterated", "aggressive", "optimistic"] {
        let (allocator, mut listing) = (format!("classic={classic}"), on_registers(2, body));
        assert_eq!(edits(&allocator, &mut listing), (0, 3), "{allocator}");
        assert_eq!(edits_in(&listing, 1), 0, "{allocator}");
        assert_eq!(tally(&allocator, &listing).unwrap().rounds(), 2);
    }
}

fn edits_in(listing: &Listing, block: usize) -> usize {
    let insts = listing.problem().block_insns(Block::new(block));
    let edits = listing.allocation().unwrap().output().edits.iter();
    edits.filter(|(point, _)| (insts.first()..=insts.last()).contains(&point.inst())).count()
}

#[test]
fn gcd_needs_one_register_for_x_and_one_for_y() {
    let body = "
        x0:int = read \n y0:int = read \n jump -> test(x0, y0)
        block test(x:int, y:int): \n differ x, y -> body, done
        block body: \n greater x, y -> left, right
        block left: \n x1:int = sub x, y \n jump -> test(x1, y)
        block right: \n y1:int = sub y, x \n jump -> test(x, y1)
        block done: \n return x";
    let mut listing = on_registers(2, body);
    assert_eq!(edits("classic=priority", &mut listing), (0, 0));
    let output = listing.allocation().unwrap().output();
    let [x, y] = [0, 1].map(|inst| output.inst_allocs(Inst::new(inst))[0]);
    assert_eq!(output.allocs, [x, y, x, y, x, y, x, x, y, y, y, x, x]);
    assert_ne!(x, y);
    let tally = tally("classic=priority", &on_registers(8, body)).unwrap();
    assert_eq!((tally.nodes(), tally.interferences(), tally.rounds()), (2, 1, 1));
}

/// `a` is used in two loops, and between them every register is clobbered.
const TWO_LOOPS: &str = "
    a:int = input \n jump -> first
    block first: \n use a \n use a \n branch -> first_again, middle
    block first_again: \n jump -> first
    block middle: \n call clobbers r0 r1 \n jump -> second
    block second: \n use a \n use a \n branch -> second_again, done
    block second_again: \n jump -> second
    block done: \n return";

#[test]
fn priority_colouring_splits_a_range_that_the_others_spill_everywhere() {
    let mut listing = on_registers(2, TWO_LOOPS);
    assert_eq!(edits("classic=briggs", &mut listing), (0, 5));
    assert_eq!(edits("classic=priority", &mut listing), (0, 2));
    assert_eq!([1, 2, 4, 5].map(|block| edits_in(&listing, block)), [0; 4]);
}

#[test]
fn a_finer_form_lets_a_coupled_allocator_spill_less_of_a_value() {
    let mut listing = on_registers(2, TWO_LOOPS);
    assert_eq!(edits("classic=iterated,split=ssa", &mut listing), (0, 5));
    assert_eq!(edits("classic=iterated,split=ssi", &mut listing), (0, 2));
}

#[test]
fn a_name_without_a_colour_is_split_locally_where_a_coupled_allocator_spills() {
    let body = "a:int = input \n op clobbers r0 \n op clobbers r1 \n return a";
    for allocator in ["split=ssa", "split=essa", "split=ssi"] {
        let mut listing = on_registers(2, body);
        assert_eq!(tally(allocator, &listing).unwrap().uncoloured(), 1);
        assert!(matches!(edits(allocator, &mut listing), (1 | 2, 0)), "{listing}");
    }
    let mut figure = Listing::parse(include_str!("../samples/figure-3-4.problem"), None).unwrap();
    assert_eq!(edits("split=elementary", &mut figure).1, 0);
    assert!(edits("classic=iterated", &mut figure).1 >= 2);
}

#[test]
fn the_output_has_the_colours_of_the_graph() {
    for classic in ["chaitin", "briggs", "iterated", "aggressive", "optimistic", "priority"] {
        let tallies = (0..60).map(|seed| {
            let listing = generate(&mut Dice::from_seed(seed)).listing();
            tally(&format!("classic={classic}"), &listing).unwrap()
        });
        let complete: Vec<_> = tallies.filter(|tally| tally.uncoloured() == 0).collect();
        assert!(complete.len() > 30, "{classic} coloured only {} in full", complete.len());
        assert!(complete.iter().any(|tally| tally.spilled() > 0 && tally.copies_left() > 0));
        assert!(complete.iter().all(|tally| tally.deviations() == 0), "{classic}");
    }
}

#[test]
fn a_form_goes_with_any_spiller() {
    for allocator in ["spill=everywhere,split=ssi", "spill=ff,split=essa"] {
        let mut pipeline = Pipeline::new(allocator);
        assert_seeds(allocator, seeds(30), generate, |listing| pipeline.solves(listing));
    }
}

/// Each value overlaps only the next three, but on two registers none can be simplified.
#[test]
fn thousands_of_victims_in_one_block_are_spilled() {
    let define = |at: usize| format!("v{at}:int = op\n");
    let mut body: String = (0..3).map(define).collect();
    body.extend((3..6000).map(|at| format!("{} use v{}\n", define(at), at - 3)));
    let listing = on_registers(2, &(body + "return"));
    let (mut allocator, mut output) =
        (strict("classic=briggs".parse().unwrap()), Output::default());
    let problem = listing.problem();
    allocator.allocate(problem, problem.env(), &mut output).unwrap();
    assert!(allocator.tally().unwrap().spilled() >= 3000);
    tessera_regalloc::check(problem, problem.env(), &output).unwrap();
}

#[test]
fn a_function_past_the_budget_is_refused() {
    let lines = |line: fn(usize) -> String| (0..4200).map(line).collect::<String>();
    let body = lines(|at| format!("v{at}:int = op\n")) + &lines(|at| format!("use v{at}\n"));
    let error = tally("classic=briggs", &on_registers(4, &(body + "return"))).unwrap_err();
    assert!(error.to_string().contains("it has over 8388608 interferences"), "{error}");
}

#[test]
fn parts_that_would_be_ignored_are_refused() {
    for (text, reason) in [
        ("classic=briggs,spill=ff", "spills and colours by itself"),
        ("classic=briggs,split=elementary", "one instruction long"),
        ("classic=priority,split=ssi", "splits its own"),
        ("split=ssi,assign=punctual", "chooses the graph"),
    ] {
        let error = text.parse::<Options>().unwrap_err().to_string();
        assert!(error.contains(reason), "{error}");
    }
}
