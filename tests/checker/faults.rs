//! Right allocations, each made wrong in one way.

use regalloc2::{Allocation, Function, Output, RegClass, SpillSlot};
use tessera_regalloc::Verifier;
use tessera_regalloc::record::{Listing, Problem};
use tessera_testkit::{Pipeline, both_checkers, regalloc2_checker};

const PLAIN: &str = "
    file int
        class int: r0..r5 arg0
        reserved r4
        scratch r5
        stack arg0
    file float
        class float slots 2: f0 f1";

struct Right(String);

fn parse(text: &str) -> Listing {
    Listing::parse(text, None).unwrap_or_else(|error| panic!("{error}\n{text}"))
}

#[track_caller]
fn right(bank: &str, body: &str) -> Right {
    let text = format!("tessera problem 1\n{bank}\nblock start:\n{body}");
    assert_eq!(both_checkers(&parse(&text)), Ok(()));
    Right(text)
}

/// The verdict that an allocator gets on the listing's allocation, after `damage`.
fn verify(listing: &Listing, damage: impl FnOnce(&mut Output)) -> Result<(), String> {
    let (problem, mut output) = (listing.problem(), listing.allocation().unwrap().output().clone());
    damage(&mut output);
    Verifier::default().verify(problem, problem.env(), &output).map_err(|error| error.to_string())
}

impl Right {
    /// With every `old` replaced by `new`, Tessera's checker must object, saying `cause`.
    #[track_caller]
    fn wrong(&self, old: &str, new: &str, cause: &str) -> Listing {
        let listing = parse(&self.0.replace(old, new));
        let error = both_checkers(&listing).expect_err("the fault goes unnoticed");
        assert!(error.starts_with("Tessera's") && error.contains(cause), "{error}");
        listing
    }

    /// `default` must find an allocation of its own.
    #[track_caller]
    fn is_allocated(&self) {
        assert_eq!(Pipeline::new("default").solves(&mut parse(&self.0)), Ok(()));
    }

    /// As `wrong`, for a fault that regalloc2's checker lets pass.
    #[track_caller]
    fn subtly_wrong(&self, old: &str, new: &str, cause: &str) {
        let listing = self.wrong(old, new, cause);
        let output = listing.allocation().unwrap().output();
        assert_eq!(regalloc2_checker(listing.problem(), output), Ok(()), "regalloc2 sees it too");
    }
}

#[test]
fn a_tied_result_shares_its_input_s_register() {
    let right = right(PLAIN, "a:int @r0 = input \n b:int reuse 1 @r0 = negate a @r0 \n return");
    right.subtly_wrong("reuse 1 @r0", "reuse 1 @r1", "must be in the register of operand 1");
}

#[test]
fn a_result_may_be_tied_to_a_fixed_stack_slot_only() {
    let right = right(
        PLAIN,
        "a:int in arg0 @arg0 = input \n b:int reuse 1 @arg0 = op a any @arg0 \n return \n @slots 1",
    );
    right.wrong("@arg0 = op a any @arg0", "@stack0 = op a any @stack0", "it must be in a register");
}

#[test]
fn repeated_defs_share_one_place_and_one_tie() {
    let right = right(
        &format!("option repeated-defs {PLAIN}"),
        "a:int @r0 = input \n b:int reuse 2 @r0, b early @r0 = op a @r0 \n return",
    );
    right.subtly_wrong("early @r0", "early @r1", "it must share the place of operand 0");
    right.subtly_wrong("option repeated-defs", "", "it repeats the def of operand 0");
}

#[test]
fn a_late_use_beside_a_tie_is_checked() {
    let right = right(
        PLAIN,
        "a:int @r0, b:int @r1 = input
         c:int reuse 1 @r0 = op a @r0, b late @r1
         return",
    );
    right.subtly_wrong("b late @r1", "b late @r2", "it needs v1 in p2i");
}

#[test]
fn other_inputs_outlast_a_tie() {
    let right = right(
        PLAIN,
        "a:int @r0, b:int @r1 = input
         c:int reuse 2 @r0, d:int @r2 = op a @r0, b @r1
         return",
    );
    right.subtly_wrong("d:int @r2", "d:int @r1", "may overwrite it before it is read");
}

