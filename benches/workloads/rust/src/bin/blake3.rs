//! blake3 FILE ROUNDS: hashes the file, keyed by its last hash.

fn main() {
    let text = drivers::input();
    let mut key = [0; 32];
    for _ in 0..drivers::rounds(2) {
        key = blake3::keyed_hash(&key, text.as_bytes()).into();
    }
    drivers::print_checksum(&key);
}
