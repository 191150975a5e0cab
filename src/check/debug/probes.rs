//! Proves claims, by adding reads to a program.
//!
//! A demand travels back by itself as far as the start of its block or a write to its place. So a
//! claim needs a read only at its last point and just before such writes, and a demand at the end of
//! each block that it covers. Blocks share those demands, so long claims cost no more than short ones.

use super::claims::Claim;
use crate::check::flow::{Conflict, Flow};
use crate::check::places::{Place, Token};
use crate::check::program::{Action, Extent, Program, Step, Time};
use crate::check::sets::EMPTY;
use crate::check::subject::Subject;
use crate::machine::ClassId;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::iter::Peekable;
use regalloc2::{Inst, InstPosition, ProgPoint};

pub(super) struct Prober<'a> {
    subject: &'a Subject<'a>,
    pub program: Program,
    flow: Flow,
    /// The program's own steps, and each block's share of them.
    steps: Vec<Step>,
    blocks: Vec<Extent>,
}

/// The first or the last point of one part of a claim.
type Event = (ProgPoint, Place, Token);

/// The claims that cover a point. What they demand is the draft of the flow's sets.
struct Active {
    /// How many claims make each demand.
    counts: BTreeMap<(Place, Token), usize>,
    /// Those to come, sorted.
    firsts: Peekable<alloc::vec::IntoIter<Event>>,
    lasts: Peekable<alloc::vec::IntoIter<Event>>,
}

impl<'a> Prober<'a> {
    pub fn new(subject: &'a Subject<'a>, mut program: Program, flow: Flow) -> Self {
        let (steps, blocks) = (core::mem::take(&mut program.steps), program.blocks.clone());
        Self { subject, program, flow, steps, blocks }
    }

    pub fn prove(&mut self, claims: &[Claim]) -> Result<(), Conflict> {
        let (firsts, lasts) =
            (self.events(claims, |claim| claim.from), self.events(claims, |claim| claim.to.prev()));
        let mut active = Active { counts: BTreeMap::new(), firsts, lasts };
        self.flow.reset(&self.program);
        self.flow.sets.open(EMPTY);
        let mut probed = core::mem::take(&mut self.program.steps);
        probed.clear();
        for index in 0..self.blocks.len() {
            let (block, instructions) = self.program.graph.layout[index];
            let (first, mut steps) =
                (probed.len(), &self.steps[self.blocks[block.index()].steps.clone()]);
            let last = ProgPoint::after(instructions.last());
            for point in instructions
                .iter()
                .flat_map(|inst| [ProgPoint::before(inst), ProgPoint::after(inst)])
            {
                let due = steps
                    .iter()
                    .take_while(|step| point_after(self.subject, step) <= point)
                    .count();
                let due = steps.split_off(..due).unwrap_or_default();
                if point != ProgPoint::before(instructions.first()) {
                    active.read_targets(&self.flow, due, &mut probed);
                }
                probed.extend(due);
                active.pass(&mut self.flow, point, &mut probed);
                if point == last {
                    self.flow.at_end[block.index()] = self.flow.sets.close();
                }
            }
            self.program.blocks[block.index()].steps = first..probed.len();
        }
        self.program.steps = probed;
        self.flow.run(&self.program)
    }

    fn events(
        &self,
        claims: &[Claim],
        point: fn(&Claim) -> ProgPoint,
    ) -> Peekable<alloc::vec::IntoIter<Event>> {
        let (places, mut events) = (&self.program.places, Vec::new());
        for claim in claims {
            let (parts, token) =
                (&places.cut.parts[self.subject.class_of(claim.value)], places.token(claim.value));
            events.extend(
                parts.held.iter().map(|part| (point(claim), claim.place + part, token + part)),
            );
        }
        events.sort_unstable();
        events.into_iter().peekable()
    }
}

impl Active {
    /// Reads what is claimed of the places that `steps` are about to write.
    fn read_targets(&self, flow: &Flow, steps: &[Step], probed: &mut Vec<Step>) {
        for step in steps.iter().filter(|step| matches!(step.action, Action::Write | Action::Move))
        {
            let tokens = flow.sets.get(flow.sets.draft(), step.place);
            probed.extend(flow.sets.members(&tokens).iter().map(|&token| read(step.place, token)));
        }
    }

    /// Starts the claims whose first point this is, and reads and ends those whose last it is.
    fn pass(&mut self, flow: &mut Flow, point: ProgPoint, probed: &mut Vec<Step>) {
        while let Some((_, place, token)) = self.firsts.next_if(|event| event.0 == point) {
            *self.counts.entry((place, token)).or_default() += 1;
            flow.sets.add(place, token);
        }
        while let Some((_, place, token)) = self.lasts.next_if(|event| event.0 == point) {
            probed.push(read(place, token));
            let count = self.counts.entry((place, token)).or_default();
            *count -= 1;
            if *count == 0 {
                flow.sets.remove(place, token);
            }
        }
    }
}

fn read(place: Place, token: Token) -> Step {
    Step {
        action: Action::Read,
        time: Time::Edit,
        class: ClassId::NONE,
        place,
        what: token,
        origin: Inst::invalid().0,
    }
}

/// The first point, as debug locations count them, at which a step has run.
pub(super) fn point_after(subject: &Subject, step: &Step) -> ProgPoint {
    if step.action != Action::Move {
        return ProgPoint::after(Inst(step.origin));
    }
    let point = subject.output.edits[step.origin as usize].0;
    if point.pos() == InstPosition::Before { point } else { point.next() }
}
