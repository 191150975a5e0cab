//! Tells which place holds which value, as the proof of an allocation finds it.
//!
//! It reports changes only. The proof's sets share their structure, so finding the difference of two
//! takes time by the size of that difference, however many values are live.

use super::Proof;
use super::blame::location;
use super::error::CheckError;
use super::places::{Place, Token};
use super::program::Action;
use super::rules::{Reserved, Rules};
use super::sets::{Cursor, EMPTY, Set, Sets};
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
            let change = proof.change(&subject, values, [before, after]);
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

    /// A value counts as in the place that its first part is demanded of.
    fn change(&self, subject: &Subject, classes: &[ClassId], sets: [Set; 2]) -> Change {
        let mut change = Change::default();
        differences(&self.flow.sets, sets, &mut |is_new, token, place| {
            let (number, 0) = self.program.places.split(token) else { return };
            let value = VReg::new(number, FILES[usize::from(subject.class(classes[number]).file)]);
            let list = if is_new { &mut change.new } else { &mut change.gone };
            list.extend(location(subject, &self.program, place).map(|place| (value, place)));
        });
        change
    }
}

/// For each place on which two sets differ, calls `visit` with the old set's tokens there, and then
/// with `true` and the new one's. Returns how many steps that took.
pub(super) fn differences(
    sets: &Sets,
    [old, new]: [Set; 2],
    visit: &mut impl FnMut(bool, Token, Place),
) -> usize {
    let roots = sets.roots(old).into_iter().zip(sets.roots(new));
    roots.map(|(old, new)| compare(sets, [Some(old), Some(new)], visit)).sum()
}

/// The same for two nodes or places, which stand at one spot in their sets.
fn compare(
    sets: &Sets,
    [old, new]: [Option<Cursor>; 2],
    visit: &mut impl FnMut(bool, Token, Place),
) -> usize {
    if old.map(|cursor| cursor.entry) == new.map(|cursor| cursor.entry) {
        return 0;
    }
    let mut steps = 1;
    if old.or(new).is_some_and(Cursor::is_place) {
        for (is_new, at) in
            [old.map(|at| (false, at)), new.map(|at| (true, at))].into_iter().flatten()
        {
            sets.members(&at.entry).iter().for_each(|&token| visit(is_new, token, at.first));
            steps += sets.members(&at.entry).len();
        }
        return steps;
    }
    let children =
        |node: Option<Cursor>| node.into_iter().flat_map(|node| sets.children(node)).peekable();
    let (mut olds, mut news) = (children(old), children(new));
    while let Some(first) =
        olds.peek().into_iter().chain(news.peek()).map(|child| child.first).min()
    {
        let is_next = |child: &Cursor| child.first == first;
        steps += compare(sets, [olds.next_if(is_next), news.next_if(is_next)], visit);
    }
    steps
}
