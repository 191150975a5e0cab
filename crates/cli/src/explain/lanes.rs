//! Gives each register and each slot a column.

use super::words::Words;
use regalloc2::{Allocation, PReg, RegClass};
use serde::Serialize;
use std::collections::{BTreeMap, BTreeSet};
use tessera_regalloc::bank::Class;
use tessera_regalloc::explain::Span;

#[derive(Serialize)]
pub(super) struct Lane {
    name: String,
    /// `free`, `saved` or `slot`.
    kind: &'static str,
    /// It is a part of a register.
    part: bool,
}

/// A register file that holds values.
#[derive(Serialize)]
pub(super) struct File {
    pub name: &'static str,
    /// The units in each of its widest registers.
    pub width: usize,
    #[serde(skip)]
    pub class: RegClass,
}

#[derive(Default)]
pub(super) struct Lanes {
    pub all: Vec<Lane>,
    pub files: Vec<File>,
    by_place: BTreeMap<Allocation, usize>,
}

impl Lanes {
    /// A register is split into the narrowest parts that its values take.
    pub fn new(words: Words<'_>, spans: &[Span]) -> Self {
        let (bank, classes) = (words.0.listing.bank(), words.0.listing.classes());
        let used: BTreeSet<_> =
            spans.iter().map(|s| (s.place(), classes[s.value().vreg()])).collect();
        let mut lanes = Self::default();
        for (class, name) in
            [(RegClass::Int, "int"), (RegClass::Float, "float"), (RegClass::Vector, "vector")]
        {
            let of_file = bank.classes().filter(|&other| bank.file(other) == class);
            let widest = of_file.min_by_key(|&other| std::cmp::Reverse(bank.width(other)));
            if let Some(widest) = widest.filter(|_| used.iter().any(|u| bank.file(u.1) == class)) {
                lanes.files.push(File { name, width: bank.width(widest), class });
                lanes.add_file(words, widest, &used);
            }
        }
        for &(place, class) in used.iter().filter(|used| used.0.is_stack()) {
            if !lanes.by_place.contains_key(&place) {
                lanes.by_place.insert(place, lanes.all.len());
                lanes.all.push(Lane { name: words.place(place, class), kind: "slot", part: false });
            }
        }
        lanes
    }

    fn add_file(&mut self, words: Words<'_>, widest: Class, used: &BTreeSet<(Allocation, Class)>) {
        let (bank, env) = (words.0.listing.bank(), words.0.listing.problem().env());
        let (file, whole) = (bank.file(widest), bank.width(widest));
        let unit = |number| PReg::new(number, file);
        let saved = env.non_preferred_regs_by_class[file as usize];
        let allocatable = env.preferred_regs_by_class[file as usize] | saved;
        for first in (0..=PReg::MAX).step_by(whole) {
            let within =
                Allocation::reg(unit(first)).index()..Allocation::reg(unit(first)).index() + whole;
            let tenants =
                used.iter().filter(|used| used.0.is_reg() && within.contains(&used.0.index()));
            let narrowest = tenants.map(|used| used.1).min_by_key(|&class| bank.width(class));
            // Idle float and vector registers would push the slots out of sight.
            if narrowest.is_none() && !(file == RegClass::Int && allocatable.contains(unit(first)))
            {
                continue;
            }
            let class = narrowest.filter(|&class| bank.width(class) < whole).unwrap_or(widest);
            let kind = match unit(first) {
                first if env.fixed_stack_slots.contains(&first) => "slot",
                first if saved.contains(first) => "saved",
                _ => "free",
            };
            for start in (first..first + whole).step_by(bank.width(class)) {
                let units =
                    (start..start + bank.width(class)).map(|number| Allocation::reg(unit(number)));
                self.by_place.extend(units.map(|place| (place, self.all.len())));
                let is_named = start == first || bank.register_name(class, unit(start)).is_some();
                let name = is_named.then(|| words.place(Allocation::reg(unit(start)), class));
                self.all.push(Lane { name: name.unwrap_or_default(), kind, part: class != widest });
            }
        }
    }

    /// The first lane of a slot or of `width` units, and how many lanes it covers.
    pub fn cover(&self, place: Allocation, width: usize) -> Option<(usize, usize)> {
        let first = *self.by_place.get(&place)?;
        let last = place.as_reg().map(|unit| PReg::from_index(unit.index() + width - 1));
        let last = last.and_then(|unit| self.by_place.get(&Allocation::reg(unit)));
        Some((first, last.map_or(1, |last| last - first + 1)))
    }
}
