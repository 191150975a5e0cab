//! What becomes of a function on which Tessera fails, and how that is counted.

use crate::support::{Sample, directly, logged, under};
use regalloc2::tessera::{choose, status};
use regalloc2::{Algorithm, Ctx, RegAllocError, RegallocOptions};
use std::panic::{AssertUnwindSafe, catch_unwind};
use tessera_regalloc::record::Listing;

/// The allocation, or the message of the panic.
fn allocate(sample: &Sample, algorithm: Algorithm) -> Result<String, String> {
    let work = || sample.allocate(algorithm, &mut Ctx::default()).unwrap();
    catch_unwind(AssertUnwindSafe(work)).map_err(|payload| *payload.downcast().unwrap())
}

fn panicking(times: usize) -> Sample {
    let sample = Sample::new();
    sample.panics.set(times);
    sample
}

/// The functions, faults, rescues and fallbacks so far.
fn counts() -> [usize; 4] {
    let status = status();
    [status.functions(), status.faults(), status.rescues(), status.fallbacks()]
}

#[test]
fn the_other_allocator_comes_before_ion() {
    under(["default,fallback=ion", "fast,fallback=ion"], |choice| {
        let other = if choice.starts_with("fast") { "default" } else { "fast" };
        assert_eq!(allocate(&panicking(1), Algorithm::Ion), Ok(directly(other)));
        assert_eq!(counts(), [1, 1, 1, 0]);
    });
}

#[test]
fn ion_never_runs_unasked() {
    under([""], |_| {
        let message = allocate(&panicking(2), Algorithm::Ion).unwrap_err();
        assert!(message.contains("no proved allocation") && message.contains("a planted panic"));
        assert_eq!(counts(), [0, 1, 0, 0]);
    });
}

#[test]
fn the_fallback_takes_what_both_fail_on_for_either_engine() {
    under([""], |_| {
        choose("fallback=ion").unwrap();
        for algorithm in [Algorithm::Ion, Algorithm::Fastalloc] {
            assert_eq!(allocate(&panicking(2), algorithm), Ok(directly("ion")));
        }
        assert_eq!(counts(), [2, 2, 0, 2]);
        assert!(logged().last().unwrap().starts_with("WARN Ion allocated that function"));
    });
}

#[test]
fn the_fallback_is_proved() {
    under(["fallback=ion", "fallback=ion,verify=off"], |_| {
        let sample = panicking(2);
        let counter = Sample::new();
        upstream::run(&counter, counter.env(), &RegallocOptions::default()).unwrap();
        // Ion is misled, and the verifier after it is not.
        sample.lies.set(counter.questions.get());
        assert!(allocate(&sample, Algorithm::Ion).unwrap_err().contains("no proved allocation"));
        assert!(logged().last().unwrap().starts_with("ERROR Ion cannot allocate it either"));
        assert_eq!(counts(), [0, 1, 0, 0]);
    });
}

#[test]
fn strict_stops_before_the_fallback() {
    under(["verify=strict,fallback=ion"], |_| {
        let (sample, counter) = (Sample::new(), Sample::new());
        let mut unproved = tessera_regalloc::Allocator::new("verify=off".parse().unwrap());
        unproved.allocate(&counter, counter.env(), &mut Default::default()).unwrap();
        sample.lies.set(counter.questions.get());
        assert!(allocate(&sample, Algorithm::Ion).unwrap_err().contains("a wrong allocation"));
        assert_eq!(counts(), [0, 1, 0, 0]);
    });
}

#[test]
fn the_fallback_takes_a_function_past_a_limit() {
    under(["assign=irc,graph-nodes=1", "assign=irc,graph-nodes=1,fallback=ion"], |choice| {
        let result = Sample::new().allocate(Algorithm::Ion, &mut Ctx::default());
        if choice.ends_with("fallback=ion") {
            assert_eq!((result.unwrap(), counts()), (directly("ion"), [1, 0, 0, 1]));
        } else {
            assert!(matches!(result, Err(RegAllocError::TooManyLiveRegs)), "{result:?}");
        }
    });
}

#[test]
fn a_hand_over_is_counted() {
    // Cranelift has no register that stands for a place on the stack.
    let text = "tessera problem 1\nfile int\n class int: r0 r1 arg\n stack arg\n\
                block start:\n a:int in arg = input\n return a in r0\n";
    under(["fast"], |_| {
        let listing = Listing::parse(text, None).unwrap();
        regalloc2::run(listing.problem(), listing.problem().env(), &Default::default()).unwrap();
        assert_eq!((status().hand_overs(), counts()), (1, [1, 0, 0, 0]));
    });
}
