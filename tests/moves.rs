//! Small problems whose fewest moves are known, and what debug labels must not change.

use regalloc2::{Block, Edit, Function, Output};
use tessera_regalloc::record::Listing;
use tessera_testkit::{Pipeline, assert_seeds, generate, generate_aliased, seeds};

/// Allocates on `r0` to `r{last}`. The text may begin with more lines about the machine.
#[track_caller]
fn allocate(last: usize, text: &str) -> Listing {
    let text = format!("tessera problem 1 \n file int \n class int: r0..r{last} \n {text}");
    let mut listing = Listing::parse(&text, None).unwrap();
    assert_eq!(Pipeline::new("default").runs(&mut listing), Ok(()));
    listing
}

fn output(listing: &Listing) -> &Output {
    listing.allocation().unwrap().output()
}

/// How many moves each block has. There must be no other edit.
#[track_caller]
fn moves(listing: &Listing) -> Vec<usize> {
    let (function, edits) = (listing.problem(), &output(listing).edits);
    assert!(
        edits.iter().all(|(_, Edit::Move { from, to })| from.is_reg() && to.is_reg()),
        "\n{listing}"
    );
    let count = |block| {
        let insts = function.block_insns(Block::new(block));
        edits.iter().filter(|edit| (insts.first()..=insts.last()).contains(&edit.0.inst())).count()
    };
    (0..function.num_blocks()).map(count).collect()
}

/// Both moves go above the branch, which also leaves the result where it is returned.
#[test]
fn two_variables_shift_along_without_a_jump() {
    let text = "
        block entry:
            x:int in r0, y:int in r1 = input
            jump -> loop(x, y)
        block loop(a:int, b:int):
            rest:int in r2 = divide a in r0, b late clobbers r0
            branch rest -> again, done
        block again:
            jump -> loop(b, rest)
        block done:
            return b in r0";
    assert_eq!(moves(&allocate(3, text)), [0, 2, 0, 0]);
}

/// One variable is new, and each of the others takes the place of the next. The copy of the backward
/// edge is then a cycle. It must leave the edge, and that may take one move besides the shifts.
#[test]
fn a_row_of_variables_shifts_along_without_a_jump() {
    for count in 2..12 {
        let list = |name: &str, suffix: &str, count: usize| {
            (0..count).map(|n| format!("{name}{n}{suffix}")).collect::<Vec<_>>().join(", ")
        };
        let (firsts, all, shifted) =
            (list("f", "", count), list("v", "", count), list("v", "", count - 1));
        let text = format!(
            "block entry: \n {} = input \n jump -> loop({firsts})
            block loop({}): \n new:int = op {all} \n branch new -> again, done
            block again: \n jump -> loop(new, {shifted})
            block done: \n use new, {shifted} \n return",
            list("f", ":int", count),
            list("v", ":int", count),
        );
        let found = moves(&allocate(13, &text));
        assert!(found[1] <= count && found[2] == 0, "{count} variables take {found:?}");
    }
}

/// The one move keeps the old value for the comparison.
#[test]
fn a_carried_value_stays_in_its_fixed_register() {
    let text = "
        block entry:
            address:int in r3, first:int in r0 = input
            jump -> loop(first)
        block loop(expected:int):
            wanted:int = op expected
            seen:int in r0 = swap address, wanted, expected in r0
            branch seen, expected -> again, done
        block again:
            jump -> loop(seen)
        block done:
            return seen in r0";
    assert_eq!(moves(&allocate(3, text))[1..], [1, 0, 0]);
}

/// Each value is stepped by a tie and read once more afterwards, with one register to spare. That
/// forces a move for each, and the values must not end the trip in each other's registers.
#[test]
fn a_full_loop_takes_only_the_moves_that_its_ties_force() {
    let text = "
        block entry:
            a0:int, b0:int, c0:int = input
            jump -> loop(a0, b0, c0)
        block loop(a:int, b:int, c:int):
            a1:int reuse 1 = step a
            use a, a1
            b1:int reuse 1 = step b
            use b, b1
            c1:int reuse 1 = step c
            use c, c1
            branch a1 -> again, done
        block again:
            jump -> loop(a1, b1, c1)
        block done:
            return";
    assert_eq!(moves(&allocate(3, text)), [0, 3, 0, 0]);
}

/// `a` is evicted at the second call, but the callee-saved register of the first still holds it.
#[test]
fn a_load_of_what_a_register_holds_is_a_use_of_that_register() {
    let text = "saved r3..r5
        block entry:
            a:int in r0, b:int in r1 = input
            c:int in r0 = call a in r0 clobbers r1 r2
            d:int reuse 1 = op c
            e:int in r0 = call b in r0 clobbers r1 r2
            f:int reuse 1 = op e, a
            g:int reuse 1 = op f, d
            h:int reuse 1 = op g, b
            return h in r0";
    let listing = allocate(5, text);
    let edits = output(&listing).edits.iter().filter(|edit| edit.0.inst().index() > 3);
    assert_eq!(
        edits.filter(|(_, Edit::Move { from, .. })| from.is_reg()).count(),
        0,
        "\n{listing}"
    );
}

/// Only the call after the loop has a use for the low registers.
#[test]
fn a_loop_gets_the_low_registers_that_are_wanted_only_elsewhere() {
    let text = "
        block entry:
            first:int, limit:int = load
            jump -> loop(first)
        block loop(i:int):
            j:int reuse 1 = op i
            branch j, limit -> again, done
        block again:
            jump -> loop(j)
        block done:
            x:int = load
            y:int = load
            return x in r0, y in r1";
    let listing = allocate(5, text);
    let highest =
        output(&listing).allocs.iter().map(|place| place.as_reg().unwrap().hw_enc()).max();
    assert_eq!(highest, Some(1), "\n{listing}");
}

#[test]
fn debug_labels_do_not_change_the_code() {
    let mut pipeline = Pipeline::new("default");
    let mut code = |text: &str| {
        let mut listing = Listing::parse(text, None).unwrap();
        pipeline.allocate(&mut listing).unwrap();
        let Output { allocs, edits, num_spillslots, .. } = output(&listing);
        format!("{allocs:?} {edits:?} {num_spillslots}")
    };
    let mut labelled = 0;
    for generate in [generate, generate_aliased] {
        assert_seeds("default", seeds(500), generate, |listing| {
            let text = listing.to_string();
            let bare = text.lines().filter(|line| !line.trim_start().starts_with("label "));
            labelled += usize::from(!listing.problem().debug_value_labels().is_empty());
            let is_same = code(&text) == code(&bare.collect::<Vec<_>>().join("\n"));
            if is_same { Ok(()) } else { Err("it has other code without its labels".into()) }
        });
    }
    assert!(labelled > 0);
}

/// The copy between two fixed slots borrows a dead register, whose save makes it seem live.
#[test]
fn no_move_goes_before_the_first_instruction() {
    let text = "tessera problem 1
        file int
            class int: r0..r5
            saved r1
            stack r0 r3 r5
        block entry:
            a:int any, b:int in r2, c:int in r3 = input
            jump -> next(a, b, a)
        block next(x:int, y:int, z:int):
            unused:int early = op
            op y, z late
            op x
            return b any, c any";
    let mut listing = Listing::parse(text, None).unwrap();
    assert_eq!(Pipeline::new("default").runs(&mut listing), Ok(()));
}
