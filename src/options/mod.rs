//! What to allocate with, as types and as text: `spill=belady,assign=punctual`.
//!
//! The lists in this file are the only ones: parsing, display, messages and
//! [`Options::parts`] all follow from them. `validate` says which settings go together.

mod choice;
mod table;
mod validate;

pub use choice::{Choice, ChoiceError};
pub use table::{Entry, Part};

use alloc::string::ToString;

table::parts! {
    "spill", spill, with_spill: Spill = Spill::Belady,
        "Which values are in registers at each point";
    #[cfg(feature = "classic")]
    "boundary", boundary, with_boundary: Boundary = Boundary::Empty,
        "What a local spiller has in registers between blocks";
    #[cfg(feature = "classic")]
    "mix-length", mix_length, with_mix_length: u32 = 1500,
        "The most references in a block for which MIX runs algorithm W";
    #[cfg(feature = "classic")]
    "mix-pressure", mix_pressure, with_mix_pressure: u32 = 150,
        "The count of live dirty values above which MIX runs algorithm W";
    #[cfg(feature = "classic")]
    "opt-nodes", opt_nodes, with_opt_nodes: u32 = 1000,
        "The nodes of branch and bound that OPT may spend on a block";
    "pressure", pressure, with_pressure: Pressure = Pressure::Puzzle,
        "How the spiller tells whether the values at an instruction fit";
    "merge", merge, with_merge: Merge = Merge::Simple,
        "Which splits of the elementary form are left out of the graph, for irc and brute";
    "assign", assign, with_assign: Assign = Assign::Scan,
        "Which register each value gets";
    "effort", effort, with_effort: Effort = Effort::Normal,
        "How many times a function is allocated";
    "graph-nodes", graph_nodes, with_graph_nodes: u32 = 1_000_000,
        "The most nodes that a function's graph may have before the function is refused";
    "bytes", bytes, with_bytes: Bytes = Bytes::Whole,
        "How much of an x86-64 register an i8 takes between its uses";
    "method", method, with_method: Method = Method::Decoupled,
        "Whether spilling and assignment are phases of their own";
    "verify", verify, with_verify: Verify = Verify::On,
        "Whether each allocation is proved right before it is used";
    "fallback", fallback, with_fallback: Fallback = Fallback::None,
        "What the drop-in does with a function that Tessera cannot allocate";
    #[cfg(feature = "classic")]
    "classic", classic, with_classic: Classic = Classic::None,
        "An allocator that spills and colours in one loop, in place of spill, merge and assign";
    #[cfg(feature = "classic")]
    "split", split, with_split: Split = Split::Auto,
        "Where live ranges are split; without classic, iterated coalescing colours the pieces";
}

