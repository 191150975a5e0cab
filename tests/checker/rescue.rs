//! What an allocator does when its first attempt is wrong, refuses a valid function or panics.

use regalloc2::{Function, Output};
use tessera_regalloc::bank::BankOutput;
use tessera_regalloc::record::{self, Listing};
use tessera_regalloc::rematerialise::{Marks, Rematerialised};
use tessera_regalloc::{Allocator, Error, Options, check};
use tessera_testkit::Forgetful;

/// An allocator that misses the clobber leaves `a` in its register.
fn listing() -> Listing {
    let text = "tessera problem 1
        file int
            class int: r0 r1
        block start:
            a:int in r0 = input
            call clobbers r0 r1
            return a in r0";
    Listing::parse(text, None).unwrap()
}

fn allocate(allocator: &mut Allocator, function: &dyn Function) -> Result<Output, Error> {
    let mut output = Output::default();
    allocator.allocate(function, listing().problem().env(), &mut output).map(|()| output)
}

fn allocator(text: &str) -> Allocator {
    Allocator::new(text.parse().unwrap())
}

#[test]
fn without_the_verifier_the_planted_bug_gets_out() {
    let (listing, mut allocator) = (listing(), allocator("verify=off"));
    let (problem, env) = (listing.problem(), listing.problem().env());
    let output = allocate(&mut allocator, &Forgetful::once(problem, env)).unwrap();
    assert!(check(problem, env, &output).is_err());
    assert_eq!((allocator.fault(), allocator.fault_count()), (None, 0));
}

#[test]
fn a_wrong_allocation_is_counted_and_replaced() {
    let (listing, mut allocator) = (listing(), Allocator::default());
    let (problem, env) = (listing.problem(), listing.problem().env());
    let output = allocate(&mut allocator, &Forgetful::once(problem, env)).unwrap();
    assert_eq!(check(problem, env, &output), Ok(()));
    assert!(allocator.fault().unwrap().to_string().contains("inst1 clobbers it"));
    allocate(&mut allocator, problem).unwrap();
    assert_eq!((allocator.fault(), allocator.fault_count()), (None, 1));
}

#[test]
fn each_allocator_rescues_the_other_from_every_kind_of_fault() {
    let listing = listing();
    let (problem, env) = (listing.problem(), listing.problem().env());
    for text in ["default", "best", "classic=briggs", "fast"] {
        let faults: [(&dyn Function, &str); 3] = [
            (&Forgetful::once(problem, env), "inst1 clobbers it"),
            (&Forgetful::impossibly(problem, env), "refused the function"),
            (&Forgetful::panicking(problem), "panicked: a planted panic"),
        ];
        for (count, (function, words)) in faults.into_iter().enumerate() {
            let mut allocator = allocator(text);
            let output = allocate(&mut allocator, function).unwrap();
            assert_eq!(check(problem, env, &output), Ok(()), "{text}, fault {count}");
            let fault = allocator.fault().unwrap().to_string();
            assert!(fault.contains(words), "{text}: {fault}");
            // It is none the worse for it.
            allocate(&mut allocator, problem).unwrap();
            assert_eq!((allocator.fault(), allocator.fault_count()), (None, 1));
        }
    }
}

#[test]
fn a_rescue_is_the_other_allocator_s_work() {
    let recording = record::decode(include_bytes!("samples/sqlite-x86_64.problems")).unwrap();
    let problem = &recording[0];
    let allocs = |text: &str, function: &dyn Function| {
        let mut output = Output::default();
        allocator(text).allocate(function, problem.env(), &mut output).unwrap();
        output.allocs
    };
    assert_ne!(allocs("default", problem), allocs("fast", problem));
    assert_eq!(allocs("default", &Forgetful::panicking(problem)), allocs("fast", problem));
    assert_eq!(
        allocs("fast,verify=off", &Forgetful::panicking(problem)),
        allocs("default", problem)
    );
}

#[test]
fn strict_rescues_nothing() {
    let listing = listing();
    let (problem, env) = (listing.problem(), listing.problem().env());
    for text in ["verify=strict", "fast,verify=strict"] {
        assert!(allocate(&mut allocator(text), &Forgetful::once(problem, env)).is_err());
        assert!(allocate(&mut allocator(text), &Forgetful::impossibly(problem, env)).is_err());
        let panicking = || Ok(allocate(&mut allocator(text), &Forgetful::panicking(problem)));
        assert!(tessera_testkit::catching(panicking).unwrap_err().contains("a planted panic"));
    }
}

#[test]
fn banks_and_rematerialisation_are_proved_too() {
    let (listing, mut allocator) = (listing(), Allocator::default());
    let (bank, problem, env) = (listing.bank(), listing.problem(), listing.problem().env());
    let (mut on_bank, classes) = (BankOutput::default(), listing.classes());
    bank.allocate(&mut allocator, &Forgetful::once(problem, env), classes, &mut on_bank).unwrap();
    assert_eq!(bank.check(problem, classes, &on_bank), Ok(()));
    let (marks, mut result) = (Marks::default(), Rematerialised::default());
    let function = Forgetful::once(problem, env);
    allocator.allocate_rematerialising(&function, env, &marks, &mut result).unwrap();
    assert_eq!(result.check(problem, env, &marks), Ok(()));
    assert_eq!(allocator.fault_count(), 2);
}

#[test]
fn a_second_fault_is_an_error_and_so_is_the_first_if_strict() {
    let listing = listing();
    let (problem, env) = (listing.problem(), listing.problem().env());
    let second = allocate(&mut Allocator::default(), &Forgetful::twice(problem, env)).unwrap_err();
    assert!(second.is_unproved() && second.to_string().contains("and so did"), "{second}");
    let first =
        allocate(&mut allocator("verify=strict"), &Forgetful::once(problem, env)).unwrap_err();
    assert!(first.is_unproved() && first.to_string().ends_with("inst1 clobbers it"), "{first}");
}

#[test]
fn verify_goes_with_every_pipeline_and_is_on_unless_turned_off() {
    assert_eq!(Options::default().verify().to_string(), "on");
    for text in ["best,verify=off", "classic=briggs,verify=on", "split=ssi,verify=strict"] {
        allocate(&mut allocator(text), listing().problem()).unwrap();
    }
}

/// The variable is for the whole process, so a test that has a fault runs in a new one.
#[test]
fn the_function_is_recorded_where_the_environment_says() {
    let folder = std::path::Path::new(env!("CARGO_TARGET_TMPDIR"))
        .join(format!("faults-{}", std::process::id()));
    let mut child = std::process::Command::new(std::env::current_exe().unwrap());
    child.arg("banks_and_rematerialisation_are_proved_too").env("TESSERA_FAULTS", &folder);
    assert!(child.output().unwrap().status.success());
    let mut files: Vec<_> = folder.read_dir().unwrap().map(|file| file.unwrap().path()).collect();
    files.sort_by_key(|file| file.extension().unwrap().len());
    let [text, recording] = &files[..] else { panic!("{files:?}") };
    let text = Listing::parse(&std::fs::read_to_string(text).unwrap(), None).unwrap();
    let recorded = record::decode(&std::fs::read(recording).unwrap()).unwrap();
    std::fs::remove_dir_all(&folder).unwrap();
    let (listing, call) = (listing(), regalloc2::Inst::new(1));
    for problem in [text.problem(), &recorded[0]] {
        assert_eq!(problem.num_insts(), 3);
        assert_eq!(problem.inst_clobbers(call), listing.problem().inst_clobbers(call));
    }
}
