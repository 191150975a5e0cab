//! Functions of any size whose shapes tempt an allocator to take more than linear time,
//! and [`Recipe`]s for random ones.

mod builder;
mod recipe;
mod structured;

pub use recipe::Recipe;

use builder::Builder;
use regalloc2::VReg;
use tessera_regalloc::record::Problem;

/// A number of live values that is more than the registers, and that does not grow.
const FEW: usize = 20;

/// A family of functions, whose length is proportional to a size.
pub struct Shape {
    /// What reports call it.
    pub name: &'static str,
    /// The benchmark measures this size, and ten times it.
    pub size: usize,
    /// Makes the function of a size, which must be two or more.
    pub build: fn(usize) -> Problem,
}

/// Every shape.
pub const SHAPES: &[Shape] = &[
    Shape { name: "blocks", size: 50_000, build: |size| diamonds(size / 5, FEW, 0) },
    Shape { name: "live_across", size: 2000, build: |size| diamonds(size, size, 0) },
    Shape { name: "labelled", size: 1000, build: |size| diamonds(size, size, usize::MAX) },
    Shape { name: "overlapping", size: 1000, build: |size| diamonds(size, size, 3) },
    Shape { name: "slot_loop", size: 2000, build: slot_loop },
    Shape { name: "slot_relay", size: 2000, build: slot_relay },
    Shape { name: "switch", size: 1000, build: |size| switch(size, FEW) },
    Shape { name: "live_switch", size: 1000, build: |size| switch(size, size) },
    Shape { name: "shared_case", size: 2000, build: shared_case },
    Shape { name: "irreducible_row", size: 1000, build: irreducible_row },
    Shape { name: "state_machine", size: 1000, build: state_machine },
    Shape { name: "live_nest", size: 2000, build: live_nest },
    Shape { name: "ladder", size: 2000, build: ladder },
    Shape { name: "far_exits", size: 2000, build: far_exits },
    Shape { name: "join", size: 2000, build: join },
    Shape { name: "call", size: 2000, build: call },
    Shape { name: "repeats", size: 1500, build: repeats },
    Shape { name: "two_address", size: 20_000, build: two_address },
    Shape { name: "wide", size: 5000, build: wide },
    Shape { name: "swapped_calls", size: 5000, build: swapped_calls },
    Shape { name: "loop_nest", size: 1000, build: loop_nest },
    Shape { name: "rotation", size: 2000, build: rotation },
    Shape { name: "many_locals", size: 300, build: |size| many_locals(size, 300) },
];

/// A row of `count` conditionals, across all of which `live` values live.
fn diamonds(count: usize, live: usize, debug_labels: usize) -> Problem {
    let mut builder = Builder::new();
    builder.debug_labels = debug_labels;
    let values = builder.constants(live);
    let mut sum = values[0];
    for &value in values.iter().cycle().take(count) {
        sum = diamond(&mut builder, sum, [value, values[0]]);
    }
    builder.finish(sum, &values)
}

/// A prime stride, which takes a row of values in an order unlike that of their slots.
const SCATTER: usize = 7919;

/// A loop round `count` conditionals. As many values wait in slots, and each arm reads one.
fn slot_loop(count: usize) -> Problem {
    let mut builder = Builder::new();
    let (values, header, exit) = (builder.constants(count), builder.label(), builder.label());
    builder.jump(header, &values[..1]);
    let mut sum = builder.enter(header, 1)[0];
    for position in 0..count {
        sum =
            diamond(&mut builder, sum, [position, position * SCATTER % count].map(|at| values[at]));
    }
    builder.branch(sum, &[header, exit], &[sum]);
    let sum = builder.enter(exit, 1)[0];
    builder.finish(sum, &[])
}

/// A row of `count` conditionals, with as many values in slots throughout. In each, one value dies
/// and a new one takes over, so slots can be shared.
fn slot_relay(count: usize) -> Problem {
    let mut builder = Builder::new();
    let mut values = builder.constants(count);
    let mut sum = values[0];
    for position in 0..count {
        let dying = position * SCATTER % count;
        sum = diamond(&mut builder, sum, [values[dying], values[position]]);
        values[dying] = sum;
    }
    builder.finish(sum, &values)
}

/// A conditional whose arms each add one of `addends` to `sum`. Returns the new sum.
fn diamond(builder: &mut Builder, sum: VReg, addends: [VReg; 2]) -> VReg {
    let (arms, join) = (builder.labels(2), builder.label());
    builder.branch(sum, &arms, &[]);
    for (arm, addend) in arms.into_iter().zip(addends) {
        builder.enter(arm, 0);
        let next = builder.combine(sum, addend);
        builder.jump(join, &[next]);
    }
    builder.enter(join, 1)[0]
}

