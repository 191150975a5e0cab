//! Explanations: small cases with known reasons, and random ones whose claims are held to the output.

use regalloc2::{
    Allocation, Block, Edit, Function, Inst, OperandConstraint, OperandKind, RegClass,
};
use std::collections::BTreeSet;
use tessera_regalloc::Options;
use tessera_regalloc::bank::BankOutput;
use tessera_regalloc::explain::{Cause, Explanation, Reason, Step};
use tessera_regalloc::options::Method;
use tessera_regalloc::record::Listing;
use tessera_testkit::{
    Pipeline, Verdict, assert_seeds, generate, generate_aliased, ion, pipelines, seeds,
};

fn allocated(registers: &str, blocks: &str) -> Listing {
    let text = format!("tessera problem 1\nfile int\nclass int: {registers}\n{blocks}");
    let mut listing = Listing::parse(&text, None).unwrap();
    Pipeline::new("default").allocate(&mut listing).unwrap();
    listing
}

/// Each edit as its value's name and its cause, with other values' names put in.
fn reasons(listing: &Listing) -> Vec<String> {
    let explanation = Explanation::new(listing, Some(&Options::default())).unwrap();
    let name = |value| listing.value_name(value).unwrap();
    let describe = |edit| {
        let reason = explanation.reason(edit).unwrap();
        let cause = match reason.cause() {
            Cause::Evicted(inst, Some(other)) => {
                format!("evicted at {} for {}", inst.0, name(other))
            }
            Cause::Overwritten(inst, other) => {
                format!("overwritten at {} by {}", inst.0, name(other))
            }
            cause => format!("{cause:?}"),
        };
        let after = if reason.is_next_use_after_loop() { " after the loop" } else { "" };
        let next = reason.next_use().unwrap().0;
        format!("{}: {cause}, used at {next}{after}", name(explanation.values(edit)[0]))
    };
    (0..listing.allocation().unwrap().output().edits.len()).map(describe).collect()
}

const CROWDED: &str = "
    block start:
        late:int = input
        soon:int = input
        third:int = input
        use soon, third
        return late";

#[test]
fn an_eviction_names_the_newcomer_and_the_next_use() {
    let blocks = CROWDED.replace("return", &("wait\n".repeat(40) + "return"));
    let found = reasons(&allocated("r0 r1", &blocks));
    assert_eq!(found, ["late: evicted at 2 for third, used at 44"; 2]);
}

#[test]
fn pressure_counts_values_in_memory_too() {
    let explanation = Explanation::new(&allocated("r0 r1", CROWDED), None).unwrap();
    let at = |inst| explanation.pressure(Inst::new(inst), RegClass::Int);
    assert_eq!([0, 1, 2, 3, 4].map(|inst| at(inst).live()), [1, 2, 3, 3, 1]);
    assert_eq!((at(2).limit(), explanation.reason(0)), (2, None));
}

#[test]
fn a_value_that_only_passes_through_a_loop_is_used_after_it() {
    let blocks = "
        block start:
            idle:int = input
            jump -> again
        block again:
            a:int = input
            b:int = input
            branch a, b -> latch, done
        block latch:
            jump -> again
        block done:
            return idle";
    let found = reasons(&allocated("r0 r1", blocks));
    assert_eq!(found[0], "idle: evicted at 3 for b, used at 6 after the loop");
    assert_eq!(found[1..], ["idle: evicted at 3 for b, used at 6"]);
}

#[test]
fn each_store_blames_the_call_on_its_own_path() {
    let blocks = "
        block start:
            kept:int = input
            branch -> first, fast, second
        block first cold:
            call clobbers r0 r1
            return kept
        block fast:
            return kept
        block second cold:
            call clobbers r0 r1
            return kept";
    let listing = allocated("r0 r1", blocks);
    let [first, second] =
        ["kept: EvictedByCall(Inst(2)), used at 3", "kept: EvictedByCall(Inst(5)), used at 6"];
    assert_eq!(reasons(&listing), [first, first, second, second]);
    let at_call = Explanation::new(&listing, None).unwrap().pressure(Inst::new(2), RegClass::Int);
    assert_eq!((at_call.live(), at_call.limit()), (1, 0));
}

#[test]
fn moves_blame_constraints_ties_and_clobbers() {
    let fixed = "block start:\n a:int in r0 = input\n return a in r1";
    assert_eq!(reasons(&allocated("r0 r1", fixed)), ["a: Constrained(Inst(1)), used at 1"]);
    let tied = "block start:\n a:int in r0 = input\n b:int reuse 1 = negate a\n return a in r0, b";
    assert_eq!(reasons(&allocated("r0 r1", tied)), ["a: overwritten at 1 by b, used at 1"]);
    let clobbered = "block start:\n a:int in r0 = input\n divide clobbers r0\n return a";
    assert_eq!(reasons(&allocated("r0..r5", clobbered)), ["a: Clobbered(Inst(1)), used at 2"]);
}

#[test]
fn reasons_are_refused_for_an_allocation_that_the_pipeline_did_not_make() {
    let text = allocated("r0 r1 r2", "block start:\n a:int = input\n return a").to_string();
    let other = Listing::parse(&text.replace("@r0", "@r1").replace("@r2", "@r1"), None).unwrap();
    assert!(Explanation::new(&other, None).is_ok());
    let error = Explanation::new(&other, Some(&Options::default())).unwrap_err();
    assert_eq!(error.to_string(), "`default` makes another allocation");
}

