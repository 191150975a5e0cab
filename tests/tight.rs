//! One instruction that leaves no room to spare: it is allocated exactly if it can be.

use tessera_regalloc::record::Listing;
use tessera_testkit::{Dice, Pipeline, both_checkers, pipelines, seeds};

#[derive(Clone, Copy, PartialEq)]
enum Place {
    Anywhere,
    Below(usize),
    In(usize),
    /// With the operand at this position.
    Reuse(usize),
}

#[derive(Clone, Copy)]
struct Operand {
    /// What it reads, if it is no definition.
    value: Option<usize>,
    /// A late use or an early definition.
    is_long: bool,
    place: Place,
}

/// Its uses come first.
struct Instruction {
    registers: usize,
    operands: Vec<Operand>,
    clobbers: Vec<usize>,
}

impl Instruction {
    fn listing(&self) -> Listing {
        let defs = self.operands.iter().filter(|operand| operand.value.is_none()).count();
        let (mut results, mut inputs, mut body) = (Vec::new(), Vec::new(), String::new());
        for (position, operand) in self.operands.iter().enumerate() {
            let place = match operand.place {
                Place::Anywhere => String::new(),
                Place::Below(limit) => format!(" below {limit}"),
                Place::In(register) => format!(" in r{register}"),
                Place::Reuse(input) => format!(" reuse {}", defs + input),
            };
            let [early, late] =
                [" early", " late"].map(|word| if operand.is_long { word } else { "" });
            match operand.value {
                Some(value) => inputs.push(format!("a{value}{late}{place}")),
                None => results.push(format!("d{position}:int{early}{place}")),
            }
        }
        let values = self.operands.iter().filter_map(|operand| operand.value).max().unwrap_or(0);
        (0..=values).for_each(|value| body += &format!("a{value}:int = op\n"));
        body += &format!(
            "{} {} op {}",
            results.join(", "),
            ["=", ""][usize::from(defs == 0)],
            inputs.join(", ")
        );
        body += if self.clobbers.is_empty() { "" } else { " clobbers" };
        self.clobbers.iter().for_each(|register| body += &format!(" r{register}"));
        // The first value outlives the instruction.
        body += "\nreturn a0";
        (0..=values).for_each(|n| body += &format!("\nlabel {n} a{n} from {n} to {}", values + 3));
        listing(self.registers, &body)
    }

    fn is_reused(&self, input: usize) -> bool {
        self.operands.iter().any(|operand| operand.place == Place::Reuse(input))
    }

    /// All values but the first reused one are read late, unless fixed where a result must go.
    fn is_delayed(&self, position: usize) -> bool {
        let Operand { value, place, .. } = self.operands[position];
        let first = self.operands.iter().find_map(|operand| match operand.place {
            Place::Reuse(input) => self.operands[input].value,
            _ => None,
        });
        let is_overwritten = |register| {
            self.clobbers.contains(&register)
                || self.operands.iter().enumerate().any(|(other, operand)| {
                    operand.place == place && (operand.value.is_none() || self.is_reused(other))
                })
        };
        !self.is_reused(position)
            && first.is_some_and(|first| Some(first) != value)
            && !matches!(place, Place::In(register) if is_overwritten(register))
    }

    /// Whether the operands so far can have these registers.
    fn admits(&self, chosen: &[usize]) -> bool {
        let mut rows = [vec![None; self.registers], vec![None; self.registers]];
        self.clobbers.iter().for_each(|&register| rows[1][register] = Some(usize::MAX));
        chosen.iter().zip(&self.operands).enumerate().all(|(position, (&register, operand))| {
            let (owner, holds) = match operand.value {
                Some(value) => (value, [true, operand.is_long || self.is_delayed(position)]),
                None => (1000 + position, [operand.is_long, true]),
            };
            let is_placed = match operand.place {
                Place::Anywhere => true,
                Place::Below(limit) => register < limit,
                Place::In(fixed) => register == fixed,
                Place::Reuse(input) => register == chosen[input],
            };
            let mut claims = |row: usize| *rows[row][register].get_or_insert(owner) == owner;
            is_placed && (0..2).all(|row| !holds[row] || claims(row))
        })
    }

    /// By exhaustive search.
    fn can_follow(&self, chosen: &[usize]) -> bool {
        let extend = |register| self.can_follow(&[chosen, &[register]].concat());
        self.admits(chosen)
            && (chosen.len() == self.operands.len() || (0..self.registers).any(extend))
    }
}

fn listing(registers: usize, body: &str) -> Listing {
    let bank = format!("file int \n class int: r0..r{}", registers - 1);
    let text = format!("tessera problem 1\n{bank}\nblock b:\n{body}");
    Listing::parse(&text, None).unwrap_or_else(|error| panic!("{error}\n{text}"))
}