/// Only the first tie's value is read early wherever it is.
#[test]
fn a_second_read_of_the_second_tied_value_outlasts_the_ties() {
    for constraint in ["", "any", "in r2"] {
        let right = right(
            PLAIN,
            &format!(
                "a:int @r0, b:int @r1 = input
                 @after int r1 -> r2
                 x:int reuse 2 @r0, y:int reuse 3 @r1 = op a @r0, b @r1, b {constraint} @r2, a @r0
                 return x @r0, y @r1"
            ),
        );
        right.is_allocated();
        let in_tied_register = Right(right.0.replace("in r2", "in r1"));
        in_tied_register.subtly_wrong("@r2, a", "@r1, a", "may overwrite it before it is read");
    }
}

#[test]
fn a_read_may_share_the_register_that_it_and_a_tied_input_are_fixed_to() {
    right(
        PLAIN,
        "a:int @r0, b:int @r1 = input
         x:int reuse 2 @r0, y:int reuse 3 @r1 = op a @r0, b in r1 @r1, b in r1 @r1
         return",
    )
    .is_allocated();
}

#[test]
fn the_first_tie_may_be_on_a_repeated_def() {
    right(
        &format!("option repeated-defs {PLAIN}"),
        "a:int @r0, b:int @r1 = input
         @after int r0 -> r2
         x:int @r0, y:int reuse 4 @r1, x reuse 3 @r0 = op a @r0, b @r1, a @r2
         return",
    )
    .is_allocated();
}

#[test]
fn a_pinned_def_overwrites_its_register() {
    let right = right(
        PLAIN,
        "a:int @r1, b:int @r0 = input
         c:int @r2 = op b @r0, def pinned r0 @r0
         op def pinned r4 early @r4
         return a @r1, c @r2",
    );
    right.is_allocated();
    right.wrong("r0 @r0", "r1 @r1", "inst1 clobbers it");
    right.wrong("r0 @r0", "r2 @r2", "the instruction clobbers that register");
    right.wrong("r0 @r0", "r0 early @r0", "the instruction clobbers that register");
    right.wrong("r0 @r0", "r2 early @r2", "the instruction clobbers that register");
    assert!(parse(&right.0).to_string().contains("def pinned r4 early"));
}

#[test]
fn a_class_without_allocatable_registers_has_its_own_slot_size() {
    let right = right(
        &format!("{PLAIN} \n reserved f0 f1"),
        "a:float stack @stack0, b:float stack @stack2, c:int stack @stack4 = input
         return a stack @stack0, b stack @stack2, c stack @stack4
         @slots 5",
    );
    right.subtly_wrong("@stack2", "@stack1", "not aligned to its size, 2");
    right.subtly_wrong("@stack4", "@stack3", "it overlaps");
    right.is_allocated();
    let listing = parse(&right.0);
    let recorded = Problem::capture("", listing.problem(), listing.problem().env());
    assert_eq!(recorded.spillslot_size(RegClass::Float), 2);
}

/// Cranelift unwraps the place, and looks a slot up in the frame.
#[test]
fn a_debug_location_names_a_place() {
    let right = right(
        PLAIN,
        "a:int @r0 = input \n return a @r0
         label 7 a from 0 to 2
         @location 7 r0 from after 0 to after 1
         @slots 1",
    );
    let listing = parse(&right.0);
    assert_eq!(verify(&listing, |_| {}), Ok(()));
    for (place, cause) in [
        (Allocation::none(), "it has no allocation"),
        (Allocation::from_bits(u32::MAX), "name no place"),
        (Allocation::stack(SpillSlot::new(1)), "past the 1 spill slots"),
    ] {
        let error = verify(&listing, |output| output.debug_locations[0].3 = place).unwrap_err();
        assert!(error.starts_with("debug location 0") && error.contains(cause), "{error}");
    }
}

#[test]
fn an_early_def_keeps_clear_of_the_inputs() {
    let right = right(PLAIN, "a:int @r0 = input \n b:int early @r1 = op a @r0 \n return");
    right.subtly_wrong("early @r1", "early @r0", "may overwrite it before it is read");
}

#[test]
fn a_late_use_keeps_clear_of_results_and_clobbers() {
    let right =
        right(PLAIN, "a:int @r0 = input \n b:int @r1 = op a late @r0 clobbers r2 \n return");
    right.wrong("b:int @r1", "b:int @r0", "may overwrite it before it is read");
    right.wrong("clobbers r2", "clobbers r0", "the instruction clobbers that register");
}

