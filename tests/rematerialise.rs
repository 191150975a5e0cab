//! Rematerialisation: what the spillers do with marks, and what the checker catches.

use regalloc2::{Allocation, Function, Inst, OperandKind, Output, PReg, ProgPoint, RegClass, VReg};
use tessera_regalloc::record::{Listing, Problem};
use tessera_regalloc::rematerialise::{Edit, Marks, Rematerialised};
use tessera_regalloc::{Allocator, Options};
use tessera_testkit::{Dice, assert_seeds, generate, pipelines, seeds, strict};

fn parse(blocks: &str) -> Listing {
    let bank =
        "file int\nclass int: r0..r2 arg0 r4\nstack arg0\nreserved r4\nfile float\nclass float: f0";
    Listing::parse(&format!("tessera problem 1\n{bank}\n{blocks}"), None).unwrap()
}

fn value(listing: &Listing, name: &str) -> VReg {
    let mut values =
        (0..listing.problem().num_vregs()).map(|index| VReg::new(index, RegClass::Int));
    values.find(|&value| listing.value_name(value) == Some(name)).unwrap()
}

fn marks(listing: &Listing, costs: &[(&str, u8)]) -> Marks {
    let mut marks = Marks::default();
    costs.iter().for_each(|&(name, cost)| marks.mark(value(listing, name), cost));
    marks
}

fn allocator(text: &str) -> Allocator {
    strict(text.parse().unwrap())
}

fn allocate(
    allocator: &mut Allocator,
    problem: &Problem,
    marks: &Marks,
) -> Result<Rematerialised, String> {
    let mut result = Rematerialised::default();
    (allocator.allocate_rematerialising(problem, problem.env(), marks, &mut result))
        .map_err(|error| error.to_string())?;
    result.check(problem, problem.env(), marks).map_err(|error| error.to_string())?;
    Ok(result)
}

fn recomputed(result: &Rematerialised) -> impl Iterator<Item = VReg> {
    result.edits().iter().filter_map(|&(_, edit)| match edit {
        Edit::Rematerialise { value, .. } => Some(value),
        _ => None,
    })
}

/// The names of the values that are rematerialised, in order, and the slots that are needed.
fn outcome(text: &str, blocks: &str, costs: &[(&str, u8)]) -> (String, usize) {
    let listing = parse(blocks);
    let result =
        allocate(&mut allocator(text), listing.problem(), &marks(&listing, costs)).unwrap();
    let names: Vec<_> = recomputed(&result).filter_map(|value| listing.value_name(value)).collect();
    (names.join(" "), result.output().num_spillslots)
}

#[test]
fn the_cost_decides_who_is_evicted() {
    let blocks = "block start:
        a:int = constant \n b:int = constant \n c:int = input \n d:int = input
        use c, d \n use a \n use b \n return";
    for text in ["default", "spill=opt", "spill=mix,mix-pressure=0"] {
        assert_eq!(outcome(text, blocks, &[]), ("".into(), 1), "{text}");
        assert_eq!(outcome(text, blocks, &[("a", 1)]), ("a".into(), 0), "{text}");
        assert_eq!(outcome(text, blocks, &[("a", 1), ("b", 3)]), ("a".into(), 0), "{text}");
        assert_eq!(outcome(text, blocks, &[("a", 3), ("b", 1)]), ("b".into(), 0), "{text}");
        assert_eq!(outcome(text, blocks, &[("a", 100)]), ("".into(), 1), "{text}");
    }
}

#[test]
fn a_marked_value_has_a_slot_only_if_an_operand_needs_one() {
    let after_call = |rest: &str| {
        let blocks = format!("block start: \n k:int = constant \n call clobbers r0..r2 \n {rest}");
        outcome("default", &blocks, &[("k", 1)])
    };
    for rest in ["return k", "return k any", "return k in arg0"] {
        assert_eq!(after_call(rest), ("k".into(), 0), "{rest}");
    }
    let passed =
        "branch -> left(k), right \n block left(p:int): \n return p \n block right: \n return";
    assert_eq!(after_call(passed).0, "k");
    for rest in ["return k stack", "call k late any clobbers r0..r2 \n return"] {
        assert_eq!(after_call(rest), ("".into(), 1), "{rest}");
    }
}

