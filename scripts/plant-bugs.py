#!/usr/bin/env python3
"""Plant bugs in the allocators, and see that each is noticed and does no harm.

With any one bug, no wrong allocation may get out, and the other allocator must rescue every
function that it supports. A bug that causes no fault must fail the tests instead.

The bugs are in planted-bugs.toml. All go into one copy of the sources under target/, which is built
once and without Cranelift. The variable TESSERA_PLANTED_BUG then switches one of them on.
"""

import argparse
import difflib
import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path

from common import ROOT, Failure, markdown_table, run_main

COPY = ROOT / "target" / "planted"
LIST = ROOT / "scripts" / "planted-bugs.toml"
COPIED = ("src", "banks", "tests", "crates/testkit")
MANIFEST = '[workspace]\nmembers = ["crates/testkit"]\n'
# Without assertions an allocator cannot give itself away: the wrong code must be seen.
CARGO = ("cargo", "--config", "profile.dev.package.tessera-regalloc.debug-assertions=false")
PATIENCE_SECONDS = 1800
# What the example `escapes` counts, and explains.
COUNTS = ("problems", "faults", "lost", "unsupported", "escaped")
SWITCH = """
/// Whether `TESSERA_PLANTED_BUG` names this bug.
fn is_planted(name: &str) -> bool {
    extern crate std;
    static CHOSEN: std::sync::OnceLock<alloc::string::String> = std::sync::OnceLock::new();
    CHOSEN.get_or_init(|| std::env::var("TESSERA_PLANTED_BUG").unwrap_or_default()) == name
}
"""


@dataclass(frozen=True)
class Bug:
    """An entry of the list, whose opening comment explains the fields."""

    name: str
    allocator: str
    effect: str
    path: str
    right: str
    wrong: str

    def pattern(self) -> re.Pattern[str]:
        """Matches the right code, however it is broken into lines."""
        return re.compile(r"\s*".join(map(re.escape, re.findall(r"\w+|\S", self.right))))

    def switched(self) -> str:
        """The code that takes the place of the right code."""
        both = f'if crate::is_planted("{self.name}") {{ {self.wrong} }} else {{ {self.right} }}'
        return f"{both};" if self.right.endswith(";") else f"({both})"


def read_bugs() -> list[Bug]:
    try:
        return [Bug(name, **fields) for name, fields in tomllib.loads(LIST.read_text()).items()]
    except (tomllib.TOMLDecodeError, TypeError) as error:
        raise Failure(f"{LIST}: {error}") from None


def plant(bugs: list[Bug]) -> dict[Path, str]:
    """The sources with the bugs in them, by their paths below the root."""
    files = sorted((ROOT / "src").rglob("*.rs"))
    sources = {file.relative_to(ROOT): file.read_text() for file in files}
    misfits = []
    for bug in bugs:
        searched = (path for path in sources if path.is_relative_to(bug.path))
        found = [(path, at) for path in searched for at in bug.pattern().finditer(sources[path])]
        if len(found) != 1:
            misfits.append(f"{bug.name}: {bug.path} has `{bug.right}` {len(found)} times")
            continue
        path, at = found[0]
        sources[path] = at.string[: at.start()] + bug.switched() + at.string[at.end() :]
    if misfits:
        raise Failure("\n  ".join([f"{LIST.name} no longer fits the sources:", *misfits]))
    sources[Path("src/lib.rs")] += SWITCH
    return sources


def print_patch(sources: dict[Path, str]) -> None:
    for path, text in sources.items():
        old, new = (ROOT / path).read_text().splitlines(True), text.splitlines(True)
        print(*difflib.unified_diff(old, new, f"a/{path}", f"b/{path}"), sep="", end="")


def write_copy(sources: dict[Path, str]) -> None:
    """Make a workspace of the allocator and its tests alone."""
    for folder in COPIED:
        shutil.rmtree(COPY / folder, ignore_errors=True)
        shutil.copytree(ROOT / folder, COPY / folder, copy_function=shutil.copy)
    for file in (ROOT / "Cargo.lock", ROOT / "README.md", *ROOT.glob("*.rs")):
        shutil.copy(file, COPY)
    manifest = re.sub(r"\[workspace\]\n(.+\n)*", MANIFEST, (ROOT / "Cargo.toml").read_text())
    (COPY / "Cargo.toml").write_text(re.sub(r"(\[patch\..*|\[\[bench\]\])\n(.+\n)*", "", manifest))
    for path, text in sources.items():
        (COPY / path).write_text(text)