#[test]
fn dead_defs_need_places_of_their_own() {
    let right = right(PLAIN, "a:int @r0, b:int @r1 = op clobbers r2 \n return");
    right.subtly_wrong("@r1", "@r0", "in p0i: it overlaps operand 1");
    right.subtly_wrong("@r1", "@r2", "the instruction clobbers that register");
}

#[test]
fn a_register_is_allocatable_and_of_the_value_s_class() {
    let right = right(PLAIN, "a:int @r0 = input \n return a any @r0");
    right.subtly_wrong("@r0", "@r4", "p4i is not an allocatable register");
    right.subtly_wrong("@r0", "@f0", "p0f is not of class Int");
    right.wrong("@r0", "@r5", "p5i is not an allocatable register");
    right.wrong("any @r0", "any @none", "it has no allocation");
}

#[test]
fn each_constraint_is_met() {
    let right = right(
        PLAIN,
        "a:int in r1 @r1, b:int below 4 @r3, c:int stack @stack0, d:int @r0 = op pinned r4 @r4
         return
         @slots 2",
    );
    right.wrong("@r1", "@r2", "it must be in p1i");
    right.wrong("below 4", "below 2", "it must be in a register below 2");
    right.wrong("@stack0", "@r2", "it must be on the stack");
    right.wrong("@r0", "@stack1", "it must be in a register");
    right.wrong("@r4", "@r2", "it must be in p4i");
}

#[test]
fn slots_are_aligned_within_bounds_and_apart() {
    let right = right(
        PLAIN,
        "a:float any @stack2 = input
         b:int any @stack1 = op
         return a any @stack2, b any @stack1
         @slots 6",
    );
    right.subtly_wrong("@stack1", "@stack3", "overwrites it");
    right.subtly_wrong("@stack2", "@stack3", "not aligned to its size, 2");
    right.subtly_wrong("@slots 6", "@slots 3", "ends past the 3 spill slots");
    right.subtly_wrong("file int", "option slots-named-by-last\nfile int", "not aligned");
}

#[test]
fn moves_stay_in_their_class_and_pass_through_a_register() {
    let right = right(
        PLAIN,
        "a:int in arg0 @arg0 = input
         @after int arg0 -> r0
         @after int r0 -> stack0
         return a stack @stack0
         @slots 1",
    );
    right.wrong("int r0 -> stack0", "int arg0 -> stack0", "it goes from stack to stack");
    right.subtly_wrong(
        " r0\n         @after int r0",
        " f0\n@after int f0",
        "p0f is not of class Int",
    );
}

#[test]
fn scratch_registers_do_not_outlast_an_instruction() {
    let right = right(
        PLAIN,
        "a:int @r0 = input
         op
         @before int r0 -> r5
         @before int r5 -> r1
         return a @r1",
    );
    right.subtly_wrong(
        "op\n         @before int r0 -> r5",
        "@before int r0 -> r5\nop",
        "inst1 clobbers it",
    );
}

#[test]
fn edits_after_a_branch_never_run() {
    let right = right(
        PLAIN,
        "a:int @r0 = try_call -> next
         block next:
         @before int r0 -> r1
         return a @r1",
    );
    let moved = "@after int r0 -> r1\nblock next:";
    right.wrong("block next:\n         @before int r0 -> r1", moved, "so it never runs");
}

#[test]
fn values_survive_calls_joins_and_loops() {
    let right = right(
        PLAIN,
        "a:int @r0, b:int @r1 = input
         jump -> loop(a, b)
         block loop(x:int, y:int):
         call x @r0 clobbers r2
         branch -> latch, exit
         block latch:
         @before int r0 -> r2
         @before int r1 -> r0
         @before int r2 -> r1
         jump -> loop(y, x)
         block exit:
         return y @r1",
    );
    right.wrong("clobbers r2", "clobbers r1", "inst2 clobbers it");
    right.wrong("@before int r2 -> r1", "", "it needs");
    right.wrong("loop(y, x)", "loop(x, y)", "it needs");
    right.wrong("loop(a, b)", "loop(a, a)", "it needs");
}