/// An interpreter's loop of `count` cases, an eighth of which call, with `live` values throughout.
fn switch(count: usize, live: usize) -> Problem {
    let mut builder = Builder::new();
    let values = builder.constants(live);
    let (header, cases) = (builder.label(), builder.labels(count + 1));
    builder.jump(header, &values[..1]);
    let state = builder.enter(header, 1)[0];
    builder.branch(state, &cases, &[]);
    for (position, &case) in cases[..count].iter().enumerate() {
        builder.enter(case, 0);
        let next = builder.combine(state, values[position % live]);
        let next = if position % 8 == 0 { builder.call(&[next])[0] } else { next };
        builder.jump(header, &[next]);
    }
    builder.enter(cases[count], 0);
    builder.finish(state, &values)
}

/// A table whose `size` entries all lead to one block, at which as many values are live.
fn shared_case(size: usize) -> Problem {
    let mut builder = Builder::new();
    let (values, case) = (builder.constants(size), builder.label());
    builder.branch(values[0], &vec![case; size], &[]);
    builder.enter(case, 0);
    builder.finish(values[0], &values)
}

/// A row of `count` loops, each with two entrances.
fn irreducible_row(count: usize) -> Problem {
    let mut builder = Builder::new();
    let values = builder.constants(FEW);
    let mut sum = values[0];
    for &value in values.iter().cycle().take(count) {
        let (halves, exit) = (builder.labels(2), builder.label());
        builder.branch(sum, &halves, &[sum]);
        for (own, other) in [(halves[0], halves[1]), (halves[1], halves[0])] {
            let state = builder.enter(own, 1)[0];
            let next = builder.combine(state, value);
            builder.branch(next, &[other, exit], &[next]);
        }
        sum = builder.enter(exit, 1)[0];
    }
    builder.finish(sum, &values)
}

/// One irreducible loop of `count` states. It starts in any, and each leads to both neighbours.
fn state_machine(count: usize) -> Problem {
    let mut builder = Builder::new();
    let (values, states) = (builder.constants(FEW), builder.labels(count + 1));
    builder.branch(values[0], &states, &values[..1]);
    for position in 0..count {
        let state = builder.enter(states[position], 1)[0];
        let next = builder.combine(state, values[position * FEW / count]);
        builder.branch(next, &[states[position.saturating_sub(1)], states[position + 1]], &[next]);
    }
    let state = builder.enter(states[count], 1)[0];
    builder.finish(state, &[])
}

/// Loops nested `depth` deep, each with a counter that lives across those within it.
fn live_nest(depth: usize) -> Problem {
    let mut builder = Builder::new();
    let (step, headers) = (builder.constants(1)[0], builder.labels(depth));
    let mut counters: Vec<VReg> = Vec::new();
    for &header in &headers {
        builder.jump(header, &[step]);
        counters.extend(builder.enter(header, 1));
    }
    for (&header, &counter) in headers.iter().zip(&counters).rev() {
        let (next, exit) = (builder.combine(counter, step), builder.label());
        builder.branch(next, &[header, exit], &[next]);
        builder.enter(exit, 1);
    }
    builder.finish(step, &[])
}

/// A row of `size` tests with as many values live. Each can fail into a handler that the entry
/// reaches too, so its two predecessors are far apart in the dominator tree.
fn ladder(size: usize) -> Problem {
    let mut builder = Builder::new();
    let values = builder.constants(size);
    let (rungs, handlers) = (builder.labels(size + 1), builder.labels(size));
    builder.branch(values[0], &[&rungs[..1], &handlers].concat(), &[]);
    for (position, &value) in values.iter().enumerate() {
        builder.enter(rungs[position], 0);
        builder.branch(value, &[rungs[position + 1], handlers[position]], &[]);
    }
    for handler in handlers {
        builder.enter(handler, 0);
        builder.jump(rungs[size], &[]);
    }
    builder.enter(rungs[size], 0);
    builder.finish(values[0], &[])
}

/// A row of `count` tests, each with an exit after the last of them. Only that exit needs the values
/// that were made for its test, which a call has sent to their slots.
fn far_exits(count: usize) -> Problem {
    let mut builder = Builder::new();
    let (tests, exits) = (builder.labels(count), builder.labels(count));
    let mut needed = Vec::new();
    for (&next, &exit) in tests.iter().zip(&exits) {
        let values = builder.constants(8);
        let outcome = builder.call(&values[..1])[0];
        needed.push(values);
        builder.branch(outcome, &[next, exit], &[]);
        builder.enter(next, 0);
    }
    let (end, last) = (builder.label(), builder.constants(8));
    builder.jump(end, &last);
    for (exit, values) in exits.into_iter().zip(needed) {
        builder.enter(exit, 0);
        builder.call(&values[..1]);
        builder.jump(end, &values);
    }
    let results = builder.enter(end, 8);
    builder.finish(results[0], &results)
}

