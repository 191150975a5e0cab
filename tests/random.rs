//! Every pipeline on random problems. The list of pipelines is in crates/testkit/src/pipeline.rs.
//!
//! `TESSERA_RANDOM_COUNT`, `TESSERA_RANDOM_SEED` and `TESSERA_RANDOM_ALLOCATOR` choose how many
//! seeds to run, from which, and one pipeline alone. A failure is shown shrunk, as a problem file.

use tessera_regalloc::bank::Bank;
use tessera_regalloc::record::Listing;
use tessera_testkit::{
    Case, Dice, Pipeline, Verdict, assert_seeds, generate, generate_aliased, generate_large,
    generate_on, generate_perturbed, pipelines, seeds,
};

/// Runs `count` seeds through the first pipeline, the default one, and a fifth as many through others.
fn run(
    count: u64,
    generate: impl Fn(&mut Dice) -> Case,
    test: fn(&mut Pipeline, &mut Listing) -> Verdict,
) {
    for (index, mut pipeline) in pipelines().into_iter().enumerate() {
        let seeds = seeds(if index == 0 { count } else { count / 5 });
        assert_seeds(&pipeline.name(), seeds, &generate, |listing| test(&mut pipeline, listing));
    }
}

#[test]
fn problems_on_plain_machines_pass_both_checkers() {
    run(1000, generate, Pipeline::solves);
}

#[test]
fn mixed_widths_pass_on_random_banks() {
    run(400, generate_aliased, Pipeline::solves);
}

#[test]
fn mixed_widths_pass_on_every_shipped_bank() {
    for bank in Bank::shipped_names().filter_map(Bank::shipped) {
        run(100, |dice| generate_on(dice, &bank), Pipeline::solves);
    }
}

/// Each costs as much as hundreds of the others.
#[test]
fn functions_past_the_budgets_pass_both_checkers() {
    let mut pipeline = Pipeline::new("default");
    let seeds = seeds(1000);
    let seeds = seeds.start..seeds.start + (seeds.end - seeds.start).div_ceil(250);
    assert_seeds("default", seeds, generate_large, |listing| pipeline.solves(listing));
}

#[test]
fn what_ion_allocates_is_allocated() {
    run(500, generate_perturbed, Pipeline::solves_what_ion_does);
}

#[test]
fn allocations_and_debug_locations_hold_when_executed() {
    for generate in [generate, generate_aliased] {
        run(100, generate, Pipeline::runs);
    }
}

#[test]
fn a_used_allocator_gives_what_a_new_one_does() {
    run(200, generate_perturbed, |used, listing| {
        let [first, second] = [&mut Pipeline::new(&used.name()), used].map(|pipeline| {
            let refusal = pipeline.allocate(listing).err().map(|error| error.to_string());
            refusal.unwrap_or_else(|| listing.to_string())
        });
        if first == second { Ok(()) } else { Err(format!("a new allocator gives\n{first}")) }
    });
}

fn assert_solved(text: &str) {
    let mut listing = Listing::parse(&format!("tessera problem 1\n{text}"), None).unwrap();
    for mut pipeline in pipelines() {
        assert_eq!(pipeline.solves(&mut listing), Ok(()), "{}", pipeline.name());
    }
}

#[test]
fn the_last_branch_of_a_function_may_have_a_fixed_result() {
    assert_solved(
        "file int
            class int: r0 r1 r2 r3 r4 r5 r6 r7
            saved r4 r7
        block entry:
            a:int = op
            b:int in r2 = op
            branch -> loop(b)
        block loop(i:int):
            c:int = op
            op i, i in r1, def d:int reuse 4, def e:int reuse 1, c in r2
            branch -> rare
        block rare cold:
            branch a in r1, def j:int reuse 0 -> again
        block again:
            branch -> loop(j)",
    );
}

#[test]
fn a_reloaded_input_may_be_both_tied_and_read() {
    assert_solved(
        "file int
            class int: r0 r1 r2
        block entry:
            a:int early stack = op
            b:int reuse 2 = op a, a
            op
            return b in r2",
    );
}
