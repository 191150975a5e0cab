//! `fast`: a register allocator in one pass backwards and one pass forwards.
//!
//! It shares only the machine's description and the verifier with `pipeline`, so each can rescue
//! the other. It trades quality for time: it builds no dominators and no live ranges, and never
//! goes back on a decision.
//!
//! # The method
//!
//! 1. `flow` reads the blocks, which come in reverse postorder. A loop is the interval from the
//!    target of a back edge to its source, and is taken to run eight times.
//! 2. `backward` reads the instructions from the last to the first. It gives each operand its
//!    value's next use, and says whether the value dies there. It gives each value a hint: a fixed
//!    register that it is read in, or the parameter or tied result that it becomes. If too many
//!    values are live for its one word of bits, `sparse` follows the rest.
//! 3. `sharing` gives a parameter and its arguments one slot, if they are never live together.
//! 4. `scan` goes forwards with a `board`, which says what each register holds. It loads the values
//!    that an instruction reads and finds registers for its results. If none is free, it evicts the
//!    value whose next use is furthest. Calls and fixed registers take the longer way through
//!    `constraints`, and `joins` chooses the board that a block with several predecessors begins with.
//! 5. `edges` gives each edge the parallel `copy` that turns one board into the other.
//! 6. An eviction writes nothing yet. `stores` does that at the end, and only for values that were
//!    loaded again: at each eviction, or once after the definition if that is cheaper. `slots` packs
//!    the frame.
//!
//! # An example
//!
//! With two registers:
//!
//! ```text
//!                          next uses     r0  r1   edits before the instruction
//! #0  a, b = input         a #3, b #2    a   b
//! #1  c = constant         c #2          c   b    a is the furthest, so it is evicted
//! #2  d tied = add b, c    d #3          -   d    b and c die, and d takes b's register
//! #3  e = multiply a, d    e #4          e   -    slot -> r0
//! #4  return e in r0                     -   -    none: this use gave e the hint r0
//! ```
//!
//! The load at #3 marks the slot of `a` as read, so `stores` adds `r0 -> slot` before #1.
//!
//! Debug locations come from the proof, as they do for the pipeline.
//!
//! # What it refuses
//!
//! It takes all that Cranelift emits. Anything else is a [`Refusal`], and goes to the pipeline,
//! which also finds the words for an invalid function. That a definition dominates its uses is
//! left to the verifier.

mod backward;
mod board;
mod constraints;
mod copy;
mod edges;
mod edits;
mod flow;
mod joins;
mod liveness;
mod loops;
mod operands;
mod registers;
mod scan;
mod sharing;
mod slots;
mod sparse;
mod stores;
mod values;

use crate::machine::Machine;
use board::Board;
use flow::Flow;
use liveness::Liveness;
use regalloc2::{Function, Output};
use scan::Scan;
use sharing::Sharing;

/// Why `fast` leaves a function to the pipeline.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Refusal {
    /// The function may well be valid, but has this, which Cranelift never emits.
    Unsupported(&'static str),
    /// It breaks regalloc2's contract in this way.
    Invalid(&'static str),
}

type Result<T = ()> = core::result::Result<T, Refusal>;

fn require(condition: bool, refusal: Refusal) -> Result {
    if condition { Ok(()) } else { Err(refusal) }
}

/// Each step with the buffers that it reuses.
#[derive(Default)]
pub(crate) struct Fast {
    flow: Flow,
    liveness: Liveness,
    sharing: Sharing,
    scan: Scan,
    board: Board,
    /// Whether the last function exceeded the budget of `sparse`.
    pub is_past_budget: bool,
}

impl Fast {
    /// Overwrites `output`. `frequencies` are the client's, by block, or else empty.
    pub fn run(
        &mut self,
        function: &dyn Function,
        machine: &Machine,
        frequencies: &[f64],
        output: &mut Output,
    ) -> Result {
        let Self { flow, liveness, sharing, scan, board, is_past_budget } = self;
        registers::validate(machine)?;
        flow.compute(function, frequencies)?;
        backward::run(function, machine, flow, &mut board.values, liveness)?;
        *is_past_budget = !liveness.refine(flow, &mut board.values);
        board.reset(machine, liveness.callee_saved);
        sharing.run(flow, liveness, &mut board.values, &mut board.edits.slots);

        scan.run(flow, liveness, board, output)?;
        edges::resolve(flow, liveness, &mut scan.boards, board);
        let Board { values, edits, .. } = board;
        stores::place(flow, values, edits);
        edits.write(machine, function.multi_spillslot_named_by_last_slot(), output)
    }
}
