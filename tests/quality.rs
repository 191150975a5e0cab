//! Small problems whose best allocation is known. A fault in a phase that only steers shows here.

use regalloc2::{Allocation, Block, Edit, Function, Inst, Output, ProgPoint};
use tessera_regalloc::record::Listing;
use tessera_testkit::Pipeline;

#[track_caller]
fn allocate(text: &str) -> Listing {
    let mut listing = Listing::parse(text, None).unwrap();
    assert_eq!(Pipeline::new("default").runs(&mut listing), Ok(()));
    listing
}

fn output(listing: &Listing) -> &Output {
    listing.allocation().unwrap().output()
}

#[track_caller]
fn assert_edits(text: &str, moves: usize, spills_and_reloads: usize) {
    let listing = allocate(text);
    let edits = &output(&listing).edits;
    let found =
        edits.iter().filter(|(_, Edit::Move { from, to })| from.is_reg() && to.is_reg()).count();
    assert_eq!((found, edits.len() - found), (moves, spills_and_reloads), "\n{listing}");
}

fn on_four_registers(body: &str) -> String {
    format!("tessera problem 1 \n file int \n class int: r0..r3 \n block start: \n {body}")
}

#[test]
fn splitting_spares_figure_3_4_its_spill() {
    assert_edits(include_str!("samples/figure-3-4.problem"), 1, 0);
}

#[test]
fn parameters_share_registers_with_their_arguments() {
    let body = "
        a:int in r3, b:int in r1, c:int in r2 = input
        jump -> loop(c, a, b)
        block loop(x:int, y:int, z:int):
        next_y:int = op y
        next_x:int = op x, z
        branch -> again, done
        block again:
        jump -> loop(next_x, next_y, z)
        block done:
        return next_y in r3, next_x in r2";
    assert_edits(&on_four_registers(body), 0, 0);
}

#[test]
fn a_value_is_stored_once_however_often_it_is_evicted() {
    let body = "
        a:int = input
        call clobbers r0..r3
        use a
        call clobbers r0..r3
        return a";
    assert_edits(&on_four_registers(body), 0, 3);
}

#[test]
fn of_two_near_uses_the_later_gives_way() {
    let body = "
        late:int, soon:int, x:int, y:int = input
        newcomer:int = input
        use soon, x, y, newcomer
        return late";
    assert_edits(&on_four_registers(body), 0, 2);
}

#[test]
fn a_parameter_that_few_trips_use_keeps_its_register() {
    let body = "
        early:int = input
        call clobbers r0..r3
        first:int = op early
        jump -> loop(first)
        block loop(state:int):
        branch -> rare, one, two, three, four, done
        block rare:
        next:int = op state
        jump -> loop(next)
        block one: \n jump -> loop(state)
        block two: \n jump -> loop(state)
        block three: \n jump -> loop(state)
        block four: \n jump -> loop(state)
        block done:
        return";
    assert_edits(&on_four_registers(body), 0, 2);
}

/// `a` is evicted for `e`, though its register may still hold it at the call.
#[test]
fn no_slot_is_written_that_is_never_read() {
    let body = "
        a:int in r3 = input
        b:int = op a \n c:int = op a \n d:int = op a \n e:int = op a
        call a in r3 clobbers r0..r3
        use b \n use c \n use d
        return e";
    let listing = allocate(&on_four_registers(body));
    let edits = || output(&listing).edits.iter().map(|(_, Edit::Move { from, to })| (from, to));
    let spills = edits().filter(|(_, to)| to.is_stack()).count();
    let reloads = edits().filter(|(from, _)| from.is_stack()).count();
    assert!(spills >= 4 && reloads == spills, "\n{listing}");
}

/// Without an edit, the block that only jumps back costs nothing.
#[test]
fn a_loop_that_tests_its_old_counter_ends_in_one_branch() {
    let body = "
        first:int, limit:int = input
        jump -> loop(first)
        block loop(old:int):
        new:int = op old
        compare old, limit
        branch -> again, done
        block again:
        jump -> loop(new)
        block done:
        return";
    let listing = allocate(&on_four_registers(body));
    let sites: Vec<_> = output(&listing).edits.iter().map(|edit| edit.0.inst().index()).collect();
    assert!(matches!(sites[..], [..=4]), "\n{listing}");
}

/// Where label 1 is just before each instruction from 1 to `last`.
#[track_caller]
fn debug_locations(body: &str, last: usize) -> Vec<Allocation> {
    let listing =
        allocate(&on_four_registers(&format!("{body} \n label 1 a from 1 to {}", last + 1)));
    let place = |inst| {
        let (point, locations) =
            (ProgPoint::before(Inst::new(inst)), &output(&listing).debug_locations);
        let found = locations.iter().find(|(_, from, to, _)| (*from..*to).contains(&point));
        found.unwrap_or_else(|| panic!("there is no location at {inst}:\n{listing}")).3
    };
    (1..=last).map(place).collect()
}

