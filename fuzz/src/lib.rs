//! The body of the one fuzz target that needs regalloc2's `fuzzing` feature.

use arbitrary::Unstructured;
use regalloc2::RegAllocError;
use regalloc2::fuzzing::func::{Func, Options, machine_env};
use tessera_regalloc::record::{Listing, Problem};
use tessera_testkit::fuzz::{try_listing, with_pipeline};

/// A problem from regalloc2's own generator, through any pipeline.
pub fn regalloc2_problems(bytes: &[u8]) {
    let &[choice, flags, ref rest @ ..] = bytes else { return };
    let options = Options {
        reused_inputs: true,
        fixed_regs: true,
        fixed_nonallocatable: true,
        clobbers: true,
        // It makes most large problems unsatisfiable.
        fixed_def_clobbers: flags % 8 == 7,
        reftypes: true,
        callsite_ish_constraints: true,
        cold_blocks: true,
        ..Options::DEFAULT
    };
    let Ok(function) = Func::arbitrary_with_options(&mut Unstructured::new(rest), &options) else {
        return;
    };
    let problem = Problem::capture("", &function, &machine_env());
    let listing = Listing::from_problem(problem).expect("each register has one role");
    with_pipeline(choice.into(), |pipeline| {
        try_listing(listing, |listing| {
            if function.expected_fail().is_none() {
                return pipeline.solves(listing);
            }
            match pipeline.allocate(listing).map_err(RegAllocError::from) {
                Err(RegAllocError::TooManyLiveRegs) => Ok(()),
                other => Err(format!("a fixed def is clobbered, yet the result is {other:?}")),
            }
        })
    });
}

#[cfg(test)]
mod tests {
    use tessera_testkit::{Dice, seeds};

    #[test]
    fn seeded_problems_pass_both_checkers() {
        for seed in seeds(200) {
            let mut dice = Dice::from_seed(seed);
            let length = dice.pick(&[100, 1000, 10_000]);
            let bytes: Vec<u8> = (0..length).map(|_| dice.below(256) as u8).collect();
            println!("TESSERA_RANDOM_SEED={seed}");
            super::regalloc2_problems(&bytes);
        }
    }
}
