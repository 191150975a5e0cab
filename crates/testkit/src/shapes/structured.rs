//! Writes the function of a `Recipe`: nested statements over variables, put into SSA form on the way.
//!
//! A join has a parameter for each variable on which its edges differ. A loop chooses beforehand
//! which variables it may change, and its header has a parameter for each of those.

use super::builder::{Builder, Label};
use super::recipe::{Parameter, Recipe};
use crate::Dice;
use regalloc2::{RegClass, VReg};
use std::ops::Range;
use tessera_regalloc::record::Problem;

/// The weight of plain arithmetic among the kinds of statement.
const ARITHMETIC: usize = 20;

/// The unfinished blocks that lead to a join, each with the values of the variables at its end.
type Arrivals = Vec<(Label, Vec<VReg>)>;

type Statement = fn(&mut Writer, &Scope);

/// Where a statement stands.
#[derive(Clone)]
struct Scope {
    /// The variables that it may change.
    changed: Range<usize>,
    depth: usize,
}

/// A loop around the current statement.
struct Loop {
    header: Label,
    changed: Range<usize>,
    exits: Arrivals,
}

struct Writer {
    recipe: Recipe,
    dice: Dice<'static>,
    builder: Builder,
    variables: Vec<VReg>,
    statements_left: usize,
    loops: Vec<Loop>,
}

pub(super) fn build(recipe: &Recipe) -> Problem {
    let (mut dice, mut builder) = (Dice::from_seed(recipe[Parameter::Seed] as u64), Builder::new());
    let define = |_| {
        let is_float = dice.chance(recipe[Parameter::Floats]);
        builder.compute(if is_float { RegClass::Float } else { RegClass::Int }, &[])
    };
    let variables: Vec<_> = (0..recipe[Parameter::Variables]).map(define).collect();
    let scope = Scope { changed: 0..variables.len(), depth: 0 };
    let (statements_left, loops) = (recipe[Parameter::Statements], Vec::new());
    let mut writer = Writer { recipe: *recipe, dice, builder, variables, statements_left, loops };
    writer.statements(statements_left, &scope);
    writer.builder.finish(writer.variables[0], &writer.variables[1..])
}

impl Writer {
    fn statements(&mut self, count: usize, scope: &Scope) {
        let may_nest = usize::from(scope.depth < self.recipe[Parameter::Depth]);
        let kinds: [(usize, Statement); 9] = [
            (ARITHMETIC, Self::arithmetic),
            (self.recipe[Parameter::Calls], Self::call),
            (self.recipe[Parameter::Fixed], Self::fixed),
            (self.recipe[Parameter::Swaps], Self::swap),
            (self.recipe[Parameter::Exits], Self::exit),
            (may_nest * self.recipe[Parameter::Conditionals], Self::conditional),
            (may_nest * self.recipe[Parameter::Switches], Self::switch),
            (may_nest * self.recipe[Parameter::Loops], Self::natural_loop),
            (may_nest * self.recipe[Parameter::Irreducible], Self::irreducible_loop),
        ];
        for _ in 0..count {
            let Some(left) = self.statements_left.checked_sub(1) else { return };
            self.statements_left = left;
            let (roll, mut sum) = (self.dice.below(kinds.iter().map(|kind| kind.0).sum()), 0);
            let chosen = kinds.iter().find(|kind| {
                sum += kind.0;
                roll < sum
            });
            chosen.expect("the roll is below the sum").1(self, scope);
        }
    }

    fn body(&mut self, scope: &Scope) {
        let count = self.dice.below(self.recipe[Parameter::Body] + 1);
        self.statements(count, &Scope { depth: scope.depth + 1, ..scope.clone() });
    }

    /// Gives a variable a new value, made from its old one and another variable's.
    fn assign(&mut self, scope: &Scope, make: impl FnOnce(&mut Builder, VReg, VReg) -> VReg) {
        let (variable, other) = (self.target(scope), self.operand());
        self.variables[variable] = make(&mut self.builder, self.variables[variable], other);
    }

    fn arithmetic(&mut self, scope: &Scope) {
        let form = self.dice.below(4);
        self.assign(scope, |builder, own, other| match form {
            0 => builder.compute(own.class(), &[own, other]),
            1 if own.class() == other.class() => builder.combine(other, own),
            _ => builder.combine(own, other),
        });
    }

    fn call(&mut self, scope: &Scope) {
        self.assign(scope, |builder, own, other| builder.call_for(1, &[own, other])[0]);
    }

    fn fixed(&mut self, scope: &Scope) {
        let make = if self.dice.chance(50) { Builder::shift } else { Builder::divide };
        self.assign(scope, make);
    }

