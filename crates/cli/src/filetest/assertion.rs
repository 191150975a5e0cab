//! The `; assert:` comments of a function, which bound its counts.
//!
//! ```text
//! ; assert: spill_code in loops outside calls == 0
//! ; assert: frame_bytes <= 48
//! ```

use super::run_line::split_word;
use crate::allocation::Counts;
use crate::input::ClifFunction;
use anyhow::{Context, Result, anyhow, bail, ensure};
use regalloc2::Output;
use regalloc2::hook::Request;
use tessera_regalloc::{BlockProfile, Statistics};

type Count = fn(&Counts) -> u64;
type Filter = fn(&BlockProfile) -> bool;
type Relation = fn(&u64, &u64) -> bool;

const BLOCK_COUNTS: [(&str, Count); 6] = [
    ("instructions", |counts| counts.instructions),
    ("moves", |counts| counts.moves),
    ("spills", |counts| counts.spills),
    ("reloads", |counts| counts.reloads),
    ("stack_operands", |counts| counts.stack_operands),
    ("spill_code", Counts::spill_code),
];
const FUNCTION_COUNTS: [(&str, Count); 2] =
    [("callee_saves", |counts| counts.callee_saves), ("frame_bytes", |counts| counts.frame_bytes)];
const SIDES: [(&str, bool); 2] = [("in", true), ("outside", false)];
const PLACES: [(&str, Filter); 2] =
    [("loops", |block| block.loop_depth() > 0), ("calls", |block| block.has_call())];
const RELATIONS: [(&str, Relation); 3] = [("==", u64::eq), ("<=", u64::le), (">=", u64::ge)];

/// A bound on one count of a function's allocation.
pub struct Assertion {
    /// `FILE:LINE: TEXT`.
    title: String,
    count: Count,
    /// What must hold of a block for it to be counted.
    scope: Vec<(Filter, bool)>,
    relation: Relation,
    bound: u64,
}

impl Assertion {
    /// Those in the comments of `function`.
    pub fn all_of(function: &ClifFunction) -> Result<Vec<Self>> {
        let assertions = function.comments.iter().filter_map(|(line, comment)| {
            let text = comment.trim_start_matches([';', ' ', '\t']).trim_end();
            let ("assert", rest) = split_word(text) else { return None };
            let title = format!("{}: {text}", function.place_of_line(*line));
            match rest.strip_prefix(':') {
                Some(bound) => Some(Self::parse(title.clone(), bound).context(title)),
                // Anything that is not an assertion but for its colon is prose.
                None => Self::parse(title.clone(), rest)
                    .ok()
                    .map(|_| Err(anyhow!("{title}: expected a colon after `assert`"))),
            }
        });
        assertions.collect()
    }

    fn parse(title: String, text: &str) -> Result<Self> {
        let words: Vec<_> = text.split(';').next().unwrap_or_default().split_whitespace().collect();
        let [count, ref scope @ .., relation, bound] = words[..] else {
            bail!("expected a count, a relation and a number, such as `moves in loops == 0`");
        };
        let count = match scope {
            [] => look_up(&[&BLOCK_COUNTS[..], &FUNCTION_COUNTS].concat(), count)?,
            _ => look_up(&BLOCK_COUNTS, count)?,
        };
        let scope = scope.chunks(2).map(|pair| {
            let side = look_up(&SIDES, pair[0])?;
            Ok((look_up(&PLACES, pair.get(1).unwrap_or(&relation))?, side))
        });
        let scope = scope.collect::<Result<_>>()?;
        let relation = look_up(&RELATIONS, relation)?;
        let bound = bound.parse().ok().with_context(|| format!("`{bound}` is not a number"))?;
        Ok(Self { title, count, scope, relation, bound })
    }

    /// Fails if the allocation in `output` does not meet the bound.
    pub fn verify(&self, request: &Request<'_>, output: &Output) -> Result<()> {
        let found = (self.count)(&self.counts(request, output).context(self.title.clone())?);
        ensure!((self.relation)(&found, &self.bound), "{}: the count is {found}", self.title);
        Ok(())
    }

    fn counts(&self, request: &Request<'_>, output: &Output) -> Result<Counts> {
        if self.scope.is_empty() {
            return Counts::of_function(request, output);
        }
        let mut blocks =
            tessera_regalloc::block_profiles(request.function(), request.env(), output)?;
        blocks.retain(|block| self.scope.iter().all(|&(filter, wanted)| filter(block) == wanted));
        ensure!(!blocks.is_empty(), "the function has no such block");
        let mut total = Statistics::default();
        for block in blocks {
            total += block.statistics();
        }
        Ok(Counts::of_code(&total))
    }
}

fn look_up<T: Copy>(table: &[(&str, T)], word: &str) -> Result<T> {
    let names = || table.iter().map(|entry| entry.0).collect::<Vec<_>>().join(", ");
    let entry = table.iter().find(|entry| entry.0 == word);
    entry.map(|entry| entry.1).with_context(|| format!("`{word}` is not one of: {}", names()))
}