#[test]
fn marks_on_parameters_and_unknown_values_are_refused() {
    let listing =
        parse("block start: \n a:int = input \n jump -> next(a) \n block next(p:int): \n return p");
    let refusal =
        |marks| allocate(&mut strict(Options::default()), listing.problem(), &marks).unwrap_err();
    assert!(refusal(marks(&listing, &[("p", 1)])).contains("is a block parameter"));
    let mut unknown = Marks::default();
    unknown.mark(VReg::new(2, RegClass::Int), 1);
    assert!(
        refusal(unknown).contains("v2 is marked for rematerialisation, but the function has no")
    );
}

#[test]
fn the_checker_catches_wrong_rematerialisations() {
    let listing = parse(
        "block start:
            a:int @r0, b:int @r1, c:int @r2, d:int in arg0 @arg0 = input
            call clobbers r0 r1
            use a @r0, c @r2
            late:int @r1 = constant
            return late @r1",
    );
    let (problem, marks) = (listing.problem(), marks(&listing, &[("a", 1), ("b", 1), ("late", 1)]));
    let [r0, r1, r2, arg0, r4] = [0, 1, 2, 3, 4].map(|index| PReg::new(index, RegClass::Int));
    let before = |inst, name, to| {
        (
            ProgPoint::before(Inst::new(inst)),
            Edit::Rematerialise { value: value(&listing, name), to },
        )
    };
    let check = |edits: &[_]| {
        let result =
            Rematerialised::new(listing.allocation().unwrap().output().clone(), edits.into());
        result.check(problem, problem.env(), &marks).map_err(|error| error.to_string())
    };
    let right = before(2, "a", r0);
    let copy = (right.0, Edit::Move { from: Allocation::reg(r1), to: Allocation::reg(r0) });
    assert_eq!(check(&[right]), Ok(()));
    assert_eq!(check(&[before(2, "a", r1), copy]), Ok(()));
    let wrong: [(&[_], _); _] = [
        (&[], "inst1 clobbers it"),
        (&[before(1, "a", r0)], "inst1 clobbers it"),
        (&[copy, before(2, "a", r1)], "inst1 clobbers it"),
        (&[before(2, "b", r0)], "needs v0, but gets v1 from a rematerialisation"),
        (&[right, before(2, "a", r2)], "needs v2, but gets v0 from a rematerialisation"),
        (&[right, before(2, "c", r2)], "v2, which is not marked"),
        (&[right, before(2, "a", arg0)], "must write a register"),
        (&[right, before(2, "a", r4)], "not an allocatable register"),
        (&[right, before(2, "a", PReg::new(0, RegClass::Float))], "no such value has that class"),
        (&[before(3, "b", r0), right], "out of order"),
    ];
    for (edits, cause) in wrong {
        let error = check(edits).expect_err(cause);
        assert!(error.contains(cause), "{error}");
    }
}

/// Marks about half of the results.
fn random_marks(problem: &Problem) -> Marks {
    let (mut marks, mut dice) = (Marks::default(), Dice::from_seed(0));
    let operands = (0..problem.num_insts()).flat_map(|inst| problem.inst_operands(Inst::new(inst)));
    for def in operands.filter(|operand| operand.kind() == OperandKind::Def) {
        if def.as_fixed_nonallocatable().is_none() && dice.chance(50) {
            marks.mark(def.vreg(), dice.below(6) as u8);
        }
    }
    marks
}

#[test]
fn every_pipeline_rematerialises_correctly_on_random_problems() {
    for (index, name) in pipelines().iter().map(|pipeline| pipeline.name()).enumerate() {
        let (mut allocator, mut count) = (allocator(&name), 0);
        assert_seeds(&name, seeds(if index == 0 { 500 } else { 50 }), generate, |listing| {
            let result =
                allocate(&mut allocator, listing.problem(), &random_marks(listing.problem()))?;
            count += recomputed(&result).count();
            Ok(())
        });
        assert!(count > 0, "{name} never rematerialises");
    }
}

#[test]
fn marks_leave_no_trace_in_the_allocator() {
    let mut used = strict(Options::default());
    assert_seeds("default", seeds(50), generate, |listing| {
        let problem = listing.problem();
        allocate(&mut used, problem, &random_marks(problem))?;
        let [first, second] = [&mut used, &mut strict(Options::default())].map(|allocator| {
            let mut output = Output::default();
            allocator.allocate(problem, problem.env(), &mut output).unwrap();
            format!("{output:?}")
        });
        if first == second { Ok(()) } else { Err("a new allocator gives another result".into()) }
    });
}
