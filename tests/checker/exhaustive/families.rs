//! Enumerates tiny functions, each with every allocation.

use super::function::{Access, Constraint, PLACES, SLOT, Statement, Tiny, TinyBlock};

/// Makes a function take each of its sequences of choices in turn, like an odometer.
#[derive(Default)]
pub struct Choices {
    /// Each choice, and how many there were to choose from.
    made: Vec<(usize, usize)>,
    next: usize,
}

impl Choices {
    fn below(&mut self, count: usize) -> usize {
        if self.next == self.made.len() {
            self.made.push((0, count));
        }
        self.next += 1;
        self.made[self.next - 1].0
    }

    fn flag(&mut self) -> bool {
        self.below(2) == 1
    }

    /// Moves on to the next sequence, if there is one.
    pub fn advance(&mut self) -> bool {
        self.next = 0;
        while let Some((choice, count)) = self.made.pop() {
            if choice + 1 < count {
                self.made.push((choice + 1, count));
                return true;
            }
        }
        false
    }
}

fn def(value: usize, place: usize) -> Access {
    Access { value, place, is_def: true, is_late: true, constraint: Constraint::Any }
}

fn read(value: usize, place: usize) -> Access {
    Access { value, place, is_def: false, is_late: false, constraint: Constraint::Any }
}

fn plain(operands: &[Access]) -> Statement {
    Statement::Instruction(operands.to_vec(), Vec::new())
}

/// Value 0 is in a register and the slot, and value 1 in the other register. Then comes any
/// instruction of up to `most` operands, and then at most one read of any value from any place.
pub fn instruction(choices: &mut Choices, most: usize) -> Option<Tiny> {
    let (count, mut values) = (choices.below(most + 1), 2);
    let mut operands = Vec::new();
    for _ in 0..count {
        let (is_def, is_late, place) = (choices.flag(), choices.flag(), choices.below(PLACES));
        let constraint = match choices.below(if is_def { 2 + count } else { 2 }) {
            0 => Constraint::Any,
            1 => Constraint::Fixed,
            input => Constraint::Tied(input - 2),
        };
        let value = if is_def { values } else { choices.below(2) };
        values += usize::from(is_def);
        operands.push(Access { value, place, is_def, is_late, constraint });
    }
    let is_tied_to_def = |access: &Access| matches!(access.constraint, Constraint::Tied(input) if operands[input].is_def);
    if operands.iter().any(is_tied_to_def) {
        return None;
    }
    let clobbers = [0, 2].into_iter().filter(|_| choices.flag()).collect();
    let mut statements = vec![
        plain(&[def(0, 0), def(1, 2)]),
        Statement::Move { from: 0, to: SLOT },
        Statement::Instruction(operands, clobbers),
    ];
    if choices.flag() {
        statements.push(plain(&[read(choices.below(values), choices.below(PLACES))]));
    }
    Some(Tiny(vec![TinyBlock { statements, ..TinyBlock::default() }]))
}

/// The most of each thing in a function.
#[derive(Clone, Copy, Debug)]
pub struct Size {
    pub blocks: usize,
    pub parameters: usize,
    /// Defs, uses and moves, besides the first def.
    pub statements: usize,
    pub places: usize,
}

/// Any graph whose blocks are all reachable and have up to two successors, other than the entry.
/// The entry first defines value 0 in a register. Any use and any argument may name any value.
pub fn graph(choices: &mut Choices, size: Size) -> Option<Tiny> {
    let mut blocks = skeleton(choices, size.blocks)?;
    let (count, mut values, mut block) = (blocks.len(), 1, 1);
    for _ in 0..if count > 1 { choices.below(size.parameters + 1) } else { 0 } {
        block += choices.below(count - block);
        blocks[block].parameters.push(values);
        values += 1;
    }
    // The defs must be known before any use chooses its value.
    let kinds: Vec<_> = (0..choices.below(size.statements + 1)).map(|_| choices.below(3)).collect();
    let all = values + kinds.iter().filter(|&&kind| kind == 0).count();
    blocks[0].statements.push(plain(&[def(0, 0)]));
    block = 0;
    for kind in kinds {
        block += choices.below(count - block);
        let place = choices.below(size.places);
        blocks[block].statements.push(match kind {
            0 => plain(&[def(values, place)]),
            1 => plain(&[read(choices.below(all), place)]),
            _ => Statement::Move {
                from: place,
                to: (place + 1 + choices.below(size.places - 1)) % size.places,
            },
        });
        values += usize::from(kind == 0);
    }
    let arities: Vec<_> = blocks.iter().map(|block| block.parameters.len()).collect();
    for (target, arguments) in blocks.iter_mut().flat_map(|block| &mut block.edges) {
        arguments.extend((0..arities[*target]).map(|_| choices.below(all)));
    }
    Some(Tiny(blocks))
}

/// Blocks with only their edges. Each has an edge from an earlier one, so all are reachable.
fn skeleton(choices: &mut Choices, most: usize) -> Option<Vec<TinyBlock>> {
    let count = 1 + choices.below(most);
    let mut blocks = vec![TinyBlock::default(); count];
    for block in blocks.iter_mut().filter(|_| count > 1) {
        let mut target = 1;
        for _ in 0..choices.below(3) {
            target += choices.below(count - target);
            block.edges.push((target, Vec::new()));
        }
    }
    let is_reached = |target: usize| {
        blocks[..target].iter().flat_map(|block| &block.edges).any(|edge| edge.0 == target)
    };
    (1..count).all(is_reached).then_some(blocks)
}
