//! Shows which lines of a file change.

use std::fmt::Display;

/// `name`, then the lines that go, marked `-`, and those that come, marked `+`. A change in a
/// table has that table's heading above it. Equal texts give nothing.
pub fn describe(name: impl Display, old: &str, new: &str) -> String {
    let (mut text, mut heading) = (String::new(), None);
    for (mark, line) in align(&old.lines().collect::<Vec<_>>(), &new.lines().collect::<Vec<_>>()) {
        if line.starts_with('[') {
            heading = (mark == ' ').then_some(line);
        }
        if mark != ' ' && !line.is_empty() {
            text.extend(heading.take().map(|heading| format!("  {heading}\n")));
            text += &format!("{mark} {line}\n");
        }
    }
    if text.is_empty() { text } else { format!("{name}\n{text}\n") }
}

/// Both texts merged along a longest common subsequence, whose lines are marked with a space.
fn align<'a>(old: &[&'a str], new: &[&'a str]) -> Vec<(char, &'a str)> {
    // `common[i][j]` is the length of that subsequence for `old[i..]` and `new[j..]`.
    let mut common = vec![vec![0u32; new.len() + 1]; old.len() + 1];
    for i in (0..old.len()).rev() {
        for j in (0..new.len()).rev() {
            let skipping = common[i + 1][j].max(common[i][j + 1]);
            common[i][j] = if old[i] == new[j] { common[i + 1][j + 1] + 1 } else { skipping };
        }
    }
    let (mut lines, mut i, mut j) = (Vec::new(), 0, 0);
    while i < old.len() || j < new.len() {
        if old.get(i) == new.get(j) {
            lines.push((' ', old[i]));
            (i, j) = (i + 1, j + 1);
        } else if i < old.len() && common[i + 1][j] == common[i][j] {
            lines.push(('-', old[i]));
            i += 1;
        } else {
            lines.push(('+', new[j]));
            j += 1;
        }
    }
    lines
}
