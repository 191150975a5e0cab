//! Typed indices, and vectors that only they can index.

use alloc::vec::Vec;
use core::marker::PhantomData;
use core::ops::{Deref, DerefMut, Index, IndexMut};

/// A small integer that indexes one kind of thing.
pub(crate) trait Id: Copy {
    fn from_usize(index: usize) -> Self;
    fn to_usize(self) -> usize;
}

/// Declares an index type. Its largest value is reserved as `NONE`.
macro_rules! define_index {
    ($(#[$documentation:meta])* $name:ident($integer:ty)) => {
        $(#[$documentation])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub(crate) struct $name($integer);

        #[allow(dead_code, reason = "not every index type needs every method")]
        impl $name {
            pub const NONE: Self = Self(<$integer>::MAX);

            #[inline]
            pub const fn new(index: usize) -> Self {
                Self(index as $integer)
            }

            #[inline]
            pub const fn index(self) -> usize {
                self.0 as usize
            }

            #[inline]
            pub const fn is_some(self) -> bool {
                self.0 != <$integer>::MAX
            }

            #[inline]
            pub const fn next(self) -> Self {
                Self(self.0 + 1)
            }

            #[inline]
            pub const fn previous(self) -> Self {
                Self(self.0 - 1)
            }
        }

        impl $crate::index::Id for $name {
            #[inline]
            fn from_usize(index: usize) -> Self {
                Self::new(index)
            }

            #[inline]
            fn to_usize(self) -> usize {
                self.index()
            }
        }
    };
}
pub(crate) use define_index;

define_index! {
    /// An SSA value.
    Value(u32)
}

/// Consecutive indices.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Run<I> {
    pub start: I,
    pub end: I,
}

impl<I: Id> Run<I> {
    #[inline]
    pub fn new(start: I, end: I) -> Self {
        Self { start, end }
    }

    #[inline]
    pub fn len(self) -> usize {
        self.end.to_usize() - self.start.to_usize()
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    #[inline]
    pub fn last(self) -> I {
        I::from_usize(self.end.to_usize() - 1)
    }

    #[inline]
    pub fn nth(self, position: usize) -> I {
        I::from_usize(self.start.to_usize() + position)
    }

    #[inline]
    pub fn iter(self) -> impl DoubleEndedIterator<Item = I> + ExactSizeIterator + Clone {
        (self.start.to_usize()..self.end.to_usize()).map(I::from_usize)
    }
}

/// A vector indexed by `I`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Table<I, T> {
    items: Vec<T>,
    index: PhantomData<I>,
}

impl<I, T> Default for Table<I, T> {
    fn default() -> Self {
        Self { items: Vec::new(), index: PhantomData }
    }
}

impl<I: Id, T> Table<I, T> {
    /// The index that the next item will get.
    #[inline]
    pub fn end(&self) -> I {
        I::from_usize(self.items.len())
    }

    #[inline]
    pub fn push(&mut self, item: T) -> I {
        let index = self.end();
        self.items.push(item);
        index
    }

    #[inline]
    pub fn ids(&self) -> impl DoubleEndedIterator<Item = I> + ExactSizeIterator + use<I, T> {
        (0..self.items.len()).map(I::from_usize)
    }

    /// Becomes `count` copies of `item`, keeping its buffer.
    pub fn reset(&mut self, count: usize, item: T)
    where
        T: Clone,
    {
        self.items.clear();
        self.items.resize(count, item);
    }
}

impl<I, T> Deref for Table<I, T> {
    type Target = Vec<T>;

    #[inline]
    fn deref(&self) -> &Vec<T> {
        &self.items
    }
}

impl<I, T> DerefMut for Table<I, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut Vec<T> {
        &mut self.items
    }
}

impl<I: Id, T> Index<I> for Table<I, T> {
    type Output = T;

    #[inline]
    fn index(&self, index: I) -> &T {
        &self.items[index.to_usize()]
    }
}

impl<I: Id, T> IndexMut<I> for Table<I, T> {
    #[inline]
    fn index_mut(&mut self, index: I) -> &mut T {
        &mut self.items[index.to_usize()]
    }
}

impl<I: Id, T> Index<Run<I>> for Table<I, T> {
    type Output = [T];

    #[inline]
    fn index(&self, run: Run<I>) -> &[T] {
        &self.items[run.start.to_usize()..run.end.to_usize()]
    }
}

impl<I: Id, T> IndexMut<Run<I>> for Table<I, T> {
    #[inline]
    fn index_mut(&mut self, run: Run<I>) -> &mut [T] {
        &mut self.items[run.start.to_usize()..run.end.to_usize()]
    }
}

impl<I: Id + PartialEq> Table<I, I> {
    /// The root of an item's tree, where the table holds each item's parent and a root is its own.
    #[inline]
    pub fn find_root(&mut self, mut item: I) -> I {
        while self[item] != item {
            self[item] = self[self[item]];
            item = self[item];
        }
        item
    }
}
