//! The bodies of the fuzz targets, on seeded input: random bytes, and good files with a few typos.

use tessera_regalloc::record::encode;
use tessera_testkit::{
    Dice, catching, fuzz, generate, generate_aliased, pipelines, random_aliased_bank,
    random_plain_bank, seeds,
};

/// Files cannot be shrunk as cases are, so this lists the failures, shortest first.
fn run(count: u64, body: fn(&[u8]), input: impl Fn(&mut Dice) -> Vec<u8>) {
    let failure = |seed| {
        let bytes = input(&mut Dice::from_seed(seed));
        let report = catching(|| {
            body(&bytes);
            Ok(())
        });
        report.err().map(|report| format!("TESSERA_RANDOM_SEED={seed}: {report}"))
    };
    let mut failures: Vec<String> = seeds(count).filter_map(failure).take(50).collect();
    failures.sort_by_key(String::len);
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

fn random_bytes(dice: &mut Dice) -> Vec<u8> {
    (0..dice.pick(&[0, 30, 300, 3000])).map(|_| dice.below(256) as u8).collect()
}

/// Drops a few pieces, or repeats some elsewhere, in place of others or beside them.
fn garble<T: Copy>(dice: &mut Dice, mut pieces: Vec<T>, alike: impl Fn(T, T) -> bool) -> Vec<T> {
    for _ in 0..dice.pick(&[1, 1, 1, 2, 4]) {
        let Some(index) = dice.pick_from(0..pieces.len()) else { break };
        let similar = pieces.iter().copied().filter(|&other| alike(other, pieces[index]));
        let similar = dice.pick_from(similar).unwrap_or(pieces[index]);
        match dice.below(6) {
            0 => drop(pieces.remove(index)),
            1 => pieces.insert(index, dice.pick(&pieces)),
            _ => pieces[index] = similar,
        }
    }
    pieces
}

/// Garbles lines, words or bytes. A word mostly gives way to one of its kind, so the text still parses.
fn garble_text(dice: &mut Dice, text: &str) -> Vec<u8> {
    let bytes = text.as_bytes();
    let pieces: Vec<&[u8]> = match dice.below(5) {
        0 => bytes.chunks(1).collect(),
        1 => bytes.split_inclusive(|&byte| byte == b'\n').collect(),
        _ => {
            bytes.chunk_by(|a, b| a.is_ascii_alphanumeric() == b.is_ascii_alphanumeric()).collect()
        }
    };
    let kind = |piece: &[u8]| if piece[0].is_ascii_digit() { b'0' } else { piece[0] };
    garble(dice, pieces, |one, other| kind(one) == kind(other)).concat()
}

#[test]
fn problems() {
    run(200, fuzz::problems, random_bytes);
}

#[test]
fn copies() {
    run(500, fuzz::copies, random_bytes);
}

#[test]
fn problem_files() {
    run(600, fuzz::problem_file, |dice| {
        let case = dice.pick(&[generate, generate_aliased])(dice);
        let mut listing = case.listing();
        listing.set_allocation(dice.chance(20).then(|| case.planted()));
        garble_text(dice, &listing.to_string())
    });
}

#[test]
fn bank_files() {
    run(500, fuzz::bank_file, |dice| {
        let bank = dice.pick(&[random_aliased_bank, random_plain_bank])(dice);
        garble_text(dice, &bank.to_string())
    });
}

#[test]
fn recordings() {
    run(1000, fuzz::recording, |dice| {
        let bytes = encode(&[generate(dice).listing().problem().clone()]);
        garble(dice, bytes, |one, other| one.abs_diff(other) < 16)
    });
}

#[test]
fn allocator_texts() {
    let names: Vec<String> = pipelines().iter().map(|pipeline| pipeline.name()).collect();
    run(500, fuzz::allocator_text, |dice| {
        let parts = [(); 2].map(|()| names[dice.below(names.len())].as_str());
        let text = parts[dice.below(2)..].join(",");
        garble_text(dice, &text)
    });
}
