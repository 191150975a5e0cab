//! Shows an allocation line by line: the values in each place, and the reason for each edit.
//!
//! `rows` and `lanes` describe one allocator's work, in the `words` of the input. `sheet` sets
//! several side by side, and [`text`] or [`page`] prints that.

mod lanes;
pub mod page;
pub mod phases;
mod rows;
mod sheet;
pub mod text;
mod words;

pub use sheet::Sheet;
