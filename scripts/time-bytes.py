#!/usr/bin/env python3
"""Count and time the byte kernels of filetests/ with high bytes, without them and with Ion.

It needs x86-64 Linux and objcopy, and prints the table of docs/research/aliasing.md.
"""

import argparse
import ctypes
import json
import mmap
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

# Where a loop lies in its cache lines can change its time by a third, and any change to the code
# before it moves it. So each kernel runs at all of these offsets in a page.
OFFSETS = range(0, 64, 4)

Function = Callable[[int], int]
# A copy at each offset.
Kernel = list[Function]


def load(tessera: Path, source: Path, allocator: str) -> Kernel:
    with tempfile.TemporaryDirectory() as folder:
        compiled, text = Path(folder, "kernel.o"), Path(folder, "kernel.text")
        run(tessera, "compile", source, "--allocator", allocator, "--emit", "obj", "-o", compiled)
        run("objcopy", "--output-target=binary", "--only-section=.text", compiled, text)
        return [place(text.read_bytes(), offset) for offset in OFFSETS]


def place(code: bytes, offset: int) -> Function:
    """Makes a function of code that has no relocations."""
    protection = mmap.PROT_READ | mmap.PROT_WRITE | mmap.PROT_EXEC
    pages = mmap.mmap(-1, offset + len(code), flags=mmap.MAP_PRIVATE, prot=protection)
    pages[offset:] = code
    start = ctypes.c_char.from_buffer(pages, offset)
    # The result of a cast keeps its source, and so the pages, alive.
    return ctypes.cast(ctypes.pointer(start), ctypes.CFUNCTYPE(ctypes.c_uint64, ctypes.c_uint64))


def time_rounds(kernels: list[Kernel], turns: int, rounds: int) -> list[list[float]]:
    """Nanoseconds a turn, by kernel and round. The kernels take turns at going first."""
    turns //= len(OFFSETS)
    if len({copy(turns) for kernel in kernels for copy in kernel}) != 1:
        raise Failure("the allocators' results differ")
    times: list[list[float]] = [[] for _ in kernels]
    for first in range(rounds):
        for index in ((first + step) % len(kernels) for step in range(len(kernels))):
            start = time.thread_time_ns()
            for copy in kernels[index]:
                copy(turns)
            times[index].append((time.thread_time_ns() - start) / (turns * len(OFFSETS)))
    return times


def row(tessera: Path, name: str, allocators: list[str], rounds: int) -> list[str]:
    """The first allocator's figures, and the ratios of the others to them."""
    source = ROOT / "filetests" / f"{name}.clif"
    flags = [f"--allocator={allocator}" for allocator in allocators]
    comparison = json.loads(run(tessera, "compare", source, "--json", "--check", "--count", *flags))
    counts = comparison["inputs"][0]["allocators"]
    overheads = [sum(counts[a]["executed"][part] for part in OVERHEAD) for a in allocators]
    times = time_rounds([load(tessera, source, a) for a in allocators], KERNELS[name], rounds)
    cells = [f"`{name}`", f"{overheads[0]:,}", f"{median(times[0]):.2f}"]
    for overhead, own in zip(overheads[1:], times[1:], strict=True):
        low, middle, high = quantiles(a / b for a, b in zip(own, times[0], strict=True))
        cells += [f"{overhead / overheads[0]:.2f}", f"{middle:.2f} ({low:.2f} to {high:.2f})"]
    return cells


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
    headings = ["kernel", "`default`: overhead", "ns a turn"]
    for allocator in allocators[1:]:
        headings += [f"`{allocator}`: ratio of overhead", "of time (quartiles)"]
    print("|", " | ".join(headings), "|")
    print("|---|" + "--:|" * (len(headings) - 1))
    for name in KERNELS:
        print("|", " | ".join(row(tessera, name, allocators, arguments.rounds)), "|")


if __name__ == "__main__":
    run_main(main)
