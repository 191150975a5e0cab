//! Tells problem files from other text.

use super::{Text, has_extension};

/// Whether `text` has a problem file's first line, or else its name.
pub fn is_problem(text: &Text) -> bool {
    let first = text.first_line_without('#');
    first.split_whitespace().take(2).eq(["tessera", "problem"])
        || has_extension(text.path(), "problem")
}
