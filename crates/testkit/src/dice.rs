//! The source of every random choice.

/// Makes choices from a seed, from a fuzzer's bytes or exhaustively. A roll of 0 is always the simplest choice,
/// and is what exhausted bytes give.
pub struct Dice<'a>(Source<'a>);

enum Source<'a> {
    /// The state of a SplitMix64 generator.
    Seed(u64),
    Bytes(&'a [u8]),
    /// Each roll so far with its bound, and how many of them this run has made.
    Script(&'a mut Vec<(usize, usize)>, usize),
}

impl<'a> Dice<'a> {
    /// An endless stream that depends only on `seed`.
    pub fn from_seed(seed: u64) -> Self {
        Self(Source::Seed(seed))
    }

    /// Spends about one byte a choice, so that a fuzzer's small changes stay small.
    pub fn from_bytes(bytes: &'a [u8]) -> Self {
        Self(Source::Bytes(bytes))
    }

    /// Calls `run` once for every sequence of choices that it can make, and returns how often.
    pub fn exhaust(mut run: impl FnMut(&mut Dice)) -> usize {
        let (mut script, mut count) = (Vec::new(), 0);
        loop {
            run(&mut Dice(Source::Script(&mut script, 0)));
            count += 1;
            while script.pop_if(|&mut (roll, bound)| roll + 1 == bound).is_some() {}
            let Some((roll, _)) = script.last_mut() else { return count };
            *roll += 1;
        }
    }

    /// A number in `0..bound`, which must not be empty.
    pub fn below(&mut self, bound: usize) -> usize {
        let roll = match &mut self.0 {
            Source::Seed(state) => {
                *state = state.wrapping_add(0x9e37_79b9_7f4a_7c15);
                let mixed = (*state ^ *state >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
                let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
                mixed ^ mixed >> 31
            }
            Source::Bytes(bytes) => {
                let needed = bound.next_power_of_two().ilog2().div_ceil(8) as usize;
                let spent;
                (spent, *bytes) = bytes.split_at(needed.min(bytes.len()));
                spent.iter().fold(0, |roll, &byte| roll << 8 | u64::from(byte))
            }
            Source::Script(script, made) => {
                *made += 1;
                script.resize(script.len().max(*made), (0, bound));
                script[*made - 1].0 as u64
            }
        };
        (roll % bound as u64) as usize
    }

    /// True `percent` times in a hundred.
    pub fn chance(&mut self, percent: usize) -> bool {
        self.below(100) + percent >= 100
    }

    /// One of `items`, which must not be empty.
    pub fn pick<T: Copy>(&mut self, items: &[T]) -> T {
        items[self.below(items.len())]
    }

    /// One of `items`, if there is any.
    pub(crate) fn pick_any<T: Copy>(&mut self, items: &[T]) -> Option<T> {
        (!items.is_empty()).then(|| self.pick(items))
    }

    /// One of what `items` yields, if that is anything.
    pub fn pick_from<T: Copy>(&mut self, items: impl IntoIterator<Item = T>) -> Option<T> {
        self.pick_any(&Vec::from_iter(items))
    }

    /// A permutation of `0..count`.
    pub fn permutation(&mut self, count: usize) -> Vec<usize> {
        let mut order: Vec<usize> = (0..count).collect();
        for index in 0..count {
            order.swap(index, index + self.below(count - index));
        }
        order
    }
}
