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
