//! Tells which place holds which value, as the proof of an allocation finds it.
//!
//! It reports changes only. The proof's sets share their structure, so finding the difference of two
//! takes time by the size of that difference, however many values are live.

use super::Proof;
use super::blame::location;
use super::error::CheckError;
use super::program::Action;
use super::rules::{Reserved, Rules};
use super::sets::{Cursor, EMPTY, Set};
use super::subject::{Classes, Subject};
use crate::machine::{ClassId, FILES, Machine};
use alloc::vec::Vec;
use regalloc2::{Allocation, Block, Function, Output, ProgPoint, VReg};

/// How the values that are there to be read later differ from those of the position before. One
/// that is in both lists stays.
#[derive(Default)]
pub(crate) struct Change {
    pub gone: Vec<(VReg, Allocation)>,
    pub new: Vec<(VReg, Allocation)>,
}

/// Calls `show` with each of `blocks`, each position in it, and the change since the last call.
/// Position 0 is the block's start; each edit and instruction then leads to the next. A block that
/// cannot be reached has only position 0, and holds nothing.
pub(crate) fn holdings(
    function: &dyn Function,
    machine: &Machine,
    values: &[ClassId],
    (output, edits): (&Output, &[ClassId]),
    blocks: &[Block],
    mut show: impl FnMut(Block, usize, &Change) -> Result<(), CheckError>,
) -> Result<(), CheckError> {
    let classes = Some(Classes { values, edits });
    let subject = Subject { classes, ..Subject::new(function, machine, output) };
    let mut proof = Proof::default();
    proof.run(&subject, &Rules::new(subject, Reserved::Open))?;
    let mut is_reachable = alloc::vec![false; function.num_blocks()];
    proof.program.graph.postorder.iter().for_each(|block| is_reachable[block.index()] = true);
    let mut before = EMPTY;
    for &block in blocks {
        let history = match is_reachable[block.index()] {
            true => proof.history(&subject, block),
            false => alloc::vec![EMPTY],
        };
        for (position, after) in history.into_iter().rev().enumerate() {
            let (mut change, sets) = (Change::default(), &proof.flow.sets);
            for (old, new) in sets.roots(before).into_iter().zip(sets.roots(after)) {
                proof.compare(&subject, values, [Some(old), Some(new)], &mut change);
            }
            show(block, position, &change)?;
            before = after;
        }
    }
    Ok(())
}

impl Proof {
    /// The demands at a block's end, and then before each of its edits and instructions, last first.
    fn history(&mut self, subject: &Subject, block: Block) -> Vec<Set> {
        let mut steps = self.program.steps_of(block);
        self.flow.sets.open(self.flow.at_end[block.index()]);
        let mut history = alloc::vec![self.flow.sets.close()];
        let mut undo = |is_edit: bool, origin: usize| {
            let own = steps.iter().rev();
            let own = own.take_while(|step| {
                (step.action == Action::Move, step.origin as usize) == (is_edit, origin)
            });
            let (earlier, own) = steps.split_at(steps.len() - own.count());
            assert!(self.flow.undo(&self.program, own).is_ok(), "it has been proved");
            history.push(self.flow.sets.close());
            steps = earlier;
        };
        let edits = &subject.output.edits;
        let edits_at = |point| {
            edits.partition_point(|edit| edit.0 < point)
                ..edits.partition_point(|edit| edit.0 <= point)
        };
        for inst in subject.function.block_insns(block).iter().rev() {
            edits_at(ProgPoint::after(inst)).rev().for_each(|edit| undo(true, edit));
            undo(false, inst.index());
            edits_at(ProgPoint::before(inst)).rev().for_each(|edit| undo(true, edit));
        }
        history
    }

    /// Adds the difference of two nodes or places, which stand at one spot in their sets.
    fn compare(
        &self,
        subject: &Subject,
        classes: &[ClassId],
        pair: [Option<Cursor>; 2],
        change: &mut Change,
    ) {
        let [old, new] = pair;
        if old.map(|cursor| cursor.entry) == new.map(|cursor| cursor.entry) {
            return;
        }
        if old.or(new).is_some_and(Cursor::is_place) {
            change.gone.extend(old.into_iter().flat_map(|at| self.held(subject, classes, at)));
            change.new.extend(new.into_iter().flat_map(|at| self.held(subject, classes, at)));
            return;
        }
        let children = |node: Option<Cursor>| {
            node.into_iter().flat_map(|node| self.flow.sets.children(node)).peekable()
        };
        let (mut olds, mut news) = (children(old), children(new));
        while let Some(first) = olds.peek().into_iter().chain(news.peek()).map(|c| c.first).min() {
            let is_next = |child: &Cursor| child.first == first;
            self.compare(subject, classes, [olds.next_if(is_next), news.next_if(is_next)], change);
        }
    }

    /// Each value whose first part is demanded of a place, and where that is.
    fn held(&self, subject: &Subject, classes: &[ClassId], at: Cursor) -> Vec<(VReg, Allocation)> {
        let holding = |&token| {
            let (number, 0) = self.program.places.split(token) else { return None };
            let file = FILES[usize::from(subject.class(classes[number]).file)];
            Some((VReg::new(number, file), location(subject, &self.program, at.first)?))
        };
        self.flow.sets.members(&at.entry).iter().filter_map(holding).collect()
    }
}