#[test]
fn what_is_said_of_random_problems_is_true() {
    for mut pipeline in pipelines() {
        let options: Options = pipeline.name().parse().unwrap();
        for generate in [generate, generate_aliased] {
            assert_seeds(&pipeline.name(), seeds(10), generate, |listing| {
                pipeline.allocate(listing).map_err(|error| error.to_string())?;
                // `fast` gives no reasons, but its values are found.
                verify(listing, Some(&options).filter(|own| own.method() != Method::OnePass))
            });
        }
    }
}

#[test]
fn ion_s_values_are_found_too() {
    assert_seeds("ion", seeds(60), generate, |listing| {
        let Ok(output) = tessera_testkit::catching(|| ion(listing.problem())) else {
            return Ok(());
        };
        let is_right = tessera_regalloc::check(listing.problem(), listing.problem().env(), &output);
        listing.set_allocation(Some(BankOutput::plain(output)));
        is_right.map_or(Ok(()), |()| verify(listing, None))
    });
}

fn verify(listing: &Listing, options: Option<&Options>) -> Verdict {
    let explanation = Explanation::new(listing, options).map_err(|error| error.to_string())?;
    let judge = Judge { listing, explanation: &explanation };
    let (reachable, mut is_reached) = (reachable(listing.problem()), false);
    for (at, &step) in explanation.steps().iter().enumerate() {
        if let Step::Head(block) = step {
            is_reached = reachable.contains(&block);
        }
        let is_true = match step {
            _ if !is_reached => true,
            Step::Instruction(inst) => judge.inputs_are_shown(at, inst),
            Step::Edit(edit) => judge.is_true(at, edit),
            _ => true,
        };
        if !is_true {
            return Err(format!("untrue at {step:?}: {:?}", judge.reason(step)));
        }
    }
    Ok(())
}

fn reachable(function: &dyn Function) -> BTreeSet<Block> {
    let (mut seen, mut pending) = (BTreeSet::new(), vec![function.entry_block()]);
    while let Some(block) = pending.pop() {
        if seen.insert(block) {
            pending.extend(function.block_succs(block));
        }
    }
    seen
}

struct Judge<'a> {
    listing: &'a Listing,
    explanation: &'a Explanation,
}

impl Judge<'_> {
    fn operands(&self, inst: Inst) -> impl Iterator<Item = (regalloc2::Operand, Allocation)> {
        let places = self.listing.allocation().unwrap().output().inst_allocs(inst);
        let all = self.listing.problem().inst_operands(inst).iter().copied().zip(places.to_vec());
        all.filter(|(operand, _)| operand.as_fixed_nonallocatable().is_none())
    }

    fn places(&self, value: regalloc2::VReg, step: usize) -> impl Iterator<Item = Allocation> {
        let spans = self.explanation.spans().iter();
        spans.filter(move |s| s.value() == value && s.steps().contains(&step)).map(|s| s.place())
    }

    fn reason(&self, step: Step) -> Option<Reason> {
        if let Step::Edit(edit) = step { self.explanation.reason(edit) } else { None }
    }

    fn step(&self, step: Step) -> usize {
        self.explanation.steps().iter().position(|&other| other == step).unwrap()
    }

    fn is_memory(&self, place: Allocation) -> bool {
        let fixed = &self.listing.problem().env().fixed_stack_slots;
        place.as_reg().is_none_or(|unit| fixed.contains(&unit))
    }

    fn inputs_are_shown(&self, at: usize, inst: Inst) -> bool {
        let mut inputs = self.operands(inst).filter(|pair| pair.0.kind() == OperandKind::Use);
        inputs.all(|(input, place)| self.places(input.vreg(), at - 1).any(|held| held == place))
    }

    fn is_true(&self, at: usize, edit: usize) -> bool {
        let Edit::Move { to, .. } = self.listing.allocation().unwrap().output().edits[edit].1;
        let mut values = self.explanation.values(edit).iter();
        let were_live = values.all(|&value| self.places(value, at - 1).next().is_some());
        let Some(reason) = self.explanation.reason(edit) else { return were_live };
        let value = reason.value();
        let is_absent =
            |step| self.places(value, self.step(step)).all(|place| self.is_memory(place));
        let has = |inst, value| self.operands(inst).filter(move |pair| pair.0.vreg() == value);
        let is_join = |block: Block| self.listing.problem().block_preds(block).len() > 1;
        were_live
            && match reason.cause() {
                Cause::Evicted(inst, other) => {
                    // Past a branch, another path may find the value left over in its register.
                    (is_absent(Step::Instruction(inst)) || self.listing.problem().is_branch(inst))
                        && other.is_none_or(|other| has(inst, other).any(|pair| pair.1.is_reg()))
                }
                Cause::EvictedByCall(inst) => is_absent(Step::Instruction(inst)),
                Cause::LeftOutOfLoop(block) => is_join(block) && is_absent(Step::Head(block)),
                Cause::DefinedInMemory(inst) | Cause::ReadFromMemory(inst) => {
                    has(inst, value).any(|pair| self.is_memory(pair.1))
                }
                Cause::Constrained(inst) => {
                    has(inst, value).any(|(input, place)| {
                        place == to && input.constraint() != OperandConstraint::Reg
                    }) || !self.listing.bank().is_plain()
                }
                Cause::Overwritten(inst, result) => {
                    has(inst, result).any(|pair| has(inst, value).any(|input| input.1 == pair.1))
                }
                Cause::Clobbered(inst) => {
                    self.listing.problem().inst_clobbers(inst).into_iter().next().is_some()
                        && !is_absent(Step::Instruction(inst))
                }
                Cause::Joins(block, _) => is_join(block),
                _ => true,
            }
    }
}
