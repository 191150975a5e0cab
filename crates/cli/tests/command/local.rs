//! `tessera local`, and the local spillers on real code.

use crate::support::{Folder, SQUARE, assert_contains};
use std::fmt::Write;

/// One block in which each product reads the last and an earlier one, from up to 80 back.
fn products(count: usize) -> String {
    let mut text =
        String::from("target x86_64\nfunction %products(i64) -> i64 {\nblock0(v0: i64):\n");
    let mut random = 1;
    for index in 1..=count {
        random = random * 48271 % 0x7fff_ffff;
        let earlier = index - 1 - random % index.min(80);
        writeln!(text, "v{index} = imul v{}, v{earlier}", index - 1).unwrap();
    }
    text + &format!("return v{count}\n}}\n")
}

#[test]
fn the_table_scores_every_spiller_against_the_optimum() {
    let folder = Folder::with(&[("products.clif", &products(300)), ("square.clif", SQUARE)]);
    let table = folder.tessera("local products.clif square.clif").success();
    assert_contains(&table, &["products.clif: sequences that spill 1, unproved 0", "spill 0"]);
    let cost = |name| -> u32 {
        let mut cells = table.split_whitespace().skip_while(|&cell| cell != "losses");
        cells.find(|&cell| cell == name).and(cells.next()).unwrap().parse().unwrap()
    };
    assert!(["default", "ff", "w", "mix"].iter().all(|&name| cost(name) >= cost("opt")), "{table}");
    assert!(cost("cf") > cost("opt") && cost("opt") == cost("bound"), "{table}");
    assert!(!folder.tessera("local square.clif --boundary empty").success().contains("default"));
    folder.tessera("local missing.wasm").fails_with(&["missing.wasm"]);
}

#[test]
fn opt_warns_of_a_block_that_is_past_its_budget() {
    let folder = Folder::with(&[("short.clif", &products(300)), ("long.clif", &products(3000))]);
    folder.tessera("compile short.clif --check -a spill=opt").success();
    let long = folder.tessera("compile long.clif --check -a spill=opt");
    assert_eq!(long.status, Some(0));
    assert_contains(&long.stderr, &["warning", "products", "not proved 1 of its blocks optimal"]);
}