/// A few operands under any constraints, on a few registers.
fn small(dice: &mut Dice) -> Instruction {
    let (registers, values, uses) = (2 + dice.below(3), 1 + dice.below(3), 1 + dice.below(5));
    let mut operands: Vec<Operand> = Vec::new();
    for position in 0..uses + dice.below(4) {
        let (limit, fixed) = (Place::Below(dice.pick(&[1, 2])), Place::In(dice.below(registers)));
        let place = dice.pick(&[Place::Anywhere, Place::Anywhere, limit, fixed]);
        let value = (position < uses).then(|| dice.below(values));
        let input = dice.below(uses);
        let is_taken = operands.iter().any(|operand| operand.place == Place::Reuse(input));
        let may_tie = position >= uses && !operands[input].is_long && !is_taken;
        operands.push(match may_tie && dice.chance(50) {
            true => Operand { value, is_long: false, place: Place::Reuse(input) },
            false => Operand { value, is_long: dice.chance(30), place },
        });
    }
    Instruction {
        registers,
        operands,
        clobbers: (0..registers).filter(|_| dice.chance(8)).collect(),
    }
}

/// Every register is taken in both halves, mostly under limits, and values are read from several.
fn full(dice: &mut Dice) -> Instruction {
    let registers = dice.pick(&[8, 14, 16, 32]);
    let (values, mut operands) = (registers / 2 + dice.below(registers), Vec::new());
    for register in 0..registers {
        let value = Some(dice.below(values));
        let halves: &[_] = match dice.below(10) {
            0 => &[(None, true)],
            1..=3 => &[(value, true)],
            4..=5 => &[(value, true), (value, false)],
            _ => &[(value, false), (None, false)],
        };
        for &(value, is_long) in halves {
            let limit = Place::Below((register + 1).next_power_of_two());
            let places =
                [limit, limit, limit, limit, Place::Anywhere, Place::Anywhere, Place::In(register)];
            operands.push(Operand { value, is_long, place: dice.pick(&places) });
        }
    }
    operands.sort_by_key(|operand| operand.value.is_none());
    Instruction { registers, operands, clobbers: Vec::new() }
}

#[test]
fn a_small_instruction_is_allocated_exactly_if_exhaustive_search_can() {
    for (index, mut pipeline) in pipelines().into_iter().enumerate() {
        let mut verdicts = [0; 2];
        for seed in seeds(if index == 0 { 10_000 } else { 500 }) {
            let instruction = small(&mut Dice::from_seed(seed));
            let (mut listing, is_possible) = (instruction.listing(), instruction.can_follow(&[]));
            let outcome = pipeline.allocate(&mut listing);
            let name = pipeline.name();
            assert_eq!(outcome.is_ok(), is_possible, "{name}, seed {seed}: {outcome:?}\n{listing}");
            assert_eq!(
                outcome.map_or(Ok(()), |()| both_checkers(&listing)),
                Ok(()),
                "{name}\n{listing}"
            );
            verdicts[usize::from(is_possible)] += 1;
        }
        assert!(verdicts[0] * 5 > verdicts[1] && verdicts[1] * 5 > verdicts[0], "{verdicts:?}");
    }
}

#[test]
fn a_full_board_under_limits_is_allocated() {
    let mut pipeline = Pipeline::new("default");
    for seed in seeds(300) {
        let mut listing = full(&mut Dice::from_seed(seed)).listing();
        assert_eq!(pipeline.solves(&mut listing), Ok(()), "seed {seed}\n{listing}");
    }
}

#[test]
fn a_tied_input_shares_the_register_that_its_value_is_fixed_to() {
    for mut pipeline in pipelines() {
        let body = "a:int, b:int = op \n d:int reuse 1 = op a, a in r1, b \n return d, a";
        assert_eq!(pipeline.solves(&mut listing(2, body)), Ok(()), "{}", pipeline.name());
    }
}

#[test]
fn a_withheld_register_goes_only_to_the_operand_that_names_it() {
    // Ion defines `b` in p2i.
    let body = "a:int in r1, b:int = op clobbers r0 \n return b in p2i";
    for mut pipeline in pipelines() {
        assert!(pipeline.allocate(&mut listing(2, body)).is_err(), "{}", pipeline.name());
        assert_eq!(pipeline.solves_what_ion_does(&mut listing(2, body)), Ok(()));
        assert_eq!(pipeline.solves(&mut listing(2, &body.replace("clobbers r0", ""))), Ok(()));
    }
}
