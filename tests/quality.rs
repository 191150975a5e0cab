//! Small problems whose best allocation is known. A fault in a phase that only steers shows here.

use regalloc2::Edit;
use tessera_regalloc::record::Listing;
use tessera_testkit::Pipeline;

#[track_caller]
fn assert_edits(text: &str, moves: usize, spills_and_reloads: usize) {
    let mut listing = Listing::parse(text, None).unwrap();
    assert_eq!(Pipeline::new("default").runs(&mut listing), Ok(()));
    let edits = &listing.allocation().unwrap().output().edits;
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