#[test]
fn a_slot_does_not_keep_the_last_round_s_value() {
    let right = right(
        PLAIN,
        "jump -> loop
         block loop:
         a:int @r0 = op
         @after int r0 -> stack0
         use a stack @stack0
         jump -> loop
         @slots 1",
    );
    let late = "use a stack @stack0\n@after int r0 -> stack0";
    right.wrong(
        "@after int r0 -> stack0\n         use a stack @stack0",
        late,
        "nothing brings it there",
    );
}

#[test]
fn registers_that_alias_interfere() {
    let right = right(
        "bank thesis",
        "a:byte @ah, b:word @bx = input
         c:byte @al = op clobbers cl
         @after word bx -> dx
         @after word ax -> cx
         return a @ch, b @dx, c @cl",
    );
    right.wrong("b:word @bx", "b:word @ax", "it overlaps");
    right.wrong("c:byte @al", "c:byte @bh", "overwrites it");
    right.wrong("clobbers cl", "clobbers bh", "inst1 clobbers it");
    right.wrong("word bx -> dx", "byte bl -> dl", "it needs v1 in p7i");
    right.wrong("a @ch", "a @cl", "it needs v0");
    right.wrong("b @dx", "b @dh", "p7i is not an allocatable register");
    right.wrong("b @dx", "b in p7i @dh", "where class word has no register");
}

#[test]
fn a_class_has_only_its_own_registers() {
    let right = right("bank x86-32", "a:byte @bl = input \n return a @bl");
    right.wrong("@bl", "@esi", "p12i is not an allocatable register of its class");
}

#[test]
fn a_move_carries_all_of_its_value() {
    let right = right(
        "bank x86-32",
        "a:dword @eax = input
         @after dword eax -> stack0
         @after dword stack0 -> ecx
         @after dword ecx -> edx
         return a @edx
         @slots 4",
    );
    let cause = "it needs all of v0";
    right.wrong("@after dword", "@after word", cause);
    right.wrong("dword ecx -> edx", "word cx -> dx", cause);
    right.wrong("dword ecx -> edx", "byte cl -> dl \n @after byte ch -> dh", cause);
}

#[test]
fn a_narrow_move_leaves_the_rest_of_its_register() {
    let right = right(
        "bank x86-32",
        "a:dword @eax, b:dword @ecx = input
         @after word ax -> stack0
         @after word cx -> ax
         @after word stack0 -> ax
         return a @eax
         @slots 2",
    );
    right.wrong("word cx -> ax", "dword ecx -> eax", "it needs all of v0");
}

#[test]
fn a_value_may_move_in_parts_that_fill_its_slots() {
    let right = right(
        "bank arm",
        "a:double @d0 = input \n @after single s0 -> s2 \n @after single s1 -> s3 \n return a @d1",
    );
    right.wrong("s1 -> s3", "s0 -> s3", "it needs v0");
}

#[test]
fn a_parameter_has_the_class_of_its_arguments() {
    let right = right(
        "bank x86-32",
        "a:dword @eax = input \n jump -> next(a) \n block next(b:dword): \n return b @eax",
    );
    right.wrong("a:dword", "a:word", "passes v0 to v1, of another class");
}

/// Comparing every input with every def and every tie would take hours.
#[test]
fn an_instruction_may_repeat_its_defs_many_times() {
    let repeats = ", def c reuse 0 @r0, def d @r1, b in r1 @r1".repeat(20_000);
    let text = format!(
        "tessera problem 1 \n option repeated-defs {PLAIN} \n block start:
         a:int @r0, b:int @r1 = input
         op a @r0, def c:int reuse 0 @r0, def d:int @r1 {repeats}, def d @r1"
    );
    let check = |text: &str| {
        let listing = parse(text);
        listing.bank().check(listing.problem(), listing.classes(), listing.allocation().unwrap())
    };
    assert_eq!(check(&text), Ok(()));
    let error = check(&format!("{text}, def d early @r1")).unwrap_err();
    assert!(error.to_string().contains("may overwrite it before it is read"), "{error}");
}

#[test]
fn a_touched_byte_takes_a_whole_register() {
    let right = right(
        "bank x86-64",
        "a:packed @rcx = input
         @after packed cl -> ah
         b:packed @rdx = op
         @after packed ah -> cl
         return a @rcx",
    );
    right.wrong("@rdx", "@rax", "overwrites it");
    right.wrong("a @rcx", "a @ah", "p1i is not an allocatable register");
}

