use super::{EVERYTHING, everything, resaved};
use regalloc2::OperandConstraint::{Limit, Reg, Reuse};
use regalloc2::OperandKind::{Def, Use};
use regalloc2::OperandPos::{Early, Late};
use regalloc2::{Block, Function, Inst, Operand, RegClass, VReg};
use tessera_regalloc::bank::Bank;
use tessera_regalloc::record::Listing;
use tessera_testkit::{Dice, Pipeline, both_checkers, generate, generate_aliased, seeds};

#[test]
fn the_stored_sample_means_what_it_says() {
    let listing = everything();
    let problem = listing.problem();
    let value = |number| VReg::new(number, RegClass::Int);
    let add = [
        Operand::new(value(4), Reuse(1), Def, Late),
        Operand::reg_use(value(1)),
        Operand::new(value(2), Limit(2), Use, Late),
        Operand::new(value(5), Reg, Def, Early),
    ];
    assert_eq!(problem.inst_operands(Inst(2)), add);
    assert_eq!((listing.line(Inst(2)), listing.value_name(value(5))), (Some(21), Some("t")));
    assert_eq!((problem.name(), problem.entry_block()), ("every feature of version 1", Block(1)));
    assert_eq!(problem.block_succs(Block(1)), [Block(0), Block(2)]);
    assert_eq!(problem.block_preds(Block(2)), [Block(1)]);
    assert_eq!(problem.branch_blockparams(Block(1), Inst(3), 0), [value(6)]);
    assert_eq!(problem.inst_clobbers(Inst(3)).into_iter().count(), 5);
    assert_eq!(problem.debug_value_labels(), [(value(1), Inst(1), Inst(3), 9)]);
    assert_eq!(problem.spillslot_size(RegClass::Float), 2);
    assert!(
        problem.is_block_cold(Block(0)) && problem.is_ret(Inst(4)) && problem.is_branch(Inst(3))
    );
    assert_eq!(both_checkers(&listing), Ok(()));
    assert_eq!(listing.to_string(), EVERYTHING);
}

#[test]
fn it_reads_the_same_however_it_was_saved() {
    for text in resaved(EVERYTHING) {
        let listing = Listing::parse(&text, None).unwrap();
        assert_eq!((listing.to_string().as_str(), listing.line(Inst(2))), (EVERYTHING, Some(21)));
    }
}

#[test]
fn random_problems_and_allocations_survive_a_round_trip() {
    for seed in seeds(200) {
        let generate = if seed % 2 == 0 { generate } else { generate_aliased };
        let case = generate(&mut Dice::from_seed(seed));
        let mut listing = case.listing();
        listing.set_allocation(Some(case.planted()));
        let text = listing.to_string();
        let again = Listing::parse(&text, None).unwrap_or_else(|error| panic!("{error}\n{text}"));
        assert!(again.problem() == listing.problem() && again.bank() == listing.bank(), "{text}");
        assert_eq!(again.classes(), listing.classes());
        let [read, written] = [&again, &listing].map(|side| format!("{:?}", side.allocation()));
        assert!(read == written, "{text}");
        assert_eq!(again.to_string(), text);
    }
}

#[test]
fn a_recorded_problem_can_be_listed() {
    let problem = everything().problem().clone();
    let text = Listing::from_problem(problem.clone()).unwrap().to_string();
    assert!(text.contains("v4:int reuse 1 = op v1, v2 late below 2, def v5:int early"), "{text}");
    assert_eq!(Listing::parse(&text, None).unwrap().problem(), &problem);
}

#[test]
fn a_value_keeps_the_number_in_its_name_within_reason() {
    let text = "tessera problem 1\nbank arm\nblock b:\nx:core, v7:core, v999999999:core = op";
    let listing = Listing::parse(text, None).unwrap();
    let operands = listing.problem().inst_operands(Inst(0)).iter();
    assert!(operands.map(|operand| operand.vreg().vreg()).eq([8, 7, 9]));
}

#[test]
fn the_manual_s_examples_work() {
    let examples = || include_str!("../../docs/formats.md").split("```");
    let example = |start| examples().find(|text| text.trim_start().starts_with(start)).unwrap();
    assert_eq!(example("tessera bank 1").parse::<Bank>().unwrap().classes().count(), 2);
    let mut listing = Listing::parse(example("tessera problem 1"), None).unwrap();
    assert_eq!(Pipeline::new("default").runs(&mut listing), Ok(()));
}

#[test]
fn a_given_bank_replaces_the_file_s() {
    let bank = Bank::shipped("x86-32").unwrap();
    let listing =
        Listing::parse(include_str!("../samples/figure-3-4.problem"), Some(&bank)).unwrap();
    assert_eq!(listing.bank(), &bank);
    assert!(listing.to_string().contains("\nbank x86-32\n"));
}

#[test]
fn errors_name_the_line_and_the_cause() {
    let error = |text: &str| Listing::parse(text, None).unwrap_err().to_string();
    assert_eq!(error(""), "line 1: a problem file starts with `tessera problem 1`");
    assert!(
        error("\ntessera problem 2").starts_with("line 2: this is a problem file of version 2")
    );
    for (rest, expected) in [
        ("bank thesis", "line 2: the problem has no block"),
        (
            "block b:\nreturn",
            "line 2: the problem has no bank; add `bank NAME`, with one of thesis,",
        ),
        (
            "bank z80\nblock b:\nreturn",
            "line 2: expected one of the banks thesis, x86-32, x86-64, arm, found `z80`",
        ),
        ("bank arm\nfile int\nblock b:\nreturn", "line 3: the problem already has a bank"),
        ("option fast\nblock b:\nreturn", "line 2: expected slots-named-by-last or repeated-defs"),
        ("return\nblock b:", "line 2: expected `name`, `bank`, `option`, `block` or"),
    ] {
        let found = error(&format!("tessera problem 1\n{rest}"));
        assert!(found.starts_with(expected), "{found}");
    }
    for (body, expected) in [
        ("", "line 3: the block has no instruction"),
        ("return a", "line 4: a has no class; define it as `a:CLASS`"),
        ("a:long = op", "line 4: the bank has no class `long`, only word, byte"),
        ("a:word = op\nuse a:byte", "line 5: a already has the class word"),
        ("a:word in al = op", "line 4: al is not a register of class word"),
        ("a:word in ex = op", "line 4: expected a register of the bank, found `ex`"),
        ("a:word below 3 = op", "line 4: a limit is a power of two, which 3 is not"),
        (
            "a:word reuse 32 = op",
            "line 4: 32 is too large for the position of an input; at most 31",
        ),
        ("a:word = op a a", "line 4: expected the end of the line, found `a`"),
        ("a:word =", "line 4: expected the name of an operation, found the end of the line"),
        ("def:word = op", "line 4: `def` cannot name a value"),
        ("op clobbers ax zx", "line 4: the bank has no register `zx`"),
        ("jump -> c", "line 4: there is no block c"),
        ("jump -> b\nop", "line 5: a branch ends its block"),
        ("return\nblock b:\nreturn", "line 5: block b is declared twice"),
        (
            "@after word ax -> bx",
            "line 4: expected `slots`, `location`, `before`, or `after` below",
        ),
    ] {
        let found = error(&format!("tessera problem 1\nbank thesis\nblock b:\n{body}"));
        assert!(found.starts_with(expected), "{found}");
    }
}
