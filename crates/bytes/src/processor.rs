//! How long an out-of-order processor takes for one turn of a loop.
//!
//! It renames whole registers. So a write of one byte *merges*: it waits for the rest of its register,
//! and whatever reads the other byte next waits for it. Two values in one register thus join their
//! chains of dependences, and the count of instructions does not show it.
//!
//! The sizes and latencies are those of AMD's Zen 3.

use crate::price::{INSTRUCTION, Price};
use crate::unit::REGISTERS;

/// Time. One operation is dispatched in each tick.
type Ticks = usize;
const CYCLE: Ticks = 6;
/// How many operations can compute in one cycle, and how many can access memory.
const ALUS: u8 = 4;
const MEMORY_PORTS: u8 = 3;
/// An operation is dispatched once the one this far before it has finished.
const WINDOW: usize = 64;

/// The model schedules perfectly, and so has a slack that a processor lacks. These stand for the
/// difference: a merge is charged as one more operation, and an access to memory as half of one.
const MERGE: Price = INSTRUCTION;
const ACCESS: Price = INSTRUCTION / 2;

/// A register by its number, one of the next three, or a slot.
pub(crate) type Location = u32;
/// Is never written, and so is always ready.
pub(crate) const NOTHING: Location = REGISTERS as Location;
/// Is never read.
pub(crate) const NOWHERE: Location = NOTHING + 1;
pub(crate) const FLAGS: Location = NOTHING + 2;
pub(crate) const FIRST_SLOT: Location = NOTHING + 3;

#[derive(Clone, Copy)]
pub(crate) struct Operation {
    pub reads: [Location; 3],
    pub writes: Location,
    /// In cycles, from the last of `reads`.
    pub latency: u8,
    /// It keeps the rest of what it writes.
    pub merges: bool,
    /// It takes an ALU, and it takes a port to memory.
    pub computes: bool,
    pub accesses: bool,
}

pub(crate) struct Processor {
    /// By location, when its last write finishes.
    ready: Vec<Ticks>,
    /// When each of the last operations finishes, by its number modulo the length.
    window: [Ticks; WINDOW],
    dispatched: usize,
    /// When the last operation was dispatched, and when all have finished.
    now: Ticks,
    end: Ticks,
    alus: Reservations,
    memory_ports: Reservations,
}

impl Processor {
    pub fn new(slots: usize) -> Self {
        let (ready, window) = (vec![0; FIRST_SLOT as usize + slots], [0; WINDOW]);
        let (alus, memory_ports) = Default::default();
        Self { ready, window, dispatched: 0, now: 0, end: 0, alus, memory_ports }
    }

    /// The time of a turn in the steady state, in which a tick has the price of an instruction.
    pub fn turn(&mut self, operations: &[Operation]) -> Price {
        self.reset();
        // The first turns fill the window, and as many again are timed.
        let turns = (4 * WINDOW / operations.len().max(1)).clamp(2, 4);
        let [start, end] = [(); 2].map(|()| {
            (0..turns).flat_map(|_| operations).for_each(|operation| self.run(operation));
            self.end
        });
        let surcharge =
            |own: &Operation| MERGE * Price::from(own.merges) + ACCESS * Price::from(own.accesses);
        INSTRUCTION * (end - start) as Price / turns as Price
            + operations.iter().map(surcharge).sum::<Price>()
    }

    fn reset(&mut self) {
        self.ready.fill(0);
        (self.window, self.now, self.end) = ([0; WINDOW], 0, 0);
        self.alus.0.clear();
        self.memory_ports.0.clear();
    }

    #[inline]
    fn run(&mut self, operation: &Operation) {
        let entry = &mut self.window[self.dispatched % WINDOW];
        self.dispatched += 1;
        self.now = (self.now + 1).max(*entry);
        let inputs = operation.reads.iter().map(|&read| self.ready[read as usize]);
        let mut time = inputs.fold(self.now, Ticks::max);
        if operation.accesses {
            time = self.memory_ports.reserve(time, MEMORY_PORTS);
        }
        time += Ticks::from(operation.latency) * CYCLE;
        let written = &mut self.ready[operation.writes as usize];
        if operation.merges {
            time = time.max(*written + CYCLE);
        }
        if operation.computes {
            time = self.alus.reserve(time, ALUS);
        }
        (*written, *entry, self.end) = (time, time, self.end.max(time));
    }
}

/// By cycle, how many units of one kind are taken.
#[derive(Default)]
struct Reservations(Vec<u8>);

impl Reservations {
    /// Takes one of `units` at `time` or as soon after as it can, and returns when.
    #[inline]
    fn reserve(&mut self, time: Ticks, units: u8) -> Ticks {
        let mut cycle = time / CYCLE;
        while self.0.get(cycle) == Some(&units) {
            cycle += 1;
        }
        if cycle >= self.0.len() {
            self.0.resize(2 * cycle + 1, 0);
        }
        self.0[cycle] += 1;
        time.max(cycle * CYCLE)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The cycles of a turn, rounded and without the surcharges.
    fn cycles(operations: &[Operation]) -> Price {
        let merges = operations.iter().filter(|operation| operation.merges).count() as Price;
        let cycle = INSTRUCTION * CYCLE as Price;
        (Processor::new(0).turn(operations) - MERGE * merges + cycle / 2) / cycle
    }

    fn operation(read: Location, writes: Location, merges: bool) -> Operation {
        let reads = [read, NOTHING, NOTHING];
        Operation { reads, writes, latency: 1, merges, computes: true, accesses: false }
    }

    #[test]
    fn independent_operations_share_the_alus() {
        assert_eq!(cycles(&[operation(1, 0, false); 40]), 10);
    }

    #[test]
    fn merges_into_one_register_wait_for_each_other() {
        assert_eq!(cycles(&[operation(1, 0, true); 40]), 40);
    }

    #[test]
    fn a_whole_write_ends_a_chain_of_merges() {
        let mut operations = [operation(1, 0, true); 4];
        assert_eq!(cycles(&operations), 4);
        operations[0].merges = false;
        assert_eq!(cycles(&operations), 1);
    }
}
