//! serde-json FILE ROUNDS: parses JSON into a tree, and prints it again.

fn main() {
    let mut text = drivers::input();
    for _ in 0..drivers::rounds(2) {
        let value: serde_json::Value = serde_json::from_str(&text).unwrap();
        text = serde_json::to_string_pretty(&value).unwrap();
    }
    drivers::print_checksum(text.as_bytes());
}
