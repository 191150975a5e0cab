#!/usr/bin/env python3
"""Time the code that each allocator makes on thirteen workloads, and print a Markdown table.

They are CPython's four scripts, resvg, flite and the kernels. `suite.py time` times many more.
"""

import argparse
from dataclasses import replace

import timing
from common import find_command, run_main
from programs import TUNING, Workload, program
from recipes import SOURCES, Prebuilt, Workshop
from workloads import add_options, chosen_modes, prepare, select


def workloads() -> list[Workload]:
    """A new script or kernel in `SOURCES` joins them by itself."""
    scripts = {file.stem: f"/in/python/{file.name}" for file in sorted(SOURCES.glob("python/*.py"))}
    others = (
        each for name in ("resvg", "flite", "kernels") for each in TUNING if each.program == name
    )
    renamed = [replace(workload, name=workload.module) for workload in others]
    return program("cpython", Prebuilt("cpython"), scripts) + renamed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("-a", "--allocator", action="append", help="repeatable; `ion` shows the noise (default)")
    add("--repeat", type=int, default=11, metavar="N", help="timed runs of each (11)")
    add_options(parser)
    arguments = parser.parse_args()
    workshop, chosen = Workshop(arguments.corpus.resolve()), select(workloads(), arguments.filter)
    prepare(workshop, chosen)
    tessera, allocators = find_command(arguments.tessera), arguments.allocator or ["default"]
    for mode in chosen_modes(arguments.mode):
        results = timing.measure(tessera, workshop, chosen, allocators, arguments.repeat, mode)
        heading = f"Mode `{mode}`:\n\n" if arguments.mode else ""
        print(f"{heading}{timing.table(results)}\n", flush=True)


if __name__ == "__main__":
    run_main(main)
