use crate::pipeline::testing::Trial;
use alloc::vec::Vec;

/// The instructions that have an edit before them.
fn sites(blocks: &str) -> Vec<usize> {
    Trial::of(blocks).output.edits.iter().map(|edit| edit.0.inst().index()).collect()
}

#[test]
fn a_register_that_still_holds_a_value_is_not_filled_again() {
    let blocks =
        "block b: \n a:int in r0 = input \n call a in r0 clobbers r0..r2 \n return a in r1";
    assert_eq!(sites(blocks), [1, 2]);
}

#[test]
fn a_value_lives_on_in_the_register_of_its_own_fixed_use() {
    let blocks = "block b: \n a:int = input \n op a in r2 \n op a in r2 \n return a";
    assert_eq!(sites(blocks), []);
}

/// The loop has instructions 2 to 4, and its backward edge is the jump at 5.
const OLD_AND_NEW: &str = "
    block entry:
        first:int = input
        jump -> loop(first)
    block loop(old:int):
        new:int = op old
        test old
        branch -> again, done
    block again:
        jump -> loop(new)
    block done:
        return";

#[test]
fn a_backward_edge_has_its_move_above_the_branch() {
    assert_eq!(sites(OLD_AND_NEW), [4]);
}

#[test]
fn an_old_value_that_outlives_the_loop_is_copied_early() {
    let found = sites(&OLD_AND_NEW.replace("return", "return old"));
    assert_eq!(found.iter().filter(|&&site| site <= 5).collect::<Vec<_>>(), [&2]);
}

#[test]
fn an_argument_moves_only_on_the_path_that_needs_it_moved() {
    let blocks = "
        block entry:
            a:int in r0 = input
            branch -> quick, slow
        block quick:
            return a in r0
        block slow:
            op clobbers r0
            return a in r1";
    assert_eq!(sites(blocks), [3]);
}
