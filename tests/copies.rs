//! Every parallel copy on small banks, checked and executed.

use tessera_regalloc::bank::Bank;
use tessera_regalloc::record::Listing;
use tessera_testkit::{Dice, Pipeline, parallel_copy};

/// Returns how many copies there are on the bank with this one file.
fn exhaust(file: &str) -> usize {
    let bank: Bank = format!("tessera bank 1\nfile int\n{file}").parse().unwrap();
    let mut pipeline = Pipeline::new("default");
    Dice::exhaust(|dice| {
        let mut listing = parallel_copy(dice, &bank);
        assert_eq!(pipeline.runs(&mut listing), Ok(()), "\n{listing}");
    })
}

/// With `k` of `n` places filled, each place can receive one of `k` values or none.
fn copies_among(places: usize) -> usize {
    let filled = |set: usize| set.count_ones() as usize;
    (0..1 << places).map(|set| (filled(set) + 1).pow(places as u32)).sum()
}

#[test]
fn between_whole_registers() {
    assert_eq!(exhaust("class int: r0..r3"), copies_among(4));
    assert_eq!(exhaust("class int: r0..r3 \n scratch r3"), copies_among(3));
}

#[test]
fn between_registers_and_the_stack() {
    assert_eq!(exhaust("class int slots 2: r0 r1 s0 s1 \n stack s0 s1"), copies_among(4));
    assert_eq!(exhaust("class int: r0 s0..s2 \n stack s0..s2"), copies_among(4));
}

/// A word holds nothing, a word, or one or two bytes; it receives a word, or what its bytes can.
fn copies_among_words(words: u32) -> usize {
    let contents = |mut code: usize| {
        (0..words).fold((0, 0), |(whole, bytes), _| {
            let (more_whole, more_bytes) = [(0, 0), (1, 0), (0, 1), (0, 1), (0, 2)][code % 5];
            code /= 5;
            (whole + more_whole, bytes + more_bytes)
        })
    };
    let targets = |(whole, bytes): (usize, usize)| (whole + (bytes + 1).pow(2)).pow(words);
    (0..5_usize.pow(words)).map(contents).map(targets).sum()
}

#[test]
fn between_words_and_their_bytes() {
    let bytes = "class byte: al ah bl bh";
    assert_eq!(
        exhaust(&format!("class word width 2 slots 2: ax bx \n {bytes}")),
        copies_among_words(2)
    );
    assert_eq!(
        exhaust(&format!("class word width 2: ax bx cx \n {bytes} \n scratch cx")),
        copies_among_words(2)
    );
}

#[test]
fn between_three_widths() {
    let wide = "class quad width 4 slots 4: q0 \n class double width 2 slots 2: d0 d1";
    // The copies of the two doubles and their halves, and the quad kept or dropped.
    assert_eq!(exhaust(&format!("{wide} \n class single: s0..s3")), copies_among_words(2) + 2);
    exhaust("class quad width 4: q0 q1 \n class double width 2: d0..d2 \n class single: s0 s1");
}

#[test]
#[ignore = "takes minutes"]
fn between_three_words_and_their_bytes() {
    let file = "class word width 2 slots 2: ax bx cx \n class byte: al ah bl bh cl ch";
    assert_eq!(exhaust(file), copies_among_words(3));
}

/// A 32-bit move on x86-64 clears the upper half, which the checker cannot see.
#[test]
fn a_borrowed_register_is_saved_whole() {
    let text = "tessera problem 1 \n file int \n class qword: rax \n class dword: eax
        block start:
        a:dword stack, b:dword stack, wide:qword = op
        jump -> loop(a, b)
        block loop(x:dword, y:dword):
        op x stack, y stack, wide
        jump -> loop(y, x)";
    let mut listing = Listing::parse(text, None).unwrap();
    assert_eq!(Pipeline::new("default").runs(&mut listing), Ok(()));
    let classes = listing.allocation().unwrap().edit_classes();
    let names: Vec<&str> = classes.map(|class| listing.bank().class_name(class)).collect();
    // It is borrowed once, for all three moves between slots.
    assert_eq!(names, [&["qword"][..], &["dword"; 6], &["qword"]].concat(), "\n{listing}");
}
