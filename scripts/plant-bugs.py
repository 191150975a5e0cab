#!/usr/bin/env python3
"""Plant a bug in each phase of the allocator, one at a time, and see that the tests notice.

It works on a copy of the sources under target/, and rebuilds the allocator once for each bug.
"""

import argparse
import os
import re
import shutil
import subprocess
from dataclasses import dataclass

from common import ROOT, Failure, run_main

COPY = ROOT / "target" / "planted"
MANIFEST = '[workspace]\nmembers = ["crates/testkit"]'


@dataclass(frozen=True)
class Bug:
    """A wrong piece of source, and the right one that it replaces."""

    name: str
    effect: str
    path: str
    right: str
    wrong: str


BUGS = [
    Bug(
        "problem",
        "inputs beside a tied one are not kept to the end",
        "src/pipeline/problem/constraints.rs",
        "operand.role = Role::LateUse;",
        "operand.role = Role::EarlyUse;",
    ),
    Bug(
        "analysis",
        "values that are live together may share a slot",
        "src/pipeline/analysis/groups.rs",
        "if one.end <= other.start {",
        "if one.start <= other.start {",
    ),
    Bug(
        "budget",
        "a value that liveness forgets in a huge function is not stored",
        "src/pipeline/spill/walk.rs",
        "let is_far = input.analysis.liveness.is_far(def.value);",
        "let is_far = false;",
    ),
    Bug(
        "spill",
        "a value read from its slot is not stored first",
        "src/pipeline/spill/walk.rs",
        "residence.stays[occupant.stay].needs_slot = true;",
        "",
    ),
    Bug(
        "puzzle",
        "an early def does not hold its register early",
        "src/pipeline/pieces/mod.rs",
        "early: operand.role != Role::LateDef,",
        "early: !operand.is_def(),",
    ),
    Bug(
        "merge",
        "nothing is merged across an edge",
        "src/pipeline/merge/mod.rs",
        "self.join(link.from, link.to);",
        "",
    ),
    Bug(
        "assign",
        "a result may take the register of a late use",
        "src/pipeline/assign/follow.rs",
        "let mut taken = claims.late | (",
        "let mut taken = (",
    ),
    Bug(
        "patch",
        "a cycle of moves may be broken through a register in use",
        "src/pipeline/patch/sequence.rs",
        "setting.kept | self.unread | self.written",
        "self.unread | self.written",
    ),
    Bug(
        "debug",
        "a location lasts over the moves before a jump",
        "src/pipeline/patch/debug.rs",
        "if joins { block.insts.last() }",
        "if joins { block.insts.end }",
    ),
]


def planted(bug: Bug) -> str:
    """The source of the bug's file, with the bug in it."""
    source = (ROOT / bug.path).read_text()
    if source.count(bug.right) != 1:
        raise Failure(f"bug {bug.name}: {bug.path} should have `{bug.right}` exactly once")
    return source.replace(bug.right, bug.wrong)


def copy_sources() -> None:
    """Make a workspace of the allocator and its tests alone, which needs no Cranelift."""
    for folder in ("src", "banks", "tests", "crates/testkit"):
        shutil.rmtree(COPY / folder, ignore_errors=True)
        shutil.copytree(ROOT / folder, COPY / folder, copy_function=shutil.copy)
    for name in ("Cargo.lock", "README.md"):
        shutil.copy(ROOT / name, COPY)
    manifest = re.sub(r"\[workspace\]\n(.+\n)*", MANIFEST + "\n", (ROOT / "Cargo.toml").read_text())
    manifest = re.sub(r"(\[patch\..*|\[\[bench\]\])\n(.+\n)*", "", manifest)
    (COPY / "Cargo.toml").write_text(manifest)


def failing_tests() -> list[str]:
    """Run the random tests and those of quality on the copy, and name those that fail."""
    # Without assertions the allocator cannot give itself away: the tests must see the wrong code.
    options = ["--config", "profile.dev.package.tessera-regalloc.debug-assertions=false"]
    result = subprocess.run(
        ["cargo", "test", *options, "--no-fail-fast", "--test=random", "--test=quality"],
        cwd=COPY,
        env={**os.environ, "TESSERA_RANDOM_ALLOCATOR": "default", "CARGO_TARGET_DIR": "target"},
        capture_output=True,
        text=True,
        check=False,
    )
    if "test result:" not in result.stdout:
        raise Failure(f"the tests did not run\n{result.stderr}")
    return re.findall(r"^test (\S+) \.\.\. FAILED", result.stdout, re.MULTILINE)


def is_noticed(bug: Bug) -> bool:
    """Plant one bug, report what notices it, and take it out again."""
    (COPY / bug.path).write_text(planted(bug))
    failed = failing_tests()
    shutil.copy(ROOT / bug.path, COPY / bug.path)
    verdict = f"noticed by {len(failed)}" if failed else "NOT NOTICED"
    print(f"{bug.name:9} {bug.effect}: {verdict}", flush=True)
    return bool(failed)


def main() -> None:
    """Plant the bugs that the command line names, or all."""
    parser = argparse.ArgumentParser(description=__doc__)
    names = [bug.name for bug in BUGS]
    parser.add_argument("names", nargs="*", metavar="BUG", help=", ".join(names))
    chosen = parser.parse_args().names or names
    if unknown := sorted(set(chosen) - set(names)):
        raise Failure(f"there is no bug {unknown[0]}; the bugs are {', '.join(names)}")
    bugs = [bug for bug in BUGS if bug.name in chosen]
    for bug in bugs:
        planted(bug)
    copy_sources()
    if failed := failing_tests():
        raise Failure(f"tests fail without any planted bug: {', '.join(failed)}")
    if missed := [bug.name for bug in bugs if not is_noticed(bug)]:
        raise Failure(f"the tests do not notice: {', '.join(missed)}")


if __name__ == "__main__":
    run_main(main)
