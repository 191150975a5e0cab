//! What decides a program: its types, and choices made from bytes.

use arbitrary::Unstructured;
use std::ops::RangeInclusive;

/// Which types a program computes with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Types {
    /// Mostly `i8` and `i16`, a few more of them than x86-64 has registers.
    Narrow,
    /// Integers up to `i128`, floats and 128-bit vectors, at any pressure.
    All,
    /// Integers up to `i64` and floats, which every target has without an extension.
    Scalar,
    /// Those and vectors of integers, which is as much as Pulley can compute with.
    Portable,
}

/// Choices that cannot fail: exhausted bytes give the first, which is the simplest.
pub(crate) struct Choices<'a, 'b>(pub &'a mut Unstructured<'b>);

impl Choices<'_, '_> {
    pub fn number(&mut self, range: RangeInclusive<usize>) -> usize {
        let first = *range.start();
        self.0.int_in_range(range).unwrap_or(first)
    }

    pub fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.number(0..=items.len() - 1)]
    }

    pub fn one_in(&mut self, count: usize) -> bool {
        self.number(1..=count) == count
    }

    pub fn bits(&mut self) -> i64 {
        self.0.arbitrary().unwrap_or_default()
    }
}
