use regalloc2::{Function, VReg};
use tessera_regalloc::record::{decode, encode};
use tessera_testkit::{Dice, generate, seeds};

/// `everything.problem`, as version 1 of the binary form stored it.
const STORED: &[u8] = include_bytes!("../samples/everything.tessera");

#[test]
fn the_stored_sample_opens() {
    assert_eq!(decode(STORED).unwrap(), [super::everything().problem().clone()]);
}

#[test]
fn random_problems_survive_a_round_trip() {
    let random = |seed| generate(&mut Dice::from_seed(seed)).listing().problem().clone();
    let problems: Vec<_> = seeds(100).map(random).collect();
    assert!(decode(&encode(&problems)).unwrap() == problems);
    assert_eq!(decode(&encode(&[])), Ok(Vec::new()));
}

#[test]
fn damage_is_named() {
    let message = |bytes: &[u8]| decode(bytes).unwrap_err().to_string();
    assert!(message(b"").contains("not a recording"));
    assert!(message(&[&STORED[..8], &[2], &STORED[9..]].concat()).contains("version 2"));
    for index in 9..STORED.len() {
        assert!(message(&STORED[..index]).contains("truncated or damaged"));
        let mut flipped = STORED.to_vec();
        flipped[index] ^= 1;
        assert!(message(&flipped).contains("truncated or damaged"));
    }
}

/// A recording of problems without a name or a register. Each goes on with `numbers`.
fn forged(count: usize, numbers: &[usize]) -> Vec<u8> {
    let problem = [&[0; 11][..], &[1, 1, 1, 0], numbers].concat();
    let mut bytes = STORED[..9].to_vec();
    for mut number in [count].into_iter().chain(problem.repeat(count)) {
        while number >= 0x80 {
            bytes.push(number as u8 | 0x80);
            number >>= 7;
        }
        bytes.push(number as u8);
    }
    let step = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    bytes.extend(bytes.iter().fold(0xcbf2_9ce4_8422_2325, step).to_le_bytes());
    bytes
}

#[track_caller]
fn assert_invalid(bytes: &[u8], field: &str) {
    let message = decode(bytes).unwrap_err().to_string();
    assert!(message.ends_with(&format!("invalid {field}")), "{message}");
}

#[test]
fn a_short_recording_cannot_number_values_without_end() {
    let (instructions, blocks) = ([1, 2, 0], [1, 0, 0, 1, 0, 0, 0, 0]);
    let with_values = |problems, values| {
        forged(problems, &[&[values, 0][..], &instructions, &blocks, &[0]].concat())
    };
    assert_eq!(decode(&with_values(1, 1 << 20)).unwrap()[0].num_vregs(), 1 << 20);
    assert_invalid(&with_values(1, VReg::MAX), "number of values");
    assert_invalid(&with_values(2, 1 << 20), "number of values");
}

#[test]
fn blocks_hold_no_more_instructions_than_there_are() {
    let with_blocks = |blocks: [[usize; 2]; 2]| {
        let blocks = blocks.map(|[start, length]| [start, length, 0, 0, 0, 0]).concat();
        forged(1, &[&[0, 0, 2, 2, 0, 2, 0, 2, 0][..], &blocks, &[0]].concat())
    };
    assert_eq!(decode(&with_blocks([[1, 1], [0, 1]])).unwrap()[0].num_blocks(), 2);
    assert_invalid(&with_blocks([[0, 2], [0, 2]]), "length of a block");
}
