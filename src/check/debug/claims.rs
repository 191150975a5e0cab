//! Cuts debug locations into stretches over which the same values are asked for.

use super::error;
use crate::check::error::CheckError;
use crate::check::places::{Place, Places};
use crate::check::rules::Rules;
use crate::check::subject::Subject;
use crate::machine::FILES;
use alloc::collections::btree_map::Entry;
use alloc::collections::{BTreeMap, BinaryHeap};
use alloc::string::String;
use alloc::vec::Vec;
use core::cmp::Reverse;
use regalloc2::{Block, Inst, ProgPoint, VReg};

/// A range of program points over which the function wants to know where a value is.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Request {
    label: u32,
    from: ProgPoint,
    to: ProgPoint,
    value: VReg,
}

/// Says that a place holds a value from one point up to another.
pub(super) struct Claim {
    /// The index of its debug location.
    pub location: usize,
    pub from: ProgPoint,
    pub to: ProgPoint,
    pub value: VReg,
    pub place: Place,
    /// Whether other values are asked for as well, any of which would do.
    pub is_ambiguous: bool,
}

pub(super) struct Requests<'a> {
    subject: &'a Subject<'a>,
    rules: &'a Rules<'a>,
    /// Those that are not empty, sorted.
    all: Vec<Request>,
}

impl<'a> Requests<'a> {
    pub fn new(subject: &'a Subject<'a>, rules: &'a Rules<'a>) -> Self {
        let values = values_by_number(subject);
        let requests =
            subject.function.debug_value_labels().iter().filter_map(|&(value, from, to, label)| {
                let (from, to) = (ProgPoint::before(from), ProgPoint::before(to));
                (from < to).then_some(Request {
                    label,
                    from,
                    to,
                    value: *values.get(value.vreg())?,
                })
            });
        let mut all: Vec<_> = requests.collect();
        all.sort_unstable();
        Self { subject, rules, all }
    }

    /// One sweep over the sorted requests and locations. `guess` may name, for the claim with an
    /// index, the number of the value to try first.
    pub fn claims(
        &self,
        places: &mut Places,
        guess: impl Fn(usize) -> Option<usize>,
    ) -> Result<Vec<Claim>, CheckError> {
        let (mut requests, mut open, mut claims) =
            (self.all.iter().peekable(), Open::default(), Vec::new());
        for (location, &(label, mut from, end, _)) in
            self.subject.output.debug_locations.iter().enumerate()
        {
            while from < end {
                while let Some(request) = requests.next_if(|r| (r.label, r.from) <= (label, from)) {
                    open.add(request);
                }
                let first_end = open.advance(label, from);
                let next = requests.peek().filter(|next| next.label == label).map(|next| next.from);
                let to = first_end.into_iter().chain(next).fold(end, ProgPoint::min);
                let guessed = guess(claims.len()).and_then(|number| open.values.get(&number));
                let values =
                    guessed.into_iter().chain(open.values.values()).map(|&(value, _)| value);
                let (value, place) = (self.first_admitted(location, values, places))
                    .map_err(|cause| error(self.subject, location, cause))?;
                let is_ambiguous = open.values.len() > 1;
                claims.push(Claim { location, from, to, value, place, is_ambiguous });
                from = to;
            }
        }
        Ok(claims)
    }

    /// Makes a refuted claim one about another of the values that are asked for, if there is one.
    /// `refuted` are those that its place has been found not to hold.
    pub fn try_another(
        &self,
        claim: &mut Claim,
        refuted: &mut Vec<VReg>,
        places: &mut Places,
    ) -> bool {
        let label = self.subject.output.debug_locations[claim.location].0;
        refuted.push(claim.value);
        let open =
            self.all.iter().filter(|r| r.label == label && (r.from..r.to).contains(&claim.from));
        let values = open.map(|request| request.value).filter(|value| !refuted.contains(value));
        let another = self.first_admitted(claim.location, values, places);
        another.map(|another| (claim.value, claim.place) = another).is_ok()
    }

    /// The first of `values` that may be in the place that a location names.
    fn first_admitted(
        &self,
        location: usize,
        values: impl Iterator<Item = VReg>,
        places: &mut Places,
    ) -> Result<(VReg, Place), String> {
        let allocation = self.subject.output.debug_locations[location].3;
        let mut refusal = None;
        for value in values {
            let class = self.subject.class_of(value);
            match self.rules.admit(allocation, class, false) {
                Ok(location) => return Ok((value, places.place(self.subject, location, class))),
                Err(cause) => refusal = Some(cause),
            }
        }
        Err(refusal.unwrap_or_else(|| "no request covers all of it".into()))
    }
}

/// The requests that cover one point.
#[derive(Default)]
struct Open {
    /// The label, the end and the value's number of each.
    ends: BinaryHeap<Reverse<(u32, ProgPoint, u32)>>,
    /// By its number, each value and how many of `ends` are for it.
    values: BTreeMap<usize, (VReg, usize)>,
}

impl Open {
    fn add(&mut self, request: &Request) {
        let number = request.value.vreg();
        self.ends.push(Reverse((request.label, request.to, number as u32)));
        self.values.entry(number).or_insert((request.value, 0)).1 += 1;
    }

    /// Drops the requests that are over at `point` of `label`, and returns the earliest end of the rest.
    fn advance(&mut self, label: u32, point: ProgPoint) -> Option<ProgPoint> {
        loop {
            let &Reverse((own, end, number)) = self.ends.peek()?;
            if (own, end) > (label, point) {
                return Some(end);
            }
            self.ends.pop();
            match self.values.entry(number as usize) {
                Entry::Occupied(last) if last.get().1 == 1 => _ = last.remove(),
                entry => _ = entry.and_modify(|(_, count)| *count -= 1),
            }
        }
    }
}

/// A request names a value by its number, whatever class it says.
fn values_by_number(subject: &Subject) -> Vec<VReg> {
    let function = subject.function;
    let mut values: Vec<_> =
        (0..function.num_vregs()).map(|number| VReg::new(number, FILES[0])).collect();
    let operands =
        (0..function.num_insts()).flat_map(|inst| function.inst_operands(Inst::new(inst)));
    let parameters =
        (0..function.num_blocks()).flat_map(|block| function.block_params(Block::new(block)));
    for value in operands.map(|operand| operand.vreg()).chain(parameters.copied()) {
        if let Some(known) = values.get_mut(value.vreg()) {
            *known = value;
        }
    }
    values
}
