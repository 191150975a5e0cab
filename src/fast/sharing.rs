//! Gives a parameter and its arguments one slot, so that a value in memory crosses an edge for free.
//!
//! Values are taken in the order of their definitions. Each tries the slots of those that it is
//! passed to or from, and takes the first in which no other value is live. That test is enough:
//! in SSA form, if two values are ever live together, one is live at the other's definition.

use super::flow::{BlockId, Flow};
use super::liveness::Liveness;
use super::slots::{SlotId, Slots};
use super::values::{LiveSet, Values, successors};
use crate::index::{Table, Value};

/// A slot holds at most this many values that have not reached their end, which bounds each test.
const MOST_OPEN: usize = 4;

#[derive(Default)]
pub(super) struct Sharing {
    /// The values of each slot that may still be live.
    open: Table<SlotId, [Value; MOST_OPEN]>,
}

impl Sharing {
    pub fn run(
        &mut self,
        flow: &Flow,
        liveness: &Liveness,
        values: &mut Values,
        slots: &mut Slots,
    ) {
        self.open.clear();
        // A block's parameters come in order, so `position` counts them.
        let (mut block, mut position) = (BlockId::new(0), 0);
        for &(value, live) in liveness.passed.iter().rev() {
            while flow.blocks[block].end() < live.point {
                (block, position) = (block.next(), 0);
            }
            let info = values[value];
            let entrances = flow.entrances(block).take_while(|_| info.is_parameter());
            let sources = entrances.map(|(edge, _)| liveness.arguments(edge)[position].value);
            let [first, second] = successors(values, value).map(|own| own.slot);
            let mut candidates = [first, second, info.slot]
                .into_iter()
                .chain(sources.map(|source| values[source].slot));
            let slot =
                candidates.find(|&slot| slot.is_some() && self.join(slot, value, live, values));
            let slot = slot.unwrap_or_else(|| self.add(value, slots.add(info.file())));
            values[value].slot = slot;
            // Until a parameter's turn comes, its slot is a suggestion to its other arguments.
            if let Some(next) = values.get_mut(info.successor.index())
                && next.is_parameter()
                && !next.slot.is_some()
            {
                next.slot = slot;
            }
            position += usize::from(info.is_parameter());
        }
    }

    fn add(&mut self, value: Value, slot: SlotId) -> SlotId {
        let mut open = [Value::NONE; MOST_OPEN];
        open[0] = value;
        let row = self.open.push(open);
        debug_assert_eq!(row, slot);
        slot
    }

    /// Adds `value` to the slot if it can. `live` is what is live just after its definition.
    fn join(&mut self, slot: SlotId, value: Value, live: LiveSet, values: &Values) -> bool {
        let mut vacancy = None;
        for member in &mut self.open[slot] {
            match values.get(member.index()) {
                Some(info) if info.definition == live.point || live.contains(info) => return false,
                Some(info) if info.end > live.point => {}
                _ => vacancy = Some(member),
            }
        }
        vacancy.map(|vacancy| *vacancy = value).is_some()
    }
}
