//! Tells which place holds which value, as the proof of an allocation finds it.

use super::Proof;
use super::blame::location;
use super::error::CheckError;
use super::places::Place;
use super::program::Action;
use super::rules::{Reserved, Rules};
use super::sets::Set;
use super::subject::{Classes, Subject};
use crate::machine::{ClassId, FILES, Machine};
use alloc::vec::Vec;
use regalloc2::{Allocation, Block, Function, Output, ProgPoint, VReg};

/// Calls `show` with a reachable block, a position in it and the sorted values that are there to be
/// read later. Position 0 is the block's start; each edit and instruction then leads to the next.
pub(crate) fn holdings(
    function: &dyn Function,
    machine: &Machine,
    values: &[ClassId],
    (output, edits): (&Output, &[ClassId]),
    mut show: impl FnMut(Block, usize, Vec<(VReg, Allocation)>),
) -> Result<(), CheckError> {
    let classes = Some(Classes { values, edits });
    let subject = Subject { classes, ..Subject::new(function, machine, output) };
    let mut proof = Proof::default();
    proof.run(&subject, &Rules::new(subject, Reserved::Open))?;
    for block in proof.program.graph.postorder.clone() {
        for (position, demands) in proof.history(&subject, block).into_iter().rev().enumerate() {
            show(block, position, proof.held(&subject, values, demands));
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

    /// Each value whose first part is demanded, and where.
    fn held(
        &self,
        subject: &Subject,
        classes: &[ClassId],
        demands: Set,
    ) -> Vec<(VReg, Allocation)> {
        let (sets, mut held) = (&self.flow.sets, Vec::new());
        sets.find(demands, Place::MAX, |place| {
            for &token in sets.members(&sets.get(demands, place)) {
                if let (number, 0) = self.program.places.split(token) {
                    let value =
                        VReg::new(number, FILES[usize::from(subject.class(classes[number]).file)]);
                    held.extend(
                        location(subject, &self.program, place).map(|place| (value, place)),
                    );
                }
            }
            false
        });
        held.sort_unstable();
        held.dedup();
        held
    }
}
