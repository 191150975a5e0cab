//! Says where each value is, and why each move, spill and reload is there.
//!
//! All of it is worked out afterwards, so an allocation that nobody asks about pays nothing. The
//! places come from the output alone, whichever allocator made it. For the reasons, the pipeline
//! runs again with its evictions logged.
//!
//! ```
//! use tessera_regalloc::bank::BankOutput;
//! use tessera_regalloc::explain::{Cause, Explanation};
//! use tessera_regalloc::{Allocator, Options, record::Listing};
//!
//! let text = "
//!     tessera problem 1
//!     file int
//!         class int: r0 r1
//!     block start:
//!         kept:int = input
//!         call clobbers r0 r1
//!         return kept";
//! let mut listing = Listing::parse(text, None)?;
//! let (mut allocator, mut output) = (Allocator::default(), BankOutput::default());
//! listing.bank().allocate(&mut allocator, listing.problem(), listing.classes(), &mut output)?;
//! listing.set_allocation(Some(output));
//!
//! let explanation = Explanation::new(&listing, Some(&Options::default()))?;
//! let cause = explanation.reason(0).unwrap().cause();
//! assert!(matches!(cause, Cause::EvictedByCall(call) if call.index() == 1));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod departures;
mod memory;
mod moves;
mod pressure;
mod reach;
mod reason;
mod spans;
mod timeline;
mod uses;

pub use super::phases::phases;
pub use pressure::Pressure;
pub use reason::{Cause, Reason};
pub use spans::Span;
pub use timeline::Step;

use crate::inspect::record::Listing;
use crate::{CheckError, Options};
use alloc::vec::Vec;
use departures::Departures;
use regalloc2::{Inst, RegClass, VReg};
use timeline::Timeline;
use uses::Uses;

/// An allocation laid out in time.
#[derive(Clone, Debug)]
pub struct Explanation {
    steps: Vec<Step>,
    spans: Vec<Span>,
    /// By edit.
    values: Vec<Vec<VReg>>,
    reasons: Vec<Option<Reason>>,
    /// By instruction and file.
    pressures: Vec<[Pressure; 3]>,
}

impl Explanation {
    /// Explains the allocation in `listing`. It has reasons only if `pipeline` says what made it.
    ///
    /// # Errors
    ///
    /// If the allocation is missing or wrong, or is not the one that `pipeline` makes; or if its
    /// spans would be out of all proportion to its size.
    pub fn new(listing: &Listing, pipeline: Option<&Options>) -> Result<Self, CheckError> {
        let timeline = Timeline::new(listing)?;
        let reasons = match pipeline {
            Some(options) => reasons(&timeline, options)?,
            None => Vec::new(),
        };
        let pressures = pressure::by_instruction(&timeline);
        let values = timeline.cargo.iter().map(|cargo| cargo.iter().map(|held| held.0).collect());
        let (values, spans) = (values.collect(), timeline.spans().collect());
        Ok(Self { steps: timeline.steps, spans, values, reasons, pressures })
    }

    /// The heads of the blocks, the instructions and the edits, in the order of the instructions.
    pub fn steps(&self) -> &[Step] {
        &self.steps
    }

    /// Where the values are while something will still read them there, in order of value.
    /// Blocks that cannot be reached hold nothing.
    pub fn spans(&self) -> &[Span] {
        &self.spans
    }

    /// What the edit with this index in `Output::edits` copies: one value as a rule, several if
    /// they share a register, and none if nothing reads either end afterwards.
    pub fn values(&self, edit: usize) -> &[VReg] {
        self.values.get(edit).map_or(&[], Vec::as_slice)
    }

    /// Why an edit is there. There is no reason without a pipeline, or for an edit with no value.
    pub fn reason(&self, edit: usize) -> Option<Reason> {
        self.reasons.get(edit).copied().flatten()
    }

    /// How crowded a register file is at an instruction.
    pub fn pressure(&self, inst: Inst, file: RegClass) -> Pressure {
        self.pressures.get(inst.index()).map_or_else(Pressure::default, |at| at[file as usize])
    }
}

fn reasons(timeline: &Timeline<'_>, options: &Options) -> Result<Vec<Option<Reason>>, CheckError> {
    let departures = Departures::new(timeline, options)?;
    let uses = Uses::new(timeline).map_err(CheckError::new)?;
    let reason = |edit| {
        let copy = timeline.transport(edit)?;
        let is_move = !timeline.is_memory(copy.from) && !timeline.is_memory(copy.to);
        let finding = moves::temporary(timeline, copy).unwrap_or_else(|| match is_move {
            true => moves::explain(timeline, copy),
            false => memory::explain(timeline, &departures, copy),
        });
        Some(Reason::new(finding, uses.next(timeline, finding.value, finding.step)))
    };
    Ok((0..timeline.cargo.len()).map(reason).collect())
}
