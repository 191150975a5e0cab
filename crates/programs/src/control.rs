//! Statements: assignments, stores, calls, branches, switches and counted loops.

use crate::function::{MEMORY, Value, Writer, list};
use cranelift_codegen::ir::Type;
use cranelift_codegen::ir::types::{I8, I32, I64};

impl Writer<'_, '_, '_> {
    /// Writes one statement, with control flow nested at most `depth` deep.
    pub fn statement(&mut self, depth: usize) {
        self.statements = self.statements.saturating_sub(1);
        match self.choices.number(0..=19) {
            13 | 14 => {
                let value = self.any_variable();
                let offset = self.choices.number(0..=MEMORY - value.kind.bytes() as usize);
                self.store(value, offset);
            }
            15 | 16 if self.calls > 0 && !self.callees.is_empty() => {
                self.calls -= 1;
                let index = self.choices.number(0..=self.callees.len() - 1);
                self.call(index);
            }
            17 if depth > 0 => self.branch(depth - 1),
            18 if depth > 0 => self.switch(depth - 1),
            19 if depth > 0 => self.repeat(depth - 1),
            _ => {
                let target = self.choices.number(0..=self.variables.len() - 1);
                self.variables[target] = self.compute(self.variables[target]);
            }
        }
    }

    fn body(&mut self, depth: usize) {
        for _ in 0..self.choices.number(0..=6).min(self.statements) {
            self.statement(depth);
        }
    }

    /// Each result goes to a variable of its own if there is one of its type. The rest are mixed
    /// into the first variable, so that a wrong one shows.
    pub fn call(&mut self, index: usize) {
        let callee = &self.callees[index];
        let arguments: Vec<_> = callee.parameters.iter().map(|&kind| self.operand(kind)).collect();
        let results = self.new_values(&callee.results);
        self.line(format_args!("{} = call fn{index}({})", list(&results), list(&arguments)));
        let (mut free, mut rest): (Vec<_>, _) = ((1..self.variables.len()).collect(), Vec::new());
        for result in results {
            match free.iter().position(|&index| self.variables[index].kind == result.kind) {
                Some(position) => self.variables[free.remove(position)] = result,
                None => rest.push(result),
            }
        }
        if !rest.is_empty() {
            rest.push(self.variables[0]);
            self.variables[0] = self.digest(&rest);
        }
    }

    fn branch(&mut self, depth: usize) {
        let (condition, arms) = (self.condition(), [self.new_block(), self.new_block()]);
        self.line(format_args!("brif {condition}, block{}, block{}", arms[0], arms[1]));
        self.join(&arms, depth);
    }

    fn switch(&mut self, depth: usize) {
        let arms: Vec<_> = (0..self.choices.number(2..=4)).map(|_| self.new_block()).collect();
        let cases: Vec<_> = (0..6).map(|_| format!("block{}", self.choices.pick(&arms))).collect();
        let (selector, mask) = (self.operand(I32), self.define(I32, "iconst.i32 7"));
        let index = self.define(I32, format_args!("band {selector}, {mask}"));
        // Every arm is in the table or is its default, so that none is unreachable.
        let rest: Vec<_> = arms[1..].iter().map(|arm| format!("block{arm}")).collect();
        self.line(format_args!(
            "br_table {index}, block{}, [{}, {}]",
            arms[0],
            list(&rest),
            list(&cases[rest.len()..])
        ));
        self.join(&arms, depth);
    }

    /// Fills each arm, and goes on where they meet.
    fn join(&mut self, arms: &[usize], depth: usize) {
        let (before, carried, after) = (self.variables.clone(), self.carried(), self.new_block());
        for &arm in arms {
            let is_cold = self.choices.one_in(4);
            self.begin(arm, &[], is_cold);
            self.body(depth);
            self.line(format_args!("jump block{after}({})", list(&self.values_of(&carried))));
            self.variables.clone_from(&before);
        }
        self.receive(after, &carried, &[]);
    }

    fn repeat(&mut self, depth: usize) {
        let (carried, header, after) = (self.carried(), self.new_block(), self.new_block());
        let (kind, turns) = (self.choices.pick(&[I8, I32, I64]), self.choices.number(1..=4));
        let mut arguments = self.values_of(&carried);
        arguments.push(self.define(kind, format_args!("iconst.{kind} {turns}")));
        self.line(format_args!("jump block{header}({})", list(&arguments)));
        let counter = self.receive(header, &carried, &[kind])[0];
        self.body(depth);
        let one = self.define(kind, format_args!("iconst.{kind} 1"));
        let left = self.define(kind, format_args!("isub {counter}, {one}"));
        let mut arguments = self.values_of(&carried);
        // Two variables of one type change places, which makes a cycle of copies.
        let first = arguments.first().map(|value| value.kind);
        if let Some(other) = arguments.iter().rposition(|value| Some(value.kind) == first)
            && self.choices.one_in(2)
        {
            arguments.swap(0, other);
        }
        // So do up to four bytes, in a ring.
        let bytes: Vec<_> = (0..arguments.len()).filter(|&at| arguments[at].kind == I8).collect();
        for pair in bytes.windows(2).take(self.choices.number(0..=3)) {
            arguments.swap(pair[0], pair[1]);
        }
        arguments.push(left);
        self.line(format_args!("brif {left}, block{header}({}), block{after}", list(&arguments)));
        self.begin(after, &[], false);
    }

    /// The variables that an edge passes as arguments.
    fn carried(&mut self) -> Vec<usize> {
        let rarity = self.choices.pick(&[4, 2, 1]);
        (0..self.variables.len()).filter(|_| self.choices.one_in(rarity)).collect()
    }

    fn values_of(&self, variables: &[usize]) -> Vec<Value> {
        variables.iter().map(|&index| self.variables[index]).collect()
    }

    /// Starts a block that takes the `carried` variables, and returns its `further` parameters.
    fn receive(&mut self, block: usize, carried: &[usize], further: &[Type]) -> Vec<Value> {
        let kinds = carried.iter().map(|&index| self.variables[index].kind);
        let kinds: Vec<_> = kinds.chain(further.iter().copied()).collect();
        let mut parameters = self.begin(block, &kinds, false);
        carried.iter().zip(&parameters).for_each(|(&index, &value)| self.variables[index] = value);
        parameters.split_off(carried.len())
    }
}
