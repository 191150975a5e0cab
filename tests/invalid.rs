//! An invalid or unsatisfiable problem gets the matching `RegAllocError`, and a message with the place.

use regalloc2::RegAllocError::{
    self, BB, Branch, CritEdge, DisallowedBranchArg, SSA, TooManyLiveRegs, TooManyOperands,
};
use regalloc2::{Block, Inst, PReg, RegClass, VReg};
use tessera_regalloc::bank::BankOutput;
use tessera_regalloc::record::Listing;
use tessera_regalloc::{Error, Options};
use tessera_testkit::{pipelines, strict};

const TWO_REGISTERS: &str = "file int \n class int: r0 r1 \n file float \n class float: f0";

fn listing(bank: &str, body: &str) -> Listing {
    Listing::parse(&format!("tessera problem 1\n{bank}\n{body}"), None).unwrap()
}

fn value(number: usize) -> VReg {
    VReg::new(number, RegClass::Int)
}

#[track_caller]
fn assert_error(error: Error, kind: &RegAllocError, message: &str) {
    assert!(error.to_string().contains(message), "{error}");
    assert_eq!(format!("{:?}", RegAllocError::from(error)), format!("{kind:?}"));
}

/// Every pipeline must refuse, and be none the worse for it.
#[track_caller]
fn refuses_on(bank: &str, body: &str, kind: RegAllocError, message: &str) {
    let mut valid = listing(TWO_REGISTERS, "block b: \n a:int = op \n return a");
    for mut pipeline in pipelines() {
        assert_error(pipeline.allocate(&mut listing(bank, body)).unwrap_err(), &kind, message);
        assert_eq!(pipeline.solves(&mut valid), Ok(()));
    }
}

#[track_caller]
fn refuses(body: &str, kind: RegAllocError, message: &str) {
    refuses_on(TWO_REGISTERS, &format!("block b0: \n {body}"), kind, message);
}

#[test]
fn broken_ssa() {
    refuses("v0:int = op \n v0:int = op \n return", SSA(value(0), Inst(1)), "v0 is defined twice");
    refuses("op \n return v0:int", SSA(value(0), Inst(1)), "v0 is used where it is not defined");
    refuses("op v0 \n v0:int = op \n return", SSA(value(0), Inst(0)), "at instruction 0");
    refuses("v0:int = op v0 \n return", SSA(value(0), Inst(0)), "at instruction 0");
    let parameter = "v0:int = op \n jump -> b1(v0) \n block b1(v0:int): \n return";
    refuses(parameter, SSA(value(0), Inst::invalid()), "the block parameter v0 is defined twice");
}

#[test]
fn a_definition_on_one_path_only() {
    let diamond = |left: &str, right: &str| {
        format!(
            "branch -> b1, b2
             block b1: \n {left} \n jump -> b3
             block b2: \n {right} \n jump -> b3
             block b3: \n return v0"
        )
    };
    refuses(&diamond("v0:int = op", "op"), SSA(value(0), Inst(5)), "instruction 5");
    refuses(&diamond("op", "v0:int = op"), SSA(value(0), Inst(5)), "instruction 5");
}

#[test]
fn an_unsplit_critical_edge() {
    let body = "branch -> b1, b2 \n block b1: \n jump -> b2 \n block b2: \n return";
    refuses(body, CritEdge(Block(0), Block(2)), "from block 0 to block 2 is critical");
    refuses("branch -> b1, b1 \n block b1: \n return", CritEdge(Block(0), Block(1)), "is critical");
}

#[test]
fn wrong_block_arguments() {
    for arguments in ["", "(a, a)", "(x)"] {
        let body =
            format!("a:int, x:float = op \n jump -> b1{arguments} \n block b1(p:int): \n return p");
        refuses(&body, Branch(Inst(1)), "do not match the parameters of block 1");
    }
    let body = "a:int = op \n jump a -> b1 \n block b1: \n jump -> b1";
    refuses(body, DisallowedBranchArg(Inst(1)), "instruction 1 has operands");
    refuses_on(TWO_REGISTERS, "block b0(p:int): \n return", BB(Block(0)), "cannot have parameters");
}

