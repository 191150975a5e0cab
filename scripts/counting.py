"""Counts the overhead that each allocator's code executes, with `tessera compare --count`."""

import filecmp
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from statistics import fmean

from common import Failure, markdown_table, run
from programs import Workload
from recipes import Workshop
from workloads import BASELINE, launch, with_progress

# The fields of the JSON report whose sum is the overhead.
PARTS = ("moves", "spills", "reloads", "stack_operands", "callee_saves", "jumps")
# An allocator loses where its overhead is more than this multiple of Ion's.
LOSS = 1.01

# The field `executed` of the JSON report.
Executed = Mapping[str, int]
# For each workload, what it executes under each allocator.
Results = Mapping[Workload, Mapping[str, Executed]]


def recording_path(folder: Path, workload: Workload, mode: str) -> Path:
    return folder / f"{workload.name}{'' if mode == 'plain' else f'.{mode}'}.problems"


def record(
    tessera: Path, workshop: Workshop, workloads: Sequence[Workload], folder: Path, mode: str
) -> None:
    """Store each workload's problems and block counts. Equal problems are stored once."""
    folder.mkdir(parents=True, exist_ok=True)
    first_of_module: dict[str, Path] = {}
    for workload in with_progress(workloads):
        path = recording_path(folder, workload, mode)
        if path.is_symlink():
            path.unlink()
        launch([tessera, "record", "--count", f"--output={path}"], workshop, workload, mode)
        first = first_of_module.setdefault(workload.module, path)
        if first != path and filecmp.cmp(first, path, shallow=False):
            path.unlink()
            path.symlink_to(first.name)


def measure(
    command: Sequence[str],
    workshop: Workshop,
    workloads: Sequence[Workload],
    recordings: Path | None,
    mode: str,
) -> Results:
    """Run a `compare --count --json` command line on each workload, or on its recording."""
    results = {}
    for workload in with_progress(workloads):
        if recordings is None:
            report = launch(command, workshop, workload, mode)
        elif (path := recording_path(recordings, workload, mode)).is_file():
            report = run(*command, path)
        else:
            raise Failure(f"{path} is missing: run `scripts/suite.py record --mode {mode}` first")
        allocators = json.loads(report)["inputs"][0]["allocators"]
        results[workload] = {name: totals["executed"] for name, totals in allocators.items()}
    return results


def per_hundred(runs: Iterable[Executed], parts: Sequence[str] = PARTS) -> float:
    """The mean over `runs` of `parts` for each 100 instructions. Every run weighs the same."""
    return fmean(100 * sum(each[part] for part in parts) / each["instructions"] for each in runs)


def overhead(results: Results, allocator: str) -> float:
    return per_hundred(result[allocator] for result in results.values())


def ratio(results: Results, allocator: str) -> str:
    baseline = overhead(results, BASELINE)
    return f"{overhead(results, allocator) / baseline:.3f}" if baseline else "-"


def require_at_most(results: Results, allocator: str, limit: float) -> None:
    if allocator not in allocators_of(results):
        raise Failure(f"`{allocator}` is not one of {', '.join(allocators_of(results))}")
    if overhead(results, allocator) > limit * overhead(results, BASELINE):
        found = ratio(results, allocator)
        raise Failure(f"`{allocator}` executes {found} of Ion's overhead, which is over {limit}")


def losses(groups: Sequence[Results], allocator: str) -> str:
    count = sum(overhead(group, allocator) > LOSS * overhead(group, BASELINE) for group in groups)
    return f"{count} of {len(groups)}"


def allocators_of(results: Results) -> list[str]:
    return list(next(iter(results.values())))


def workload_table(results: Results) -> str:
    others = [name for name in allocators_of(results) if name != BASELINE]
    headings = ["workload", "million instructions", "Ion"]
    headings += [heading for name in others for heading in (f"`{name}`", "÷ Ion")]
    rows = []
    for workload, result in results.items():
        alone = {workload: result}
        row = [workload.name, f"{result[BASELINE]['instructions'] / 1e6:.0f}"]
        row.append(f"{overhead(alone, BASELINE):.2f}")
        for name in others:
            row += [f"{overhead(alone, name):.2f}", ratio(alone, name)]
        rows.append(row)
    return markdown_table(headings, rows)


def summary_table(title: str, results: Results) -> str:
    workloads = [{workload: result} for workload, result in results.items()]
    programs = [
        {workload: result for workload, result in results.items() if workload.program == program}
        for program in {workload.program for workload in results}
    ]
    headings = [title, *(part.replace("_", " ") for part in PARTS), "overhead", "÷ Ion"]
    headings += ["workloads over 1% above Ion", "programs over 1% above Ion"]
    rows = []
    for name in allocators_of(results):
        runs = [result[name] for result in results.values()]
        parts = (f"{per_hundred(runs, [part]):.2f}" for part in PARTS)
        row = [f"`{name}`", *parts, f"{overhead(results, name):.2f}", ratio(results, name)]
        rows.append([*row, losses(workloads, name), losses(programs, name)])
    return markdown_table(headings, rows)


def report(halves: Mapping[str, Results], mode: str) -> str:
    """Each half's workloads and means, then the means of both."""
    sections = [f"Executed overhead for each 100 instructions ({mode}). Means are over workloads."]
    for half, results in halves.items():
        sections += [workload_table(results), summary_table(f"{half} half", results)]
    if len(halves) > 1:
        both = {key: value for results in halves.values() for key, value in results.items()}
        sections.append(summary_table("both halves", both))
    return "\n\n".join(sections)
