//! Lists the operations that a trace would run with a choice of places.

use crate::encoding::{Kind, STORE_BYTE};
use crate::graph::{Action, Graph, NodeId, Place, SLOT};
use crate::price::{Copy, Term};
use crate::processor::{FIRST_SLOT, FLAGS, Location, NOTHING, NOWHERE, Operation};
use crate::step::{self, Byte, End, Form, Step};
use crate::survey;
use crate::trace::Trace;
use crate::unit::{Units, is_high};

/// The cycles of a load, and of one that gets a part of a store that is still under way. A move or a
/// reload of a whole register takes none, since the processor renames it.
const LOAD: u8 = 4;
const FORWARDED_LOAD: u8 = 7;

/// What is known of an instruction without a byte form.
const PLAIN: Operation = Operation {
    reads: [NOTHING; 3],
    writes: NOWHERE,
    latency: 1,
    merges: false,
    computes: true,
    accesses: false,
};

/// Fills `operations`. Without `places`, they are those of the allocation with whole registers.
pub(crate) fn list(
    graph: &Graph,
    trace: &Trace,
    places: Option<&[Place]>,
    operations: &mut Vec<Operation>,
) {
    let (may_exchange, places) = (places.is_some(), places.unwrap_or(&graph.homes));
    operations.clear();
    let mut walk = Walk { graph, places, live: 0, operations };
    for code in trace.blocks.iter().rev().map(|block| &graph.blocks[block.index()]) {
        walk.live = 0;
        walk.read(code.live_out.iter().copied());
        for action in code.actions.iter().rev() {
            match action {
                Action::Copies(term) => walk.term(&graph.terms[*term], may_exchange),
                Action::Instruction { uses, defs, form } => walk.instruction(uses, defs, *form),
            }
        }
    }
    operations.reverse();
}

/// Goes backwards, since a write merges only if the other byte is still to be read.
struct Walk<'a> {
    graph: &'a Graph,
    places: &'a [Place],
    live: Units,
    operations: &'a mut Vec<Operation>,
}

impl Walk<'_> {
    fn read(&mut self, nodes: impl Iterator<Item = NodeId>) {
        self.live = nodes.fold(self.live, |live, node| live | 1 << self.places[node]);
    }

    fn byte(&self, node: NodeId, is_narrow: bool) -> Byte {
        match (self.places[node], self.graph.nodes[node].home.as_stack()) {
            (SLOT, Some(slot)) => Byte::Slot { slot, is_narrow },
            (unit, _) => Byte::at(unit),
        }
    }

    fn location(&self, node: NodeId) -> Location {
        location(self.byte(node, false).end())
    }

    fn term(&mut self, term: &Term, may_exchange: bool) {
        let copies = term.copies();
        if !(may_exchange && term.is_exchange(self.places)) {
            return copies.iter().rev().for_each(|copy| self.copy(copy));
        }
        // An exchange is two operations, which run side by side.
        for copy in copies[1..copies.len() - 1].iter().rev() {
            let (one, other) = (self.location(copy.from), self.location(copy.to));
            let half = Operation { reads: [one, other, NOTHING], ..PLAIN };
            self.operations.push(Operation { writes: one, latency: 0, ..half });
            self.operations.push(Operation { writes: other, merges: true, ..half });
        }
        self.read(copies[..copies.len() - 1].iter().map(|copy| copy.from));
    }

    fn copy(&mut self, &Copy { from, to, .. }: &Copy) {
        let (source, target) = (self.places[from], self.places[to]);
        if source != target {
            let is_narrow = source == SLOT && self.graph.is_stored_narrow(from, self.places);
            let steps = step::steps(self.byte(from, is_narrow), self.byte(to, false), self.live);
            self.operations.extend(steps.rev().map(operation_of));
        }
        self.live = self.live & !(1 << target) | 1 << source;
    }

    fn instruction(&mut self, uses: &[NodeId], defs: &[NodeId], form: Option<survey::Form>) {
        let mut operation = match form {
            Some(form) if form.kind == Kind::Load => {
                Operation { latency: LOAD, computes: false, accesses: true, ..PLAIN }
            }
            Some(form) if form.opcode == STORE_BYTE => {
                Operation { computes: false, accesses: true, ..PLAIN }
            }
            // Most are stores and jumps.
            None if defs.is_empty() => Operation { computes: false, ..PLAIN },
            _ => PLAIN,
        };
        operation.reads.iter_mut().zip(uses).for_each(|(read, &node)| *read = self.location(node));
        if defs.is_empty() {
            if form.is_some() && operation.computes {
                operation.writes = self.flags();
            }
            self.operations.push(operation);
        }
        for &def in defs {
            let mut own = Operation { writes: self.location(def), ..operation };
            if form.is_some_and(|form| self.merges(form.kind, def, uses)) {
                // A load then takes an ALU, and a cycle on it.
                own.latency += u8::from(own.accesses);
                (own.merges, own.computes) = (true, true);
            }
            self.operations.push(own);
            self.live &= !(1 << self.places[def]);
        }
        self.read(uses.iter().copied());
    }

    /// Makes the next computation wait for a comparison. Cranelift puts nothing but edits between them.
    fn flags(&mut self) -> Location {
        if let Some(next) = self.operations.iter_mut().rfind(|operation| operation.computes) {
            next.reads[2] = FLAGS;
        }
        FLAGS
    }

    /// Whether an instruction writes just a byte: as Cranelift emits it, or because it is narrowed.
    fn merges(&self, kind: Kind, def: NodeId, uses: &[NodeId]) -> bool {
        let has_neighbour = self.live >> (self.places[def] + 1) & 1 != 0;
        let names_high_byte = || uses.iter().chain([&def]).any(|&node| is_high(self.places[node]));
        match kind {
            Kind::Byte => true,
            Kind::Extend => false,
            Kind::Wide | Kind::Load => has_neighbour || names_high_byte(),
        }
    }
}

fn location(end: End) -> Location {
    match end {
        End::Register(register) => register.into(),
        End::Slot(slot) => FIRST_SLOT + slot.index() as Location,
    }
}

fn operation_of(Step { form, from, to }: Step) -> Operation {
    let [is_load, is_store] = [from, to].map(|end| matches!(end, End::Slot(_)));
    let merges = !(form == Form::Whole || form.widens() || is_store);
    let latency = match form {
        Form::Whole => 0,
        // Its two halves merge into one register.
        Form::Swap => 2,
        _ if is_load => FORWARDED_LOAD + u8::from(merges),
        _ => 1,
    };
    Operation {
        reads: [location(from), NOTHING, NOTHING],
        writes: location(to),
        latency,
        merges,
        computes: merges || (form.widens() && !is_load),
        accesses: is_load || is_store,
    }
}
