//! syn FILE ROUNDS: parses Rust source by recursive descent.

fn main() {
    let text = drivers::input();
    for _ in 0..drivers::rounds(2) {
        println!("{} items", syn::parse_file(&text).unwrap().items.len());
    }
}