/// A join with `count` parameters, which one edge passes in the reverse order of the other.
fn join(count: usize) -> Problem {
    let mut builder = Builder::new();
    let mut values = builder.constants(count);
    let (arms, join) = (builder.labels(2), builder.label());
    builder.branch(values[0], &arms, &[]);
    for arm in arms {
        builder.enter(arm, 0);
        builder.jump(join, &values);
        values.reverse();
    }
    let parameters = builder.enter(join, count);
    builder.finish(parameters[0], &parameters)
}

/// A call with `count` arguments, and as many results.
fn call(count: usize) -> Problem {
    let mut builder = Builder::new();
    let arguments = builder.constants(count);
    let results = builder.call(&arguments);
    builder.finish(results[0], &results)
}

/// One instruction that repeats a fixed input `count` times, and defines as many values twice.
fn repeats(count: usize) -> Problem {
    let mut builder = Builder::new();
    let input = builder.constants(1)[0];
    let results = builder.stutter(input, count);
    builder.finish(input, &results)
}

/// A chain of `count` operations, each of which overwrites the result of the one before.
fn two_address(count: usize) -> Problem {
    let mut builder = Builder::new();
    let values = builder.constants(2);
    builder.finish(values[0], &vec![values[1]; count])
}

/// One block with `count` values live at once, the first to be defined being the last to be used.
fn wide(count: usize) -> Problem {
    let mut builder = Builder::new();
    let mut values = builder.constants(count);
    values.reverse();
    builder.finish(values[0], &values[1..])
}

/// A row of `count` calls. One value is passed to each, by turns as its first and second argument.
fn swapped_calls(count: usize) -> Problem {
    let mut builder = Builder::new();
    let values = builder.constants(2);
    let result = (0..count).fold(values[1], |result, position| {
        let mut arguments = [values[0], result];
        arguments.rotate_left(position % 2);
        builder.call_for(1, &arguments)[0]
    });
    builder.finish(result, &[])
}

/// Loops nested `depth` deep, with one value that every header and every exit passes on.
fn loop_nest(depth: usize) -> Problem {
    let mut builder = Builder::new();
    let (step, headers) = (builder.constants(1)[0], builder.labels(depth));
    let mut sum = step;
    for &header in &headers {
        builder.jump(header, &[sum]);
        let parameter = builder.enter(header, 1)[0];
        sum = builder.combine(parameter, step);
    }
    for &header in headers.iter().rev() {
        let exit = builder.label();
        builder.branch(step, &[header, exit], &[sum]);
        sum = builder.enter(exit, 1)[0];
    }
    builder.finish(sum, &[])
}

/// A loop that passes each of its `count` parameters to the one before: a single cycle of copies.
fn rotation(count: usize) -> Problem {
    let mut builder = Builder::new();
    let (values, header) = (builder.constants(count), builder.label());
    builder.jump(header, &values);
    let mut parameters = builder.enter(header, count);
    let arms = builder.fork(parameters[0], 2);
    parameters.rotate_left(1);
    builder.enter(arms[0], 0);
    builder.jump(header, &parameters);
    builder.enter(arms[1], 0);
    builder.finish(parameters[0], &parameters[1..])
}

/// A loop round a switch of `cases`, each of which calls, changes one of `count` variables, and
/// may leave. All the variables are parameters of both the header and the exit.
fn many_locals(cases: usize, count: usize) -> Problem {
    let mut builder = Builder::new();
    let (zero, header, exit) = (builder.constants(1)[0], builder.label(), builder.label());
    builder.jump(header, &vec![zero; 1 + count]);
    let parameters = builder.enter(header, 1 + count);
    for (position, case) in builder.fork(parameters[0], cases).into_iter().enumerate() {
        builder.enter(case, 0);
        let (mut variables, changed) = (parameters.clone(), 1 + position % count);
        variables[changed] = builder.call(&[variables[1 + position * SCATTER % count]])[0];
        let arms = builder.fork(variables[changed], 2);
        builder.enter(arms[0], 0);
        builder.jump(exit, &variables);
        builder.enter(arms[1], 0);
        variables[0] = builder.call(&variables[..1])[0];
        builder.jump(header, &variables);
    }
    let results = builder.enter(exit, 1 + count);
    builder.finish(results[0], &results[1..])
}