    fn swap(&mut self, scope: &Scope) {
        let (one, other) = (self.target(scope), self.target(scope));
        if self.variables[one].class() == self.variables[other].class() {
            self.variables.swap(one, other);
        }
    }

    /// A conditional return, or a conditional jump to the header or the exit of a loop around it.
    fn exit(&mut self, _: &Scope) {
        let arms = self.fork(2);
        self.builder.enter(arms[0], 0);
        let (level, arrival) = (self.dice.below(self.loops.len() + 1), self.arrival());
        match self.loops.get_mut(level) {
            None => self.builder.leave(self.dice.pick(&self.variables)),
            Some(outer) if self.dice.chance(50) => outer.exits.push(arrival),
            Some(outer) => self.builder.jump(outer.header, &self.variables[outer.changed.clone()]),
        }
        self.builder.enter(arms[1], 0);
    }

    fn conditional(&mut self, scope: &Scope) {
        self.choice(2, scope);
    }

    fn switch(&mut self, scope: &Scope) {
        let cases = 3 + self.dice.below(self.recipe[Parameter::Cases] - 2);
        self.statements_left = self.statements_left.saturating_sub(cases / 4);
        self.choice(cases, scope);
    }

    fn choice(&mut self, count: usize, scope: &Scope) {
        let (before, mut arrivals) = (self.variables.clone(), Arrivals::new());
        for arm in self.fork(count) {
            self.builder.enter(arm, 0);
            self.variables.clone_from(&before);
            self.body(scope);
            arrivals.push(self.arrival());
        }
        self.join(arrivals);
    }

    fn natural_loop(&mut self, scope: &Scope) {
        let (inner, header) = (self.narrow(scope), self.builder.label());
        self.builder.jump(header, &self.variables[inner.changed.clone()]);
        let exits = self.stretch(header, header, &inner);
        self.join(exits);
    }

    /// Two halves that lead to each other, either of which may be entered.
    fn irreducible_loop(&mut self, scope: &Scope) {
        let (inner, halves, condition) =
            (self.narrow(scope), self.builder.labels(2), self.operand());
        self.builder.branch(condition, &halves, &self.variables[inner.changed.clone()]);
        let mut exits = self.stretch(halves[0], halves[1], &inner);
        exits.extend(self.stretch(halves[1], halves[0], &inner));
        self.join(exits);
    }

    /// Writes a loop's body from `header` on, which either goes on to `next` or leaves.
    fn stretch(&mut self, header: Label, next: Label, scope: &Scope) -> Arrivals {
        let changed = &mut self.variables[scope.changed.clone()];
        let parameters = self.builder.enter_with(header, changed.iter().map(|value| value.class()));
        changed.copy_from_slice(&parameters);
        self.loops.push(Loop { header, changed: scope.changed.clone(), exits: Arrivals::new() });
        self.body(scope);
        let arms = self.fork(2);
        self.builder.enter(arms[0], 0);
        self.builder.jump(next, &self.variables[scope.changed.clone()]);
        self.builder.enter(arms[1], 0);
        let mut exits = self.loops.pop().expect("it was pushed above").exits;
        exits.push(self.arrival());
        exits
    }

    /// The scope of a loop within `scope`.
    fn narrow(&mut self, scope: &Scope) -> Scope {
        let count = scope.changed.len().min(self.recipe[Parameter::Changed]);
        let start = scope.changed.start + self.dice.below(scope.changed.len() - count + 1);
        Scope { changed: start..start + count, ..*scope }
    }

    fn join(&mut self, arrivals: Arrivals) {
        let (join, first) = (self.builder.label(), &arrivals[0].1);
        let differs = |&at: &usize| arrivals.iter().any(|(_, values)| values[at] != first[at]);
        let differing: Vec<_> = (0..first.len()).filter(differs).collect();
        for (source, values) in &arrivals {
            let arguments: Vec<_> = differing.iter().map(|&variable| values[variable]).collect();
            self.builder.jump_from(*source, join, &arguments);
        }
        let classes = differing.iter().map(|&variable| first[variable].class());
        self.variables.clone_from(first);
        for (&variable, parameter) in differing.iter().zip(self.builder.enter_with(join, classes)) {
            self.variables[variable] = parameter;
        }
    }

    fn arrival(&self) -> (Label, Vec<VReg>) {
        (self.builder.here(), self.variables.clone())
    }

    fn fork(&mut self, count: usize) -> Vec<Label> {
        let condition = self.operand();
        self.builder.fork(condition, count)
    }

    fn target(&mut self, scope: &Scope) -> usize {
        scope.changed.start + self.dice.below(scope.changed.len())
    }

    fn operand(&mut self) -> VReg {
        self.dice.pick(&self.variables)
    }
}
