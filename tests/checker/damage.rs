//! Changes a right allocation at random, in the ways that a bug in an allocator might.

use regalloc2::{Allocation, Edit, Output, PReg, ProgPoint, SpillSlot};
use tessera_testkit::Dice;

/// One change or two. Each edit's entry in `tags`, such as its class, follows it.
pub fn damage<T: Copy>(original: &Output, tags: &mut Vec<T>, dice: &mut Dice) -> Output {
    let mut mutant = original.clone();
    while is_same(&mutant, original) {
        for _ in 0..dice.pick(&[1, 1, 1, 1, 2]) {
            match dice.below(10) {
                0..5 => damage_edits(&mut mutant.edits, tags, dice),
                5..7 => damage_operand(&mut mutant, dice),
                _ => rename(&mut mutant, dice),
            }
        }
    }
    mutant
}

fn is_same(one: &Output, other: &Output) -> bool {
    let parts = |&(point, Edit::Move { from, to }): &(ProgPoint, Edit)| (point, from, to);
    one.allocs == other.allocs && one.edits.iter().map(parts).eq(other.edits.iter().map(parts))
}

fn index_in<T>(items: &[T], dice: &mut Dice) -> Option<usize> {
    (!items.is_empty()).then(|| dice.below(items.len()))
}

/// Drops an edit, exchanges two, changes an end of one, or moves or copies one to a point nearby.
fn damage_edits<T: Copy>(edits: &mut Vec<(ProgPoint, Edit)>, tags: &mut Vec<T>, dice: &mut Dice) {
    let Some(index) = index_in(edits, dice) else { return };
    let ((point, Edit::Move { from, to }), tag) = (edits[index].clone(), tags[index]);
    match dice.below(6) {
        0 => _ = (edits.remove(index), tags.remove(index)),
        1 if index > 0 => {
            edits[index].1 = std::mem::replace(&mut edits[index - 1].1, Edit::Move { from, to });
            tags.swap(index - 1, index);
        }
        2 => edits[index].1 = Edit::Move { from: near(from, dice), to },
        3 => edits[index].1 = Edit::Move { from, to: near(to, dice) },
        _ => {
            if dice.chance(60) {
                _ = (edits.remove(index), tags.remove(index));
            }
            let point = (point.to_index() + dice.below(17) as u32).saturating_sub(8);
            let index = edits.partition_point(|edit| edit.0.to_index() < point);
            edits.insert(index, (ProgPoint::from_index(point), Edit::Move { from, to }));
            tags.insert(index, tag);
        }
    }
}

/// Moves an operand, often onto another of the same instruction.
fn damage_operand(output: &mut Output, dice: &mut Dice) {
    let Some(index) = index_in(&output.allocs, dice) else { return };
    let neighbour = output.allocs.get((index + dice.below(7)).wrapping_sub(3)).copied();
    output.allocs[index] =
        neighbour.filter(|_| dice.chance(50)).unwrap_or_else(|| near(output.allocs[index], dice));
}

/// Puts one place for another over a run of instructions, or exchanges the two there. Each value
/// that lives within the run stays consistent, so a fault often shows only far away, or not at all.
fn rename(output: &mut Output, dice: &mut Dice) {
    let Some(inst) = index_in(&output.inst_alloc_offsets, dice) else { return };
    let reach = dice.pick(&[1, 2, 4, 8, 30, 1000, 1 << 20]);
    let run = inst.saturating_sub(dice.below(reach))..inst + 1 + dice.below(reach);
    let offset = |inst| output.inst_alloc_offsets.get(inst).map(|&offset| offset as usize);
    let [first, end] = [run.start, run.end].map(|inst| offset(inst).unwrap_or(output.allocs.len()));
    let edits = output.edits.iter_mut().filter(|edit| run.contains(&edit.0.inst().index()));
    let ends = edits.flat_map(|(_, Edit::Move { from, to })| [from, to]);
    let places: Vec<_> = output.allocs[first..end].iter_mut().chain(ends).collect();
    let Some(index) = index_in(&places, dice) else { return };
    let (old, new, is_exchange) = (*places[index], near(*places[index], dice), dice.chance(40));
    for place in places {
        if *place == old {
            *place = new;
        } else if *place == new && is_exchange {
            *place = old;
        }
    }
}

/// Another place, most often of the same kind and class.
fn near(place: Allocation, dice: &mut Dice) -> Allocation {
    let index = place.index() ^ dice.pick(&[1, 1, 2, 2, 3, 4, 5, 7, 8, 16]);
    match (place.is_reg(), dice.below(20)) {
        (true, 0) => Allocation::reg(PReg::from_index((place.index() + 64) % 192)),
        (true, 2..) | (false, 0) => Allocation::reg(PReg::from_index(index % 192)),
        _ => Allocation::stack(SpillSlot::new(index)),
    }
}

/// Breaks the form of the output, which only a verifier can then be asked to look at.
pub fn malform(output: &mut Output, dice: &mut Dice) {
    let shifted = |point: ProgPoint, dice: &mut Dice| {
        ProgPoint::from_index((point.to_index() + dice.below(9) as u32).saturating_sub(4))
    };
    let (operand, edit) = (index_in(&output.allocs, dice), index_in(&output.edits, dice));
    let location = index_in(&output.debug_locations, dice);
    let location = location.map(|index| &mut output.debug_locations[index]);
    match (dice.below(9), operand, edit, location) {
        (0, Some(index), _, _) => output.allocs[index] = Allocation::none(),
        (1, ..) => output.allocs.push(Allocation::none()),
        (2, ..) => *output.inst_alloc_offsets.last_mut().unwrap() += 1,
        (3, _, Some(index), _) => output.edits[index].0 = shifted(output.edits[index].0, dice),
        (4, _, _, Some((_, _, _, place))) => *place = Allocation::none(),
        (5, _, _, Some((_, _, _, place))) => *place = near(*place, dice),
        (6, _, _, Some((_, from, _, _))) => *from = shifted(*from, dice),
        (7, _, _, Some((_, _, to, _))) => *to = shifted(*to, dice),
        _ => output.num_spillslots = output.num_spillslots.saturating_sub(1),
    }
}
