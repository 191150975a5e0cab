#!/usr/bin/env python3
"""Measure allocators on a suite of real programs, which it fetches and builds as needed.

actions:
  count     print the overhead that each allocator's code executes, exactly (the default)
  time      print how long each allocator's code runs
  record    store the problems and block counts in --recordings, for `count` to replay
  build     only fetch and build
"""

import argparse
import re
from pathlib import Path

import counting
import timing
from common import find_command, run_main
from programs import HALVES, Workload
from recipes import Workshop
from workloads import BASELINE, add_options, chosen_modes, prepare, select

Halves = dict[str, list[Workload]]


def parse_limit(text: str) -> tuple[str, float]:
    """Split `ALLOCATOR=RATIO`. The allocator's own text may have an equals sign."""
    allocator, _, ratio = text.rpartition("=")
    if not allocator or not re.fullmatch(r"\d+(\.\d+)?", ratio):
        raise argparse.ArgumentTypeError(f"`{text}` is not ALLOCATOR=RATIO")
    return allocator, float(ratio)


def parse_arguments() -> argparse.Namespace:
    formatter = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=formatter)
    add = parser.add_argument
    add("action", nargs="?", choices=("count", "time", "record", "build"), default="count")
    add("--half", choices=list(HALVES), help="only this half (both)")
    add("-a", "--allocator", action="append", help="to compare with Ion; repeatable (default)")
    add("--true-frequencies", action="store_true", help="count: also with counted frequencies")
    add(
        "--at-most",
        action="append",
        default=[],
        type=parse_limit,
        metavar="ALLOCATOR=RATIO",
        help="count: fail if it has more than this of Ion's overhead; repeatable",
    )
    add("--recordings", type=Path, metavar="FOLDER", help="record: write here; count: read here")
    add("--repeat", type=int, metavar="N", help="time: runs of each workload (11)")
    add_options(parser)
    arguments = parser.parse_args()
    for option, actions in (
        ("allocator", ("count", "time")),
        ("true_frequencies", ("count",)),
        ("at_most", ("count",)),
        ("recordings", ("count", "record")),
        ("repeat", ("time",)),
        ("mode", ("count", "time", "record")),
    ):
        if getattr(arguments, option) and arguments.action not in actions:
            parser.error(f"--{option.replace('_', '-')} is not for `{arguments.action}`")
    if arguments.action == "record" and not arguments.recordings:
        parser.error("`record` needs --recordings")
    arguments.recordings = arguments.recordings and arguments.recordings.resolve()
    limited = [allocator for allocator, _ in arguments.at_most]
    arguments.allocator = (arguments.allocator or []) + limited or ["default"]
    return arguments


def choose(half: str | None, pattern: str) -> Halves:
    """The chosen workloads of each half that has any."""
    halves = {half: HALVES[half]} if half else HALVES
    chosen = select([workload for workloads in halves.values() for workload in workloads], pattern)
    halves = {name: [each for each in chosen if each in halves[name]] for name in halves}
    return {name: workloads for name, workloads in halves.items() if workloads}


def count(arguments: argparse.Namespace, workshop: Workshop, halves: Halves, mode: str) -> None:
    command = [str(find_command(arguments.tessera)), "compare", "--count", "--json", "--repeat=1"]
    command += [f"--allocator={name}" for name in dict.fromkeys([BASELINE, *arguments.allocator])]
    command += ["--true-frequencies"] if arguments.true_frequencies else []
    results = {
        half: counting.measure(command, workshop, workloads, arguments.recordings, mode)
        for half, workloads in halves.items()
    }
    print(f"{counting.report(results, mode)}\n", flush=True)
    for allocator, limit in arguments.at_most:
        for own in results.values():
            counting.require_at_most(own, allocator, limit)


def time(arguments: argparse.Namespace, workshop: Workshop, halves: Halves, mode: str) -> None:
    tessera = find_command(arguments.tessera)
    repeat = 11 if arguments.repeat is None else arguments.repeat
    for half, workloads in halves.items():
        results = timing.measure(tessera, workshop, workloads, arguments.allocator, repeat, mode)
        print(f"The {half} half ({mode}):\n\n{timing.table(results)}\n", flush=True)


def record(arguments: argparse.Namespace, workshop: Workshop, halves: Halves, mode: str) -> None:
    tessera = find_command(arguments.tessera)
    for workloads in halves.values():
        counting.record(tessera, workshop, workloads, arguments.recordings, mode)


def main() -> None:
    arguments = parse_arguments()
    workshop, halves = (
        Workshop(arguments.corpus.resolve()),
        choose(arguments.half, arguments.filter),
    )
    if not (arguments.action == "count" and arguments.recordings):
        # A program that cannot be built should not show only after the others' long measurements.
        for workloads in halves.values():
            prepare(workshop, workloads)
    if action := {"count": count, "time": time, "record": record}.get(arguments.action):
        for mode in chosen_modes(arguments.mode):
            action(arguments, workshop, halves, mode)


if __name__ == "__main__":
    run_main(main)
