"""Times the code that each allocator makes, with `tessera compare --run`."""

import json
import random
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import geometric_mean, median, quantiles
from typing import TypedDict

from common import markdown_table
from programs import Workload
from recipes import Workshop
from workloads import BASELINE, launch, with_progress

RESAMPLES = 2000


class Estimate(TypedDict):
    median: float
    low: float
    high: float


class Figures(TypedDict):
    """What the table uses of an allocator's entry in the JSON of `tessera compare --run`."""

    compile_ns: int
    run_ns: int
    run_samples_ns: list[int]
    run_confidence: float
    run_ratio: Estimate


# One workload's figures, by allocator.
Result = dict[str, Figures]


def measure(
    tessera: Path,
    workshop: Workshop,
    workloads: Sequence[Workload],
    allocators: Sequence[str],
    repeat: int,
    mode: str,
) -> dict[str, Result]:
    """Each workload's figures. Ion comes first, and again if `allocators` names it."""
    command = [str(tessera), "compare", "--run", "--json", f"--repeat={repeat}"]
    command += [f"--allocator={name}" for name in [BASELINE, *allocators]]
    reports = {
        workload.name: json.loads(launch(command, workshop, workload, mode))
        for workload in with_progress(workloads)
    }
    return {name: report["inputs"][0]["allocators"] for name, report in reports.items()}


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


def compile_ratio(results: Iterable[Result], allocator: str) -> float:
    """The geometric mean of the ratios of compile times."""
    return geometric_mean(
        result[allocator]["compile_ns"] / result[BASELINE]["compile_ns"] for result in results
    )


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
    compiling = (f"{compile_ratio(results.values(), allocator):.3f}" for allocator in others)
    rows.append(["mean compile time", "", *compiling])
    method = f"Run times are medians of {len(first[BASELINE]['run_samples_ns'])} interleaved rounds"
    if has_intervals:
        method += ", with 95% intervals: the sign test's for a workload, a bootstrap for the mean."
    else:
        method += ": too few for an interval."
    return f"{markdown_table(headings, rows)}\n\n{method}"
