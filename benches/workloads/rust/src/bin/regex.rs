//! regex FILE ROUNDS: compiles patterns, and finds all their matches and groups in the file.

const PATTERNS: [&str; 5] = [
    r"[\w.+-]+@[\w.-]+\.\w+",
    r"(\w+)://([^/\s?#]+)[^\s?#]*",
    r"(?:\d{1,3}\.){2,3}\d{1,3}",
    r"sqlite3_(\w+)\(([^)]*)\)",
    r"database|statement|[a-z]+ing\s",
];

fn main() {
    let text = drivers::input();
    for _ in 0..drivers::rounds(2) {
        for pattern in PATTERNS {
            let regex = regex::Regex::new(pattern).unwrap();
            let groups = regex.captures_iter(&text).map(|groups| groups.iter().flatten().count());
            println!("{}", groups.sum::<usize>());
        }
    }
}