def cargo(words: list[str], allocator: str, bug: str) -> "subprocess.CompletedProcess[str]":
    """Run Cargo on the copy, with one bug switched on."""
    settings = {"TESSERA_RANDOM_ALLOCATOR": allocator, "TESSERA_PLANTED_BUG": bug}
    try:
        return subprocess.run(
            [*CARGO, *words],
            cwd=COPY,
            env={**os.environ, **settings, "CARGO_TARGET_DIR": "target"},
            capture_output=True,
            text=True,
            timeout=PATIENCE_SECONDS,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise Failure(f"{bug or allocator}: no end after {PATIENCE_SECONDS} seconds") from None


def allocate(allocator: str, bug: str) -> dict[str, int]:
    """Allocate problems as a user does, and return the counts of the example `escapes`."""
    result = cargo(["run", "-p", "tessera-testkit", "--example=escapes", allocator], allocator, bug)
    if result.returncode != 0:
        raise Failure(f"{bug or allocator}: `escapes` failed\n{result.stderr[-4000:]}")
    counts: dict[str, int] = json.loads(result.stdout)
    return counts


def failing_tests(allocator: str, bug: str) -> list[str]:
    """Run the random tests and those of quality, and name those that fail."""
    result = cargo(["test", "--no-fail-fast", "--test=random", "--test=quality"], allocator, bug)
    if "test result:" not in result.stdout:
        raise Failure(f"the tests did not run\n{result.stderr[-4000:]}")
    return re.findall(r"^test (\S+) \.\.\. FAILED", result.stdout, re.MULTILINE)


def try_bug(bug: Bug) -> tuple[list[str], str | None]:
    """A row of the table, and the complaint if there is one."""
    print(f"trying {bug.name}", file=sys.stderr, flush=True)
    counts = allocate(bug.allocator, bug.name)
    failed = set() if counts["faults"] else set(failing_tests(bug.allocator, bug.name))
    if failed:
        failed -= set(failing_tests(bug.allocator, ""))
    complaint = None
    if counts["escaped"]:
        complaint = f"{bug.name}: {counts['escaped']} wrong allocations got out"
    elif counts["lost"]:
        complaint = f"{bug.name}: {counts['lost']} functions were not rescued"
    elif not counts["faults"] and not failed:
        complaint = f"{bug.name}: nothing notices it"
    numbers = [*(counts[name] for name in COUNTS), len(failed)]
    return [f"{bug.name}: {bug.effect}", bug.allocator, *map(str, numbers)], complaint


def try_bugs(bugs: list[Bug]) -> None:
    for allocator in sorted({bug.allocator for bug in bugs}):
        counts = allocate(allocator, "")
        if any(counts[name] for name in COUNTS if name != "problems"):
            raise Failure(f"`{allocator}` fails without any planted bug: {counts}")
    rows, complaints = zip(*map(try_bug, bugs), strict=True)
    headings = ["bug", "in", *COUNTS, "failed tests"]
    print(markdown_table(headings, rows))
    if any(complaints):
        raise Failure("\n  ".join(["some bugs are not dealt with:", *filter(None, complaints)]))


def main() -> None:
    """Try the bugs that the command line names, or all."""
    bugs = read_bugs()
    names = [bug.name for bug in bugs]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="BUG", help=", ".join(names))
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--check", "--stale", action="store_true", help="only see that each fits")
    mode.add_argument("--patch", action="store_true", help="only print them, for `git apply`")
    arguments = parser.parse_args()
    if unknown := sorted(set(arguments.names) - set(names)):
        raise Failure(f"there is no bug {unknown[0]}; the bugs are {', '.join(names)}")
    bugs = [bug for bug in bugs if bug.name in (arguments.names or names)]
    sources = plant(bugs)
    if arguments.patch:
        print_patch(sources)
    elif not arguments.check:
        write_copy(sources)
        try_bugs(bugs)


if __name__ == "__main__":
    run_main(main)
