//! The command's own parsers, on seeded mutations of sample files.

pub mod fuzz;

use crate::support::{HELLO, SQUARE, filetest};
use std::collections::BTreeSet;
use tessera_testkit::{Dice, seeds};

const OPTIONS: [&str; 5] = [
    "--target arm64 --set opt_level=speed --set has_lse --function f",
    "--target x86_64-apple-darwin --set has_avx=true --set haswell --function 4",
    "--target pulley32be --set pointer_width=pointer32 --set big_endian --function %f#2",
    "--target riscv64gc-unknown-none-elf --set has_v --set probestack_size_log2=12",
    "--target s390x-unknown-linux-gnu --set enable_pinned_reg --function main",
];

/// What random bytes would seldom hit.
const SPLINTERS: &str = "\n|\r|\r\n|\u{feff}|\n\u{feff}|\x1a|\0|\t| |\u{a0}|\u{2028}|é|;|:|=|-|(|)|[|]|\"|\
    i128|f32x4|0x|-1|99999999999999999999|; run\n|; print\n|; assert: |target i686\n|(;|;)";

fn samples() -> Vec<Vec<u8>> {
    let files = ["calls.clif", "exceptions.clif", "fast_path.clif"];
    let mut samples = files.map(|name| std::fs::read(filetest(name)).unwrap()).to_vec();
    let comments = "; run: %square(3) == 9\n; print: %square(-1)\n; assert: moves in loops <= 1\n\
                    function %square() -> i32 {\nblock0:\nv0 = iconst.i32 1\nreturn v0\n}\n; run\n";
    let clif =
        format!("set opt_level=speed\ntarget i686\ntarget x86_64 has_avx\n{SQUARE}{comments}");
    let texts = [&clif, HELLO, include_str!("../samples/save.wat"), "# A\ntessera problem 1\n"];
    samples.extend(texts.into_iter().chain(OPTIONS).map(Vec::from));
    samples
}

fn mutate(bytes: &mut Vec<u8>, samples: &[Vec<u8>], dice: &mut Dice) {
    let start = dice.below(bytes.len() + 1);
    let end = bytes.len().min(start + dice.pick(&[0, 0, 1, 1, 4, 30, 10_000]));
    let other = &samples[dice.below(samples.len())];
    let replacement = match dice.below(5) {
        0 => Vec::new(),
        1 => vec![dice.below(256) as u8],
        2 => other.iter().skip(dice.below(other.len())).take(dice.below(40)).copied().collect(),
        _ => dice.pick_from(SPLINTERS.split('|')).unwrap().into(),
    };
    bytes.splice(start..end, replacement);
}

#[test]
fn mutated_samples_are_read_or_refused_in_good_order() {
    let samples = samples();
    for seed in seeds(5000) {
        let dice = &mut Dice::from_seed(seed);
        let mut bytes = samples[dice.below(samples.len())].clone();
        if dice.chance(10) {
            let mut forms = fuzz::encodings(str::from_utf8(&bytes).unwrap());
            bytes = forms.swap_remove(dice.below(forms.len())).1;
        }
        (0..=dice.below(3)).for_each(|_| mutate(&mut bytes, &samples, dice));
        let result = std::panic::catch_unwind(|| fuzz::command_parsers(&bytes));
        assert!(result.is_ok(), "TESSERA_RANDOM_SEED={seed}: {}", bytes.escape_ascii());
    }
}

#[test]
fn the_samples_reach_every_parser() {
    let samples = samples();
    let kinds = samples.iter().flat_map(|sample| fuzz::command_parsers(sample));
    let expected = "assertion, clif, error, function, module, problem, run line, setting, target, \
                    unsupported target";
    assert_eq!(kinds.collect::<BTreeSet<_>>(), expected.split(", ").collect());
}