#[test]
fn debug_locations_are_true_disjoint_and_asked_for() {
    let right = right(
        PLAIN,
        "a:int @r0 = input
         @after int r0 -> r1
         b:int @r0 = op
         return
         label 7 a from 0 to 3
         @location 7 r0 from after 0 to after 1
         @location 7 r1 from after 1 to before 3",
    );
    right.subtly_wrong("r1 from", "r0 from", "debug location 1");
    right.subtly_wrong("from after 0", "from before 0", "debug location 0");
    right.subtly_wrong("r1 from after 1", "r1 from before 1", "it overlaps the one before");
    right.subtly_wrong("from 0 to 3", "from 0 to 2", "no request covers all of it");
    right.subtly_wrong("7 r1", "6 r1", "it is out of order");
}

#[test]
fn a_malformed_output_is_an_error() {
    let right = right(
        PLAIN,
        "a:int @r0 = input \n @after int r0 -> r1 \n @before int r0 -> r2 \n return a @r1",
    );
    let listing = parse(&right.0);
    let rejects = |damage: fn(&mut Output), cause: &str| {
        let (problem, mut output) =
            (listing.problem(), listing.allocation().unwrap().output().clone());
        damage(&mut output);
        let error = tessera_regalloc::check(problem, problem.env(), &output).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    };
    rejects(|output| output.edits.reverse(), "is out of order");
    rejects(|output| output.allocs.clear(), "0 allocations for 2 operands");
    rejects(|output| output.inst_alloc_offsets.clear(), "0 allocation offsets");
    rejects(|output| output.inst_alloc_offsets[1] = 2, "inst1 has offset 2");
    rejects(|output| output.allocs[0] = Allocation::from_bits(u32::MAX), "name no place");
}

/// Ion needs the freedom that `check` leaves.
#[test]
fn tessera_writes_a_reserved_register_only_for_a_fixed_operand() {
    let right = right(
        PLAIN,
        "a:int @r0, b:int @r1 = input
         op b any @r1
         @before int r0 -> r4
         op a in r4 @r4
         c:int @r2 = op
         return",
    );
    let verdict = |old: &str, new: &str| {
        let listing = parse(&right.0.replace(old, new));
        assert_eq!(both_checkers(&listing), Ok(()));
        verify(&listing, |_| {})
    };
    assert_eq!(verdict("return", "return"), Ok(()));
    for (old, new, cause) in [
        ("c:int @r2", "c:int @r4", "p4i is not an allocatable register"),
        ("return", "return a @r4", "p4i is not an allocatable register"),
        ("return", "@before int r1 -> r4 \n return", "it writes a reserved register"),
        ("@before int r0", "@before int r1 -> r4 \n @before int r0", "it needs v0"),
    ] {
        let error = verdict(old, new).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

/// The proof relies on it: otherwise r0 would pass for the second `a`.
#[test]
fn a_value_has_one_def() {
    let right = right(PLAIN, "a:int @r0 = input \n b:int @r1 = op \n return a @r0");
    right.wrong("b:int @r1 = op", "op def a @r1", "defined twice");
    right.wrong("b:int @r1 = op", "b:int early @r1 = op b late @r1", "it uses its own result");
}

#[test]
fn any_of_the_values_asked_for_will_do() {
    let right = right(
        PLAIN,
        "a:int @r0, b:int @r1, c:int @r2 = input
         jump -> next(b)
         block next(d:int):
         op
         return
         label 7 a from 1 to 4
         label 7 d from 2 to 4
         @location 7 r1 from before 2 to before 4",
    );
    right.subtly_wrong("7 r1", "7 r2", "debug location 0");
}

/// Its slot is past the places that the code names, and overlaps one of those.
#[test]
fn a_debug_location_may_name_a_slot_that_nothing_else_does() {
    let fill: String =
        (0..64).map(|slot| format!("x{slot}:int any @stack{slot} = op \n")).collect();
    let right = right(
        PLAIN,
        &format!(
            "a:float @f0, b:float @f1, c:int @r0 = input \n {fill} return c @r0 \n @slots 64
             label 7 a from 1 to 2 \n label 7 b from 1 to 2
             @location 7 f0 from before 1 to before 2"
        ),
    );
    right.wrong("7 f0", "7 stack0", "debug location 0");
}
