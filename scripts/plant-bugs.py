#!/usr/bin/env python3
"""Plant a bug in each phase of the allocator, one at a time, and see that it is noticed.

The verifier must let no wrong allocation out. A bug that makes no wrong code must fail the tests.
The bugs are in planted-bugs.toml. It works on a copy of the sources under target/, and rebuilds
the allocator once for each bug.
"""

import argparse
import os
import re
import shutil
import subprocess
import tomllib
from dataclasses import dataclass

from common import ROOT, Failure, run_main

COPY = ROOT / "target" / "planted"
LIST = ROOT / "scripts" / "planted-bugs.toml"
MANIFEST = '[workspace]\nmembers = ["crates/testkit"]'


@dataclass(frozen=True)
class Bug:
    """A wrong piece of source, and the right one that it replaces."""

    name: str
    effect: str
    path: str
    right: str
    wrong: str


def read_bugs() -> list[Bug]:
    try:
        return [Bug(name, **fields) for name, fields in tomllib.loads(LIST.read_text()).items()]
    except (tomllib.TOMLDecodeError, TypeError) as error:
        raise Failure(f"{LIST}: {error}") from None


def staleness(bug: Bug) -> str | None:
    """Why the bug cannot be planted, if it cannot."""
    if not (ROOT / bug.path).is_file():
        return f"{bug.name}: there is no {bug.path}"
    count = (ROOT / bug.path).read_text().count(bug.right)
    return None if count == 1 else f"{bug.name}: {bug.path} has `{bug.right}` {count} times"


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


def cargo(*words: str) -> "subprocess.CompletedProcess[str]":
    """Run Cargo on the copy."""
    # Without assertions the allocator cannot give itself away: the wrong code must be seen.
    options = ["--config", "profile.dev.package.tessera-regalloc.debug-assertions=false"]
    return subprocess.run(
        ["cargo", *options, *words],
        cwd=COPY,
        env={**os.environ, "TESSERA_RANDOM_ALLOCATOR": "default", "CARGO_TARGET_DIR": "target"},
        capture_output=True,
        text=True,
        check=False,
    )


def verify() -> tuple[int, str]:
    """Allocate random problems as a user does. Return the count of faults, and all the counts."""
    result = cargo("run", "-p", "tessera-testkit", "--example", "escapes")
    caught = re.search(r"(\d+) caught", result.stdout)
    if result.returncode != 0 or not caught:
        raise Failure(f"{result.stderr[-4000:]}\n{result.stdout}")
    return int(caught[1]), result.stdout.strip()


def failing_tests() -> list[str]:
    """Run the random tests and those of quality, and name those that fail."""
    result = cargo("test", "--no-fail-fast", "--test=random", "--test=quality")
    if "test result:" not in result.stdout:
        raise Failure(f"the tests did not run\n{result.stderr}")
    return re.findall(r"^test (\S+) \.\.\. FAILED", result.stdout, re.MULTILINE)


def is_noticed(bug: Bug) -> bool:
    """Plant one bug, report what notices it, and take it out again."""
    print(f"{bug.name:9} {bug.effect}", flush=True)
    (COPY / bug.path).write_text((ROOT / bug.path).read_text().replace(bug.right, bug.wrong))
    caught, counts = verify()
    failed = [] if caught else failing_tests()
    shutil.copy(ROOT / bug.path, COPY / bug.path)
    print(f"{'':9} {counts}" + ("" if caught else f"; {len(failed)} tests fail"), flush=True)
    return bool(caught or failed)


def main() -> None:
    """Plant the bugs that the command line names, or all."""
    bugs = read_bugs()
    names = [bug.name for bug in bugs]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="BUG", help=", ".join(names))
    parser.add_argument("--stale", action="store_true", help="only see that each can be planted")
    arguments = parser.parse_args()
    if unknown := sorted(set(arguments.names) - set(names)):
        raise Failure(f"there is no bug {unknown[0]}; the bugs are {', '.join(names)}")
    bugs = [bug for bug in bugs if bug.name in (arguments.names or names)]
    if stale := [reason for bug in bugs if (reason := staleness(bug))]:
        raise Failure("\n  ".join([f"{LIST.name} no longer fits the sources:", *stale]))
    if arguments.stale:
        return
    copy_sources()
    caught, counts = verify()
    if failed := [counts] if caught else failing_tests():
        raise Failure(f"there are failures without any planted bug: {', '.join(failed)}")
    if missed := [bug.name for bug in bugs if not is_noticed(bug)]:
        raise Failure(f"nothing notices: {', '.join(missed)}")


if __name__ == "__main__":
    run_main(main)
