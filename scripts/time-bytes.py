#!/usr/bin/env python3
"""Count and time the byte kernels of filetests/ with high bytes, without them and with Ion.

It needs an x86-64 host and a C compiler for linking, and prints a Markdown table.
"""

import argparse
import ctypes
import json
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median, quantiles

from common import ROOT, Failure, find_command, run, run_main

# Each kernel is the one function of its file, with the turns that take it a few milliseconds.
KERNELS = {
    "aes_round": 100_000,
    "skinny_round": 200_000,
    "pixel_filter": 200_000,
    "blur_row": 200_000,
    "emulator": 500_000,
    "rotate_tiles": 500_000,
}
ALLOCATORS = ["default", "bytes=high", "ion"]
OVERHEAD = ["moves", "spills", "reloads", "stack_operands", "callee_saves", "jumps"]

Kernel = Callable[[int], int]


def load(tessera: Path, source: Path, allocator: str, library: Path) -> Kernel:
    code = library.with_suffix(".o")
    run(tessera, "compile", source, "--allocator", allocator, "--emit", "obj", "-o", code)
    run("cc", "-shared", "-Wl,-z,noexecstack", code, "-o", library)
    kernel = ctypes.CDLL(str(library))[source.stem]
    kernel.argtypes, kernel.restype = [ctypes.c_uint64], ctypes.c_uint64
    return kernel


def time_rounds(kernels: list[Kernel], turns: int, rounds: int) -> list[list[float]]:
    """Nanoseconds a turn, by kernel and round. The kernels take turns at going first."""
    if len({kernel(turns) for kernel in kernels}) != 1:
        raise Failure("the allocators' results differ")
    times: list[list[float]] = [[] for _ in kernels]
    for first in range(rounds):
        for index in ((first + step) % len(kernels) for step in range(len(kernels))):
            start = time.thread_time_ns()
            kernels[index](turns)
            times[index].append((time.thread_time_ns() - start) / turns)
    return times


def report(tessera: Path, name: str, allocators: list[str], rounds: int) -> None:
    source = ROOT / "filetests" / f"{name}.clif"
    flags = [f"--allocator={allocator}" for allocator in allocators]
    comparison = json.loads(run(tessera, "compare", source, "--json", "--check", "--count", *flags))
    counts = comparison["inputs"][0]["allocators"]
    overheads = [sum(counts[a]["executed"][part] for part in OVERHEAD) for a in allocators]
    with tempfile.TemporaryDirectory() as folder:
        kernels = [
            load(tessera, source, allocator, Path(folder, f"{name}{index}.so"))
            for index, allocator in enumerate(allocators)
        ]
    times = time_rounds(kernels, KERNELS[name], rounds)
    for allocator, overhead, own in zip(allocators, overheads, times, strict=True):
        low, middle, high = quantiles(a / b for a, b in zip(own, times[0], strict=True))
        print(
            f"| `{name}` | `{allocator}` | {overhead:,} | {overhead / overheads[0]:.2f} "
            f"| {median(own):.2f} | {middle:.2f} ({low:.2f} to {high:.2f}) |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-a", "--allocator", action="append", default=[], help="a further one")
    parser.add_argument("--rounds", type=int, default=101)
    parser.add_argument("--tessera", type=Path, help="the command, if it is not to be built")
    arguments = parser.parse_args()
    if arguments.rounds < 2:
        parser.error("quartiles take at least two rounds")
    tessera = find_command(arguments.tessera)
    allocators = list(dict.fromkeys(ALLOCATORS + arguments.allocator))
    print("| kernel | allocator | overhead | to `default` | ns a turn | to `default` (quartiles) |")
    print("|---|---|--:|--:|--:|--:|")
    for name in KERNELS:
        report(tessera, name, allocators, arguments.rounds)


if __name__ == "__main__":
    run_main(main)
