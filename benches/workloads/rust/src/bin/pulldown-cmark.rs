//! pulldown-cmark FILE ROUNDS: renders Markdown as HTML.

use pulldown_cmark::{html, Options, Parser};

fn main() {
    let (text, mut page) = (drivers::input(), String::new());
    for _ in 0..drivers::rounds(2) {
        page.clear();
        html::push_html(&mut page, Parser::new_ext(&text, Options::all()));
    }
    drivers::print_checksum(page.as_bytes());
}
