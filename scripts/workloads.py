"""Chooses workloads of the suite, brings their files up to date, and gives them to `tessera`."""

import argparse
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from common import CORPUS, Failure, run
from programs import INPUTS, Workload
from recipes import SOURCES, Workshop, fingerprint

BASELINE = "ion"

# How a platform interrupts its guests, and the options of `tessera` that compile those checks in.
MODES = {"plain": [], "epochs": ["--wasm=epoch-interruption"], "fuel": ["--wasm=fuel"]}


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--mode",
        action="append",
        choices=[*MODES, "all"],
        help="how guests are interrupted; repeatable (plain)",
    )
    add("--filter", default="", metavar="REGEX", help="only workloads whose names match")
    add("--corpus", type=Path, default=CORPUS, metavar="FOLDER", help="the corpus (corpus/)")
    add("--tessera", type=Path, metavar="FILE", help="the command (built from this checkout)")


def chosen_modes(names: Sequence[str] | None) -> list[str]:
    return list(MODES if "all" in (names or []) else dict.fromkeys(names or ["plain"]))


def select(workloads: Sequence[Workload], pattern: str) -> list[Workload]:
    try:
        selected = [workload for workload in workloads if re.search(pattern, workload.name)]
    except re.error as error:
        raise Failure(f"--filter `{pattern}`: {error}") from None
    if not selected:
        names = ", ".join(workload.name for workload in workloads)
        raise Failure(f"--filter `{pattern}` matches none of {names}")
    return selected


def with_progress(workloads: Sequence[Workload]) -> Iterator[Workload]:
    for number, workload in enumerate(workloads, 1):
        print(f"[{number}/{len(workloads)}] {workload.name}", file=sys.stderr)
        yield workload


def module_path(workshop: Workshop, workload: Workload) -> Path:
    return workshop.modules / f"{workload.module}.wasm"


def prepare(workshop: Workshop, workloads: Sequence[Workload]) -> None:
    """Fetch or build what the workloads need, unless it is up to date."""
    workshop.inputs.mkdir(parents=True, exist_ok=True)
    workshop.cache.mkdir(exist_ok=True)
    for workload in workloads:
        for name, (package, member) in INPUTS.items():
            if f"/data/{name}" in workload.arguments:
                replace(workshop.inputs / name, package.unpack(workshop.packages) / member)
        build(workshop, workload)


def replace(path: Path, source: Path) -> None:
    """Make `path` a copy of `source`, never a partial one."""
    if not path.is_file() or path.read_bytes() != source.read_bytes():
        shutil.copyfile(source, path.with_suffix(".partial")).replace(path)


def build(workshop: Workshop, workload: Workload) -> None:
    module, wanted = module_path(workshop, workload), fingerprint(workload.recipe)
    stamp = workshop.cache / f"{workload.module}.fingerprint"
    if module.is_file() and stamp.is_file() and stamp.read_text() == wanted:
        return
    print(f"making {module.name}", file=sys.stderr)
    with tempfile.TemporaryDirectory() as scratch:
        workload.recipe.make(workshop, Path(scratch, module.name))
        replace(module, Path(scratch, module.name))
    stamp.write_text(wanted)


def launch(command: Sequence[str | Path], workshop: Workshop, workload: Workload, mode: str) -> str:
    """Run a `tessera` command line on the workload, and return its standard output."""
    with tempfile.TemporaryDirectory() as output:
        folders = (f"{SOURCES}::/in", f"{workshop.inputs}::/data", f"{output}::/out")
        mounts = (f"--dir={folder}" for folder in folders)
        module = module_path(workshop, workload)
        return run(*command, *MODES[mode], module, *mounts, "--", *workload.arguments)
