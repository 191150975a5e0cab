//! Refuses settings that contradict each other, or that would be ignored.
//!
//! A field of `Options` is `Some` only if its part was set.

use super::{Assign, ChoiceError, Effort, Merge, Method, Options, Spill};
#[cfg(feature = "classic")]
use super::{Classic, Split};

/// Whether some settings conflict, and why they would.
type Conflict = (bool, &'static str);

impl Options {
    /// Checks that the parts go together. Parsing does so, and so does allocating.
    ///
    /// # Errors
    ///
    /// With the reason, if they do not.
    pub fn validate(&self) -> Result<(), ChoiceError> {
        let conflicts = self.conflicts();
        #[cfg(feature = "classic")]
        let conflicts = self.classic_conflicts().into_iter().chain(conflicts);
        let has_no_phases = (
            self.method() == Method::OnePass && self.algorithms() != Self::default(),
            "`fast`, which is method=one-pass, has no phases to choose; only `verify` and \
             `fallback` go with it",
        );
        match [has_no_phases].into_iter().chain(conflicts).find(|conflict| conflict.0) {
            Some((_, reason)) => Err(ChoiceError(alloc::format!("`{self}`: {reason}"))),
            None => Ok(()),
        }
    }

    fn conflicts(&self) -> impl IntoIterator<Item = Conflict> {
        [
            (
                self.assign() == Assign::Scan && self.merge.is_some(),
                "merge shapes an interference graph, and assign=scan builds none; add assign=irc \
                 or assign=brute",
            ),
            (
                self.assign() == Assign::Punctual
                    && self.merge.is_some_and(|rule| rule != Merge::None),
                "assign=punctual works on the elementary form itself, so it only goes with \
                 merge=none; use assign=irc or assign=brute",
            ),
            (
                matches!(self.resolved().assign(), Assign::Scan | Assign::Punctual)
                    && self.graph_nodes.is_some(),
                "graph-nodes limits an interference graph, and only assign=irc and assign=brute \
                 build one",
            ),
            (
                self.effort() == Effort::High && self.spill() != Spill::Belady,
                "effort=high, which `best` sets, varies the heuristics of spill=belady",
            ),
        ]
    }

    #[cfg(feature = "classic")]
    fn classic_conflicts(&self) -> impl IntoIterator<Item = Conflict> {
        [
            (
                self.classic() != Classic::None
                    && Self { classic: None, split: None, bytes: None, ..self.algorithms() }
                        != Self::default(),
                "a classic allocator spills and colours by itself; only `split`, `bytes`, `verify` and `fallback` go with it",
            ),
            (
                self.classic() == Classic::Priority && self.split() != Split::Auto,
                "classic=priority splits its own live ranges; leave `split` out",
            ),
            (
                self.classic() != Classic::None && self.split() == Split::Elementary,
                "a classic allocator spills whole live ranges, and elementary ones are one \
                 instruction long; leave `classic` out",
            ),
            (
                self.split() != Split::Auto
                    && (self.merge.is_some() || self.assign.is_some() || self.effort.is_some()),
                "`split` chooses the graph and how it is coloured; leave `merge`, `assign` and `effort` out",
            ),
            (
                self.boundary.is_some()
                    && matches!(self.spill(), Spill::Belady | Spill::Everywhere),
                "`boundary` needs spill=ff, cf, mix or opt",
            ),
            (
                self.mix_length.or(self.mix_pressure).is_some() && self.spill() != Spill::Mix,
                "`mix-length` and `mix-pressure` need spill=mix",
            ),
            (
                self.opt_nodes.is_some() && self.spill() != Spill::Optimum,
                "`opt-nodes` needs spill=opt",
            ),
        ]
    }
}