#[test]
fn constraints_that_nothing_can_meet() {
    for instruction in [
        "d:int in r0 = op clobbers r0",
        "d:int in r0, e:int in r0 = op",
        "op a in r0, b in r0",
        "op a late in r0 clobbers r0",
        "op a, b, c",
        "d:int early = op a, b",
        "d:int, e:int, f:int = op",
        "d:int = op clobbers r0 r1",
        "op a below 1, b below 1",
        "d:int reuse 1, e:int = op a, b",
        "d:int reuse 5 = op a",
        "d:int reuse 1 = op a late",
        "d:float reuse 1 = op a",
    ] {
        let body = format!("a:int any, b:int any, c:int any = op \n {instruction} \n return");
        refuses(&body, TooManyLiveRegs, "instruction 1 cannot be allocated");
    }
}

#[test]
fn values_in_registers_that_have_another_role() {
    let bank = "file int \n class int: r0..r3 \n scratch r2 \n reserved r3";
    for instruction in ["b:int in r2 = op", "op a in r2", "b:int reuse 1 = op pinned r3"] {
        let body = format!("block b0: \n a:int = op \n {instruction} \n return");
        refuses_on(bank, &body, TooManyLiveRegs, "instruction 1 cannot be allocated");
    }
}

#[test]
fn what_a_bank_cannot_give() {
    for (bank, instruction, message) in [
        ("x86-32", "op a in p12i", "v0 is fixed to p12i, where class byte has no register"),
        ("thesis", "w:word in p1i = op", "v1 is fixed to p1i, where class word has no register"),
        ("thesis", "w:word reuse 1 = op a", "v1 reuses an input that has other registers"),
        ("thesis", "w:word = op clobbers al bh cl dh", "instruction 1 cannot be allocated"),
    ] {
        let body = format!("block b0: \n a:byte = op \n {instruction} \n return");
        refuses_on(&format!("bank {bank}"), &body, TooManyLiveRegs, message);
    }
}

#[test]
fn classes_that_do_not_suit_the_values() {
    let listing = listing("bank arm", "block b0: \n a:core = op \n return a");
    let (bank, mut output) = (listing.bank(), BankOutput::default());
    let mut allocate = |classes: &[_]| {
        bank.allocate(&mut strict(Options::default()), listing.problem(), classes, &mut output)
            .unwrap_err()
    };
    assert_error(allocate(&[]), &SSA(VReg::invalid(), Inst::invalid()), "got 0 classes");
    let quad = bank.class("quad").unwrap();
    assert_error(allocate(&[quad]), &SSA(value(0), Inst(0)), "v0 needs a class of the Int file");
}

#[test]
fn more_operands_than_the_limit() {
    let body = format!("a:int = op \n return a{}", ", a any".repeat(65_535));
    refuses(&body, TooManyOperands, "instruction 1 has over 65535 operands");
}

#[test]
fn a_value_defined_both_in_a_register_and_on_the_stack() {
    let bank = "option repeated-defs \n file int \n class int: r0 r1 \n stack r1";
    for defs in ["v:int, v:int in r1", "v:int in r1, v:int", "v:int below 2, v:int in r1"] {
        let body = format!("block b: \n {defs} = op \n return");
        refuses_on(bank, &body, TooManyLiveRegs, "under constraints that conflict");
    }
}

#[test]
fn a_register_with_two_jobs() {
    let listing = listing(TWO_REGISTERS, "block b: \n return");
    let (function, register) = (listing.problem(), PReg::new(1, RegClass::Int));
    let (mut scratch, mut stack) = (function.env().clone(), function.env().clone());
    scratch.scratch_by_class[0] = Some(register);
    stack.fixed_stack_slots.push(register);
    for env in [scratch, stack] {
        let result = strict(Options::default()).allocate(function, &env, &mut Default::default());
        assert_error(result.unwrap_err(), &TooManyLiveRegs, "p1i is listed as more than one");
    }
}
