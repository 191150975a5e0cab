//! Gives a parameter and its arguments one slot, so that a value in memory crosses an edge for free.
//!
//! Values are taken in the order of their definitions. Each tries the slots of those that it is
//! passed to or from, and takes the first in which no other value is live. That test is enough:
//! in SSA form, if two values are ever live together, one is live at the other's definition.

use super::flow::{BlockId, Flow};
use super::liveness::Liveness;
use super::slots::{SlotId, Slots};
use super::values::{LiveSet, SPARSE, Values, successors};
use crate::index::{Table, Value};

/// A slot holds at most this many values that have not reached their end, which bounds each test.
const MOST_OPEN: usize = 4;

/// What the test needs to know of a slot.
struct Members {
    /// The values that may still be live, other than those that `sparse` knows.
    open: [Value; MOST_OPEN],
    /// The last block in which one of those was live. There is no bound on their number.
    taken_in: BlockId,
}

#[derive(Default)]
pub(super) struct Sharing {
    members: Table<SlotId, Members>,
}

impl Sharing {
    pub fn run(
        &mut self,
        flow: &Flow,
        liveness: &Liveness,
        values: &mut Values,
        slots: &mut Slots,
    ) {
        self.members.clear();
        // A block's parameters come in order, so `position` counts them.
        let (mut block, mut position) = (BlockId::new(0), 0);
        for &(value, live) in liveness.passed.iter().rev() {
            if live.block != block {
                (block, position) = (live.block, 0);
                self.enter(block, liveness, values);
            }
            let info = values[value];
            let live = liveness.complete(flow, live, &info);
            let entrances = flow.entrances(block).take_while(|_| info.is_parameter());
            let sources = entrances.map(|(edge, _)| liveness.arguments(edge)[position].value);
            let [first, second] = successors(values, value).map(|own| own.slot);
            let mut candidates = [first, second, info.slot]
                .into_iter()
                .chain(sources.map(|source| values[source].slot));
            let mut joins = |slot: SlotId| self.members[slot].admit(value, &live, liveness, values);
            let slot =
                candidates.find(|&slot| slot.is_some() && joins(slot)).unwrap_or_else(|| {
                    let mut members = Members { open: [Value::NONE; _], taken_in: BlockId::NONE };
                    members.admit(value, &live, liveness, values);
                    self.members.push(members);
                    slots.add(info.file())
                });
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
        debug_assert_eq!(self.members.len(), slots.len());
    }

    fn enter(&mut self, block: BlockId, liveness: &Liveness, values: &Values) {
        for &value in liveness.sparse.live_in(block) {
            if let Some(members) = self.members.get_mut(values[value].slot.index()) {
                members.taken_in = block;
            }
        }
    }
}

impl Members {
    /// Adds `value` if it can. `live` is what is live just after its definition.
    fn admit(
        &mut self,
        value: Value,
        live: &LiveSet,
        liveness: &Liveness,
        values: &Values,
    ) -> bool {
        if self.taken_in == live.block {
            return false;
        }
        let mut vacancy = None;
        for member in &mut self.open {
            match values.get(member.index()) {
                Some(info) if info.definition == live.point => return false,
                Some(_) if liveness.contains(live, values, *member) => return false,
                Some(info) if info.end > live.point => {}
                _ => vacancy = Some(member),
            }
        }
        if values[value].column == SPARSE {
            self.taken_in = live.block;
            return true;
        }
        vacancy.map(|vacancy| *vacancy = value).is_some()
    }
}