table::values! {
    /// The values of `method`.
    enum Method {
        Decoupled = "decoupled", "Spills first, and then assigns, as the other parts say", "Tavares, 2011";
        OnePass = "one-pass", "Does both in one pass over the code, after one pass backwards", "Tessera";
    }

    /// The values of `fallback`. An `Allocator` ignores it, since it cannot run Ion; the drop-in can.
    enum Fallback {
        None = "none", "The compilation fails", "Tessera";
        Ion = "ion", "Ion allocates it, and that is proved, logged and counted", "regalloc2";
    }

    /// The values of `bytes`. An `Allocator` refuses `High`, which takes the crate tessera-bytes.
    enum Bytes {
        Whole = "whole", "A whole register, as in Cranelift", "Tessera";
        High = "high", "One byte, so AH, BH, CH and DH serve too, where that saves spill code",
            "Tavares, 2011";
    }

    /// The values of `verify`.
    enum Verify {
        On = "on", "Proves it; after a fault, the other allocator takes the function, and that is proved",
            "Tessera";
        Strict = "strict", "Proves it, and fails at the first fault; for tests", "Tessera";
        Off = "off", "Does not prove it; for timing the allocator alone", "Tessera";
    }

    /// The values of `spill`.
    enum Spill {
        Belady = "belady", "Evicts the value whose next use is furthest, over the whole function",
            "Braun and Hack, 2009";
        Everywhere = "everywhere", "Keeps each victim in memory all its life, and loads it at each use",
            "Tavares, 2011, section 4.1";
        #[cfg(feature = "classic")]
        FurthestFirst = "ff", "Block by block, evicts the value whose next use is furthest",
            "Liberatore et al., 1999";
        #[cfg(feature = "classic")]
        CleanFirst = "cf", "Block by block, evicts the furthest value that needs no store",
            "Liberatore et al., 1999";
        #[cfg(feature = "classic")]
        Mix = "mix", "Block by block, solves a minimum-cost flow where that pays, and else is ff",
            "Liberatore et al., 1999";
        #[cfg(feature = "classic")]
        Optimum = "opt", "Block by block, solves an integer program for the fewest loads and stores",
            "Liberatore et al., 1999";
    }

    /// The values of `boundary`.
    enum Boundary if "classic" {
        Empty = "empty", "Nothing is in a register between blocks", "Liberatore et al., 1999";
        Global = "global", "Blocks begin and end as the default spiller has them", "Tessera";
    }

    /// The values of `pressure`.
    enum Pressure {
        Puzzle = "puzzle", "They fit if the instruction's puzzle has a solution",
            "Pereira and Palsberg, 2008";
        Squeeze = "squeeze", "They fit if they can be simplified by squeeze",
            "Smith, Ramsey and Holloway, 2004";
        Merging = "merging", "As squeeze, but when stuck gives a dying input and a result one register",
            "Tavares, 2011, Algorithm 4.1";
    }

    /// The values of `merge`.
    enum Merge {
        None = "none", "Splits every value between every two instructions",
            "Pereira and Palsberg, 2008";
        Simple = "simple", "Splits only where a new node could not be simplified",
            "Tavares, 2011, Algorithm 4.2";
        Punctual = "punctual", "Merges whatever the puzzle solver puts in one register, within a block",
            "Tavares, 2011, Algorithm 4.3";
        Hybrid = "hybrid", "As simple, and lets values without affinities reuse one another's nodes",
            "Tessera";
    }

    /// The values of `effort`.
    enum Effort {
        Normal = "normal", "Allocates once", "Tessera";
        High = "high", "Tries several sets of prices, and keeps the cheapest result",
            "Tessera";
    }

    /// The values of `assign`.
    enum Assign {
        Scan = "scan", "Solves each instruction's puzzle, steered by a plan for the whole function",
            "Colombet et al., 2011";
        Punctual = "punctual", "Solves each instruction's puzzle, guided only by the one before",
            "Pereira and Palsberg, 2010";
        Irc = "irc", "Colours a graph, with iterated coalescing by Briggs's and George's tests",
            "George and Appel, 1996; Tavares, 2011, section 4.1";
        Brute = "brute", "Colours a graph, with every coalescing that leaves it greedily colourable",
            "Bouchez, Darte and Rastello, 2008; Tavares, 2011, section 4.2";
    }

    /// The values of `classic`.
    enum Classic if "classic" {
        None = "none", "Spills first, and then assigns", "Tessera";
        Chaitin = "chaitin", "Coalesces aggressively, and spills whatever cannot be simplified",
            "Chaitin, 1982";
        Briggs = "briggs", "Coalesces conservatively, colours optimistically, and biases the colours",
            "Briggs, Cooper and Torczon, 1994";
        Iterated = "iterated", "Interleaves conservative coalescing with simplifying",
            "George and Appel, 1996";
        Aggressive = "aggressive", "Coalesces aggressively, and colours optimistically",
            "Park and Moon, 1998";
        Optimistic = "optimistic", "As aggressive, but undoes a coalescing rather than spill its node",
            "Park and Moon, 1998";
        Priority = "priority", "Colours sets of blocks by what they save, and splits those that fail",
            "Chow and Hennessy, 1990";
    }

    /// The values of `split`.
    enum Split if "classic" {
        Auto = "auto", "Wherever assign needs it; for a classic allocator, as ssa", "Tessera";
        Ssa = "ssa", "Only at block parameters", "Cytron et al., 1991";
        ExtendedSsa = "essa", "Also after each branch that tests the value",
            "Bodik, Gupta and Sarkar, 2000";
        Ssi = "ssi", "Also after each branch that leads to different uses of the value",
            "Ananian, 1999; Tavares, 2011, appendix A";
        Elementary = "elementary", "Between every two instructions, as merge=none,assign=irc",
            "Appel and George, 2001";
    }
}

type Preset = (Entry, fn() -> Options);

const PRESETS: &[Preset] = &[
    (
        Entry {
            name: "default",
            description: "The decoupled pipeline: every part at its default",
            source: "Tessera",
        },
        Options::default,
    ),
    (
        Entry {
            name: "fast",
            description: "Code as good as Ion's, in the time that fastalloc takes: method=one-pass",
            source: "Tessera",
        },
        Options::fast,
    ),
    (
        Entry {
            name: "best",
            description: "Less executed overhead, in more time than Ion takes: effort=high",
            source: "Tessera",
        },
        || Options::default().with_effort(Effort::High),
    ),
];

impl Options {
    /// The preset `fast`.
    pub fn fast() -> Self {
        Self::default().with_method(Method::OnePass)
    }

    /// The names that stand for whole pipelines.
    pub fn presets() -> impl Iterator<Item = &'static Entry> {
        PRESETS.iter().map(|preset| &preset.0)
    }

    /// Every part that this build has, with its values.
    pub fn parts() -> &'static [Part] {
        PARTS
    }

    /// Only the settings that select the algorithms of the pipeline's phases.
    pub(crate) fn algorithms(&self) -> Self {
        Self { method: None, verify: None, fallback: None, ..self.clone() }
    }

    /// With each setting that only stands for others replaced by those.
    pub(crate) fn resolved(&self) -> Self {
        #[cfg(feature = "classic")]
        if self.split() == Split::Elementary {
            return Self { split: None, ..self.clone() }
                .with_merge(Merge::None)
                .with_assign(Assign::Irc);
        }
        self.clone()
    }
}
