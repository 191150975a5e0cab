//! Every operation does to a set what it does to a `BTreeSet` of pairs, and leaves all others alone.

use super::*;
use alloc::collections::BTreeSet;
use alloc::vec;
use tessera_testkit::Dice;

type Model = BTreeSet<(Place, Token)>;

/// What `find` and `get` say that a set holds.
fn contents(sets: &Sets, set: Set) -> Model {
    let mut model = Model::new();
    sets.find(set, Place::MAX, |place| {
        model.extend(sets.members(&sets.get(set, place)).iter().map(|&token| (place, token)));
        false
    });
    model
}

/// Makes one change to the draft and to its model.
fn change(sets: &mut Sets, model: &mut Model, places: &[Place], dice: &mut Dice) {
    let (place, token) = (dice.pick(places), dice.pick(&[1, 2, 3, 4, TOKEN_LIMIT - 1]));
    assert_eq!(sets.contains(sets.draft(), place, token), model.contains(&(place, token)));
    match dice.below(4) {
        0 | 1 => {
            sets.add(place, token);
            model.insert((place, token));
        }
        2 => {
            sets.remove(place, token);
            model.remove(&(place, token));
        }
        _ => {
            let (target, tokens) = (dice.pick(places), sets.replace(place, NOTHING));
            let moved: Vec<_> =
                model.extract_if(.., |pair| pair.0 == place).map(|pair| pair.1).collect();
            assert_eq!(sets.members(&tokens), moved);
            if tokens != NOTHING {
                sets.add(target, tokens);
            }
            model.extend(moved.iter().map(|&token| (target, token)));
        }
    }
}

/// One `Sets` serves tries of every height in turn, and its cache of unions is as small as can be.
#[test]
fn sets_follow_their_model() {
    let mut sets = Sets::default();
    for seed in 0..100 {
        let mut dice = Dice::from_seed(seed);
        let end = dice.pick(&[192, 255, 256, 257, 300, 4096, 4097, 70_000]);
        let mut places = vec![0, 15, 16, end - 1];
        places.extend((0..dice.pick(&[2, 10, 60])).map(|_| dice.below(end as usize) as Place));
        sets.reset(end, 1);
        sets.unions.truncate(2);
        let mut all = vec![(EMPTY, Model::new())];
        for _ in 0..200 {
            let [(left, mut model), (right, other)] =
                [(); 2].map(|()| all[dice.below(all.len())].clone());
            let set = if dice.chance(40) {
                let union = sets.union(left, right);
                // The proof ends because of this: to add a set again makes no new one.
                assert_eq!([left, right].map(|set| sets.union(union, set)), [union; 2]);
                model.extend(other);
                union
            } else {
                sets.open(left);
                (0..dice.below(12)).for_each(|_| change(&mut sets, &mut model, &places, &mut dice));
                sets.close()
            };
            all.push((set, model));
        }
        for (set, model) in &all {
            assert_eq!(contents(&sets, *set), *model, "seed {seed}");
            let (limit, is_even) = (dice.pick(&places), |place: Place| place.is_multiple_of(2));
            let first =
                model.iter().map(|pair| pair.0).find(|&place| place < limit && is_even(place));
            assert_eq!(sets.find(*set, limit, is_even), first, "seed {seed}");
        }
    }
}

#[test]
fn a_closed_set_outlasts_changes_to_the_draft() {
    let mut sets = Sets::default();
    sets.reset(5000, 1);
    sets.open(EMPTY);
    [3, 4000].into_iter().for_each(|place| sets.add(place, 7));
    let closed = sets.close();
    [3, 4000].into_iter().for_each(|place| sets.remove(place, 7));
    assert_eq!(contents(&sets, closed), Model::from([(3, 7), (4000, 7)]));
    assert_eq!(contents(&sets, sets.draft()), Model::new());
}

#[test]
fn a_change_copies_one_path_however_large_the_set() {
    let mut sets = Sets::default();
    sets.reset(1 << 16, 1);
    sets.open(EMPTY);
    (0..1 << 16).for_each(|place| sets.add(place, 1));
    let (full, before) = (sets.close(), sets.node_count());
    sets.replace(40_000, NOTHING);
    let smaller = sets.close();
    assert_eq!(sets.union(full, smaller), full);
    assert_eq!(sets.node_count() - before, sets.height as usize + 1);
}
