#!/usr/bin/env python3
"""Time the code that each allocator makes on the run-time suite, and print a Markdown table.

The kernels need clang and lld; the other workloads need scripts/fetch-corpus.py to have run.
"""

import argparse
import json
import random
import re
import sys
import tempfile
from pathlib import Path
from statistics import geometric_mean, median, quantiles
from typing import TypedDict

from common import CORPUS, Failure, find_command, markdown_table, run, run_main
from workloads import SOURCES, Workload, workloads

BASELINE = "ion"
RESAMPLES = 2000


class Estimate(TypedDict):
    median: float
    low: float
    high: float


class Figures(TypedDict):
    """What the table uses of an allocator's entry in the JSON of `tessera compare --run`."""

    run_ns: int
    run_samples_ns: list[int]
    run_confidence: float
    run_ratio: Estimate


# One workload's figures, by allocator.
Result = dict[str, Figures]


def measure(command: list[str], workload: Workload, module: Path) -> Result:
    with tempfile.TemporaryDirectory() as output:
        folders = ("--dir", f"{SOURCES}::/in", "--dir", f"{output}::/out")
        report = run(*command, module, *folders, "--", *workload.arguments)
    result: Result = json.loads(report)["inputs"][0]["allocators"]
    return result


def mean_ratio(results: list[Result], allocator: str) -> Estimate:
    """The geometric mean of the median ratios, with a 95% interval from resampling the rounds."""
    rounds = [
        zip(result[allocator]["run_samples_ns"], result[BASELINE]["run_samples_ns"], strict=True)
        for result in results
    ]
    ratios = [[time / baseline for time, baseline in pairs] for pairs in rounds]
    dice = random.Random(0)
    means = [
        geometric_mean(median(dice.choices(sample, k=len(sample))) for sample in ratios)
        for _ in range(RESAMPLES)
    ]
    low, *_, high = quantiles(means, n=40)
    return {"median": geometric_mean(map(median, ratios)), "low": low, "high": high}


def table(results: dict[str, Result]) -> str:
    first = next(iter(results.values()))
    others = [allocator for allocator in first if allocator != BASELINE]
    has_intervals = first[BASELINE]["run_confidence"] >= 0.95

    def cell(ratio: Estimate) -> str:
        interval = f" [{ratio['low']:.3f}, {ratio['high']:.3f}]" if has_intervals else ""
        return f"{ratio['median']:.3f}{interval}"

    headings = ["workload", "Ion", *(f"`{allocator}` ÷ Ion" for allocator in others)]
    rows = []
    for name, result in results.items():
        ratios = (cell(result[allocator]["run_ratio"]) for allocator in others)
        rows.append([name, f"{result[BASELINE]['run_ns'] / 1e6:.0f} ms", *ratios])
    means = (cell(mean_ratio(list(results.values()), allocator)) for allocator in others)
    rows.append(["**geometric mean**", "", *means])
    method = f"Medians of {len(first[BASELINE]['run_samples_ns'])} interleaved rounds"
    if has_intervals:
        method += ", with 95% intervals: the sign test's for a workload, a bootstrap for the mean."
    else:
        method += ": too few for an interval."
    return f"{markdown_table(headings, rows)}\n\n{method}"


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("-a", "--allocator", action="append", help="repeatable; `ion` shows the noise (default)")
    add("--repeat", type=int, default=11, metavar="N", help="timed runs of each (11)")
    add("--filter", default="", metavar="REGEX", help="only workloads whose names match")
    add("--corpus", type=Path, default=CORPUS, metavar="FOLDER", help="the corpus (corpus/)")
    add("--tessera", type=Path, metavar="FILE", help="the command (built from this checkout)")
    return parser.parse_args()


def select(suite: list[Workload], pattern: str) -> list[Workload]:
    try:
        selected = [workload for workload in suite if re.search(pattern, workload.name)]
    except re.error as error:
        raise Failure(f"--filter `{pattern}`: {error}") from None
    if not selected:
        names = ", ".join(workload.name for workload in suite)
        raise Failure(f"--filter `{pattern}` matches none of {names}")
    return selected


def main() -> None:
    arguments = parse_arguments()
    suite = select(workloads(arguments.corpus.resolve()), arguments.filter)
    with tempfile.TemporaryDirectory() as scratch:
        # A missing program should not show only after the others' long measurements.
        modules = [workload.module(Path(scratch)) for workload in suite]
        tessera = find_command(arguments.tessera)
        command = [str(tessera), "compare", "--run", "--json", f"--repeat={arguments.repeat}"]
        command += [
            f"--allocator={name}" for name in [BASELINE, *(arguments.allocator or ["default"])]
        ]
        results = {}
        for number, (workload, module) in enumerate(zip(suite, modules, strict=True), 1):
            print(f"[{number}/{len(suite)}] {workload.name}", file=sys.stderr)
            results[workload.name] = measure(command, workload, module)
    print(table(results))


if __name__ == "__main__":
    run_main(main)
