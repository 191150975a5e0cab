//! A switch and a counter for each heuristic of the default pipeline.
//!
//! A heuristic stays only while it pays, so there must be a way to allocate without it. Each asks
//! [`Heuristic::applies`] as the last condition before it acts. In production that is the constant
//! `true`. With the feature `heuristics` it counts the question and reads a switch, which
//! `benches/overhead` turns off to print what the heuristic buys. The switches are global, so
//! that no phase has to pass them on.

macro_rules! heuristics {
    ($($name:ident: $effect:literal,)*) => {
        /// A rule that the pipeline would be correct without.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Heuristic {
            $(#[doc = $effect] $name,)*
        }

        /// Each heuristic with what it does.
        #[cfg(feature = "heuristics")]
        pub const HEURISTICS: &[(Heuristic, &str)] = &[$((Heuristic::$name, $effect),)*];
    };
}

heuristics! {
    // Frequencies and next uses.
    CallOdds: "treat a branch to a call as unlikely",
    ArgumentOdds: "treat a branch that passes arguments as likely",
    FarOdds: "treat a branch that skips many blocks as unlikely",
    SwitchTrips: "assume that a loop round a switch runs once for each case",
    JumpPrice: "before copy motion, charge an edit for a jump that it keeps alive",
    LoopExits: "count a use beyond a loop's exit as far away, and as none of the loop's",
    FixedUsesLater: "count a use in a fixed register as further away",
    // The spiller.
    PriceCalleeSaves: "use only the callee-saved registers that pay",
    LoadBeforeLoops: "load a loop's values before its header",
    CleanVictims: "prefer to evict a value that needs no store",
    OverwrittenVictims: "prefer to evict a value that a tie has overwritten",
    SharedStores: "let one store at a definition serve all evictions",
    // Coalescing.
    SumCopies: "add up the costs of the edges that pass one argument",
    // The plan.
    SplitWhenFull: "split a web that no one register is free for",
    SplitForHints: "split a web to meet its hints",
    SpareHinted: "leave a register to an overlapping web that has a hint for it",
    // The scan.
    ReuseLeftovers: "leave out an edit whose register still holds the value",
    CarryLeftovers: "remember such registers across edges",
    ReadInPlace: "read such a value where it is, in place of moving it",
    // Copy motion.
    Hoist: "hoist an edge's move into its block",
    Swap: "swap the names of two registers to save moves on edges",
    OpenCycles: "swap with a spare register to open a cycle of moves",
    SwapWithMove: "begin such a swap with a move",
}

#[cfg(not(feature = "heuristics"))]
impl Heuristic {
    /// Whether the heuristic may act.
    pub const fn applies(self) -> bool {
        true
    }
}

#[cfg(feature = "heuristics")]
mod switches {
    use super::{HEURISTICS, Heuristic};
    use core::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

    static IS_ON: [AtomicBool; HEURISTICS.len()] = [const { AtomicBool::new(true) }; _];
    static COUNTS: [AtomicUsize; HEURISTICS.len()] = [const { AtomicUsize::new(0) }; _];

    impl Heuristic {
        /// Whether the heuristic may act.
        pub fn applies(self) -> bool {
            // The benchmark has one thread, and a locked addition would show in its times.
            let count = &COUNTS[self as usize];
            count.store(count.load(Relaxed) + 1, Relaxed);
            IS_ON[self as usize].load(Relaxed)
        }

        /// Switches it on or off for the whole process.
        pub fn switch(self, is_on: bool) {
            IS_ON[self as usize].store(is_on, Relaxed);
        }

        /// How often it was about to act since this was last asked.
        pub fn take_count(self) -> usize {
            COUNTS[self as usize].swap(0, Relaxed)
        }
    }
}
