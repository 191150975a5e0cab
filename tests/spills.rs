//! Kinds of function whose spill code and saves have one right place, each in several sizes.

use regalloc2::{Block, Edit, Function, OperandKind, Output};
use tessera_regalloc::record::Listing;
use tessera_testkit::Pipeline;

/// As on x86-64: a call spares five of fourteen registers.
const MACHINE: &str = "tessera problem 1 \n file int \n class int: r0..r13 \n saved r9..r13";
const CALL: &str = "call clobbers r0..r8";

#[track_caller]
fn allocate(text: &str) -> Listing {
    let mut listing = Listing::parse(&format!("{MACHINE} \n {text}"), None).unwrap();
    assert_eq!(Pipeline::new("default").runs(&mut listing), Ok(()));
    listing
}

fn output(listing: &Listing) -> &Output {
    listing.allocation().unwrap().output()
}

/// The stores and the loads in a block.
fn spill_code(listing: &Listing, block: usize) -> (usize, usize) {
    let insts = listing.problem().block_insns(Block::new(block));
    let edits = output(listing).edits.iter();
    let own = edits.filter(|edit| (insts.first()..=insts.last()).contains(&edit.0.inst()));
    own.fold((0, 0), |(stores, loads), (_, Edit::Move { from, to })| {
        (stores + usize::from(to.is_stack()), loads + usize::from(from.is_stack()))
    })
}

/// How many callee-saved registers the code writes.
fn saves(listing: &Listing) -> usize {
    let (function, output) = (listing.problem(), output(listing));
    let insts = (0..function.num_insts()).map(regalloc2::Inst::new);
    let operands = insts.flat_map(|inst| function.inst_operands(inst)).zip(&output.allocs);
    let defined = operands.filter(|pair| pair.0.kind() == OperandKind::Def).map(|pair| *pair.1);
    let moved = output.edits.iter().map(|(_, Edit::Move { to, .. })| *to);
    let written: regalloc2::PRegSet = defined.chain(moved).filter_map(|to| to.as_reg()).collect();
    written.into_iter().filter(|register| register.hw_enc() >= 9).count()
}

/// `count` names, with `pattern` as each one's text and `#` as its number.
fn list(count: usize, pattern: &str) -> String {
    (0..count).map(|n| pattern.replace('#', &n.to_string())).collect::<Vec<_>>().join(", ")
}

/// Eight variables change in every other opcode, and the rest call.
#[test]
fn an_interpreter_spills_only_in_the_opcodes_that_call() {
    for opcodes in [16, 96, 600] {
        let (old, new) = (list(8, "v#"), |case: usize| list(8, &format!("w{case}x#")));
        let case = |case: usize| match case % 2 {
            0 => format!(
                "{} = op {old} \n jump -> loop({})",
                list(8, &format!("w{case}x#:int")),
                new(case)
            ),
            _ => format!("{CALL} \n jump -> loop({old})"),
        };
        let cases: String =
            (0..opcodes).map(|n| format!("block case{n}: \n {} \n", case(n))).collect();
        let listing = allocate(&format!(
            "block entry: \n {} = input \n jump -> loop({})
            block loop({}): \n branch v0 -> {}, done \n {cases}
            block done: \n return {old}",
            list(8, "a#:int"),
            list(8, "a#"),
            list(8, "v#:int"),
            list(opcodes, "case#"),
        ));
        let mut without_calls = [1].into_iter().chain((2..2 + opcodes).step_by(2));
        assert!(without_calls.all(|block| spill_code(&listing, block) == (0, 0)), "{opcodes}");
    }
}

#[test]
fn a_rare_call_in_an_inner_loop_keeps_its_spill_code_to_itself() {
    for count in 6..11 {
        let all = list(count, "v#");
        let listing = allocate(&format!(
            "block entry: \n {} = input \n jump -> outer({})
            block outer({}): \n {} = op {} \n jump -> inner
            block inner: \n c:int = op {all} \n branch c -> rare, skip
            block rare: \n {CALL} \n jump -> latch
            block skip: \n jump -> latch
            block latch: \n d:int = op \n branch d -> again, leave, done
            block again: \n jump -> inner
            block leave: \n jump -> outer({all})
            block done: \n return {all}",
            list(count, "a#:int"),
            list(count, "a#"),
            list(count, "p#:int"),
            list(count, "v#:int"),
            list(count, "p#"),
        ));
        let mut others = [1, 2, 4, 5, 6, 7].into_iter();
        assert!(others.all(|block| spill_code(&listing, block) == (0, 0)), "\n{listing}");
    }
}

/// However many calls a value crosses, one store and one load will do.
#[test]
fn an_early_return_pays_for_no_save_that_a_slot_can_replace() {
    for calls in 1..8 {
        let listing = allocate(&format!(
            "block entry: \n a:int in r0 = input \n branch a -> quick, slow
            block quick: \n return
            block slow: \n b:int = op a \n {} use b \n return",
            format!("{CALL} \n").repeat(calls),
        ));
        assert_eq!((saves(&listing), spill_code(&listing, 2)), (0, (1, 1)), "\n{listing}");
    }
}

/// Each call is less likely than the one before, but together their loads would be most of the code.
#[test]
fn a_long_chain_of_calls_keeps_its_context_in_a_register() {
    let step = |n: usize| {
        format!(
            "k{n}:int in r0 = call context in r1 clobbers r1..r8 \n branch k{n} -> exit{n}, next{n}
            block exit{n}: \n return \n block next{n}: \n"
        )
    };
    let chain: String = (0..300).map(step).collect();
    let listing = allocate(&format!("block entry: \n context:int in r1 = input \n {chain} return"));
    assert_eq!((saves(&listing), output(&listing).num_spillslots), (1, 0));
}

/// Such a call clobbers every register. The counter is stored for it, and yet still in its register.
#[test]
fn a_loop_with_a_call_that_branches_loads_nothing_right_after_its_store() {
    let listing = allocate(
        "block entry: \n first:int = input \n jump -> loop(first)
        block loop(i:int): \n call i in r1 clobbers r0..r13 -> handler, returned
        block handler: \n return i
        block returned: \n j:int = op i \n branch j -> again, done
        block again: \n jump -> loop(j)
        block done: \n return",
    );
    let code = [1, 3, 4].map(|block| spill_code(&listing, block));
    assert!(matches!(code, [(1, 0), (0, 1), (0, 0)] | [(0, 0), (1, 1), (0, 0)]), "\n{listing}");
}
