#!/usr/bin/env python3
"""Print the tables of docs/scale.md: what `default` and Ion take and make at N and 10 N."""

import argparse
import runpy
import tempfile
from collections.abc import Callable
from pathlib import Path

from common import Failure, find_command, run, run_main

Shape = Callable[[int], str]


def load_shapes(file: Path) -> dict[str, Shape]:
    """The file's `SHAPES`: by name, functions from a size to CLIF text."""
    shapes = runpy.run_path(str(file)).get("SHAPES")
    if not isinstance(shapes, dict):
        raise Failure(f"{file} does not define the dictionary SHAPES")
    return shapes


def record(command: Path, clif: str, stem: Path) -> str:
    """Store the allocation problems of `clif`, and return the file's name."""
    source, recording = stem.with_suffix(".clif"), stem.with_suffix(".problems")
    source.write_text(clif)
    run(command, "record", source, "-o", recording)
    return str(recording)


def benchmark(*arguments: str) -> None:
    """Run benches/scale.rs, and print its tables."""
    bench = ("cargo", "bench", "--quiet", "-p", "tessera-regalloc", "--bench", "scale")
    print(run(*bench, "--", *arguments), flush=True)


def parse_size(text: str) -> tuple[str, int]:
    """Split `SHAPE=N`. A bare `N` has the empty name."""
    name, _, size = text.rpartition("=")
    if not size.isdecimal() or int(size) == 0:
        raise argparse.ArgumentTypeError(f"`{text}` is neither N nor SHAPE=N, with N above 0")
    return name, int(size)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "shapes",
        nargs="?",
        type=Path,
        help="measure these instead of our own: a Python file whose dictionary SHAPES "
        "maps names to functions from a size to CLIF text",
    )
    parser.add_argument(
        "--size",
        action="append",
        default=[("", 500)],
        type=parse_size,
        metavar="[SHAPE=]N",
        help="N for the file's shapes, or for one of them (default: 500)",
    )
    parser.add_argument("--tessera", type=Path, help="record with this command, and build none")
    parser.add_argument("--no-ion", action="store_true", help="leave Ion out")
    parser.add_argument("--fast", action="store_true", help="measure `fast` in place of `default`")
    return parser.parse_args()


def main() -> None:
    options = parse_arguments()
    arguments = ["--no-ion"] if options.no_ion else []
    arguments += ["--fast"] if options.fast else []
    if options.shapes is None:
        benchmark(*arguments)
        return
    shapes, sizes = load_shapes(options.shapes), dict(options.size)
    if unknown := sorted(sizes.keys() - shapes.keys() - {""}):
        raise Failure(f"there is no shape `{unknown[0]}`; there are {', '.join(shapes)}")
    command = find_command(options.tessera)
    with tempfile.TemporaryDirectory() as folder:
        for name, shape in shapes.items():
            size = sizes.get(name, sizes[""])
            files = [
                record(command, shape(n), Path(folder, f"{name}-{n}")) for n in (size, 10 * size)
            ]
            arguments += ["--pair", f"{name}, {size}", *files]
        benchmark(*arguments)


if __name__ == "__main__":
    run_main(main)