/// A backtrace looks at a caller while its call runs, when the argument's register is lost.
#[test]
fn an_argument_that_lives_on_is_located_in_its_slot_at_the_call() {
    let body = "
        a:int in r1 = input
        call a in r1 clobbers r0..r3
        use a
        call a in r0, a in r2 clobbers r0..r3
        return a in r0";
    let places = debug_locations(body, 4);
    assert!(places[0].is_stack() && places[2].is_stack() && places[3].is_reg(), "{places:?}");
}

#[test]
fn a_live_value_is_located_at_jumps_in_empty_blocks_and_at_each_return() {
    let body = "
        a:int, b:int = input
        branch b -> empty, rare, early
        block empty: \n jump -> also_empty
        block also_empty: \n jump -> loop
        block rare cold:
        call clobbers r0..r3
        jump -> loop
        block early:
        return a in r3
        block loop:
        c:int, d:int, e:int, f:int = op
        branch c, d, e, f -> again, done
        block again: \n jump -> loop
        block done:
        return a in r0";
    let places = debug_locations(body, 10);
    assert!(places[7].is_stack(), "{places:?}");
}

/// Two saves and restores on every call cost more than spill code in a loop that seldom runs.
#[test]
fn an_early_return_pays_for_no_callee_saved_register() {
    let listing = allocate(
        "tessera problem 1 \n file int \n class int: r0..r4 \n saved r3 r4
        block start:
        a:int in r0, b:int in r1 = input
        branch a -> quick, slow
        block quick: \n return a in r0
        block slow cold: \n jump -> loop
        block loop cold:
        c:int in r0 = call clobbers r1 r2
        use a, b
        branch c -> again, done
        block again cold: \n jump -> loop
        block done cold: \n return b in r0",
    );
    let function = listing.problem();
    let statistics = tessera_regalloc::measure(function, function.env(), output(&listing)).unwrap();
    assert_eq!(statistics.callee_saves(), 0, "\n{listing}");
}

/// The call's result and the return both want r0, and the other edge needs one move either way.
#[test]
fn a_parameter_follows_the_argument_that_is_where_it_must_end_up() {
    let body = "
        a:int in r1 = input
        branch a -> skip, work
        block skip: \n jump -> done(a)
        block work:
        b:int in r0 = call a in r1 clobbers r1..r3 -> returned
        block returned: \n jump -> done(b)
        block done(c:int):
        d:int reuse 1 = op c
        return d in r0";
    assert_edits(&on_four_registers(body), 1, 0);
}

/// The one move that `j` needs goes before the tie, so that `k` ends the trip where `i` began it.
#[test]
fn renaming_spares_a_move_on_an_edge() {
    let body = "
        a:int = load
        jump -> loop(a)
        block loop(i:int):
        branch i -> work, idle, done
        block work:
        j:int reuse 1 = op i
        k:int reuse 1 = op j
        use k, j
        jump -> loop(k)
        block idle: \n jump -> loop(i)
        block done: \n return";
    assert_edits(&on_four_registers(body), 1, 0);
}

/// `c` is needed later than `a`, but keeping `a` past the tie would take a move.
#[test]
fn an_overwritten_value_is_evicted_first() {
    let body = "
        a:int = load
        c:int = load
        call clobbers r0..r3
        use c
        f:int reuse 1 = op a
        g:int = load
        h:int = load
        use f, g, h
        use a
        use c
        return";
    assert_edits(&on_four_registers(body), 0, 5);
}

#[test]
fn moves_that_all_edges_of_a_switch_need_are_made_before_it() {
    let listing = allocate(include_str!("samples/wide-switch.problem"));
    let function = listing.problem();
    let switch =
        (0..function.num_blocks()).map(Block::new).map(|block| function.block_succs(block));
    let cases = switch.max_by_key(|cases| cases.len()).unwrap();
    let jumps: Vec<Inst> = cases.iter().map(|&case| function.block_insns(case).first()).collect();
    assert!(
        output(&listing).edits.iter().all(|edit| !jumps.contains(&edit.0.inst())),
        "\n{listing}"
    );
}

#[test]
fn a_loop_whose_calls_no_value_outlives_keeps_its_parameter_in_a_register() {
    let body = "
        a:int = load
        jump -> loop(a)
        block loop(i:int):
        j:int in r0 = call i in r0 clobbers r1..r3
        branch j -> again, done
        block again: \n jump -> loop(j)
        block done: \n return";
    assert_edits(&on_four_registers(body), 0, 0);
}
