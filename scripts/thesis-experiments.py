#!/usr/bin/env python3
"""Repeat the experiments of chapter 5 of Tavares's thesis on the corpus, and print Markdown tables.

It needs scripts/fetch-corpus.py to have run. Every allocation is checked.
"""

import argparse
import json
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from common import CORPUS, Failure, find_command, markdown_table, run, run_main
from corpus import MODULES

RULES = ("none", "simple", "punctual", "hybrid")
COALESCERS = ("irc", "brute")
GRAPHS = [f"merge={rule},assign={coalescer}" for coalescer in COALESCERS for rule in RULES]
ELEMENTARY = GRAPHS[0]
SPILLERS = ("everywhere", "belady")
TESTS = ("squeeze", "merging", "puzzle")
FIELDS = (
    *("instructions", "moves", "spills", "reloads", "stack_operands", "alloc_ns"),
    *("graph_nodes", "graph_values", "graph_affinities"),
)

# By allocator, each field summed over the files.
Totals = dict[str, Counter[str]]


def compare(tessera: Path, files: list[Path], allocators: list[str], *options: str) -> Totals:
    totals: Totals = {allocator: Counter() for allocator in allocators}
    selection = [f"--allocator={allocator}" for allocator in allocators]
    for file in files:
        print(file.name, *options, file=sys.stderr)
        report = json.loads(run(tessera, "compare", "--json", file, *selection, *options))
        for allocator, figures in report["inputs"][0]["allocators"].items():
            totals[allocator].update({field: figures.get(field, 0) for field in FIELDS})
    return totals


def table(title: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return f"\n{title}\n\n{markdown_table(headings, rows)}"


def nodes(totals: Totals) -> str:
    def row(rule: str) -> list[str]:
        figures = totals[f"merge={rule},assign=irc"]
        count, whole = figures["graph_nodes"], totals[ELEMENTARY]["graph_nodes"]
        per_value = count / max(figures["graph_values"], 1)
        return [f"`{rule}`", f"{count:,}", f"{per_value:.2f}", f"{count / max(whole, 1):.1%}"]

    return table("Graph nodes", ["`merge`", "nodes", "per value", "of `none`"], map(row, RULES))


def copies(totals: Totals) -> str:
    def row(allocator: str) -> list[str]:
        moves, default = totals[allocator]["moves"], totals["default"]
        return [
            f"`{allocator}`",
            f"{moves:,}",
            f"{moves / max(totals[ELEMENTARY]['graph_affinities'], 1):.2%}",
            f"{moves / default['instructions']:.1%}",
            f"{totals[allocator]['alloc_ns'] / default['alloc_ns']:.1f}",
        ]

    headings = ["allocator", "moves", "of elementary copies", "of instructions", "time ÷ `default`"]
    return table("Copies left", headings, map(row, totals))


def spills(totals: Totals, bank: str) -> str:
    def row(spiller: str) -> list[str]:
        figures = (totals[f"spill={spiller},pressure={test}"] for test in TESTS)
        plain, *others = (one["spills"] + one["reloads"] + one["stack_operands"] for one in figures)
        changes = (f"{count:,} ({(count - plain) / max(plain, 1):+.2%})" for count in others)
        return [f"`{spiller}`", f"{plain:,}", *changes]

    headings = ["`spill`", *(f"`{test}`" for test in TESTS)]
    return table(f"Spill code on the bank `{bank}`", headings, map(row, SPILLERS))


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("inputs", nargs="*", metavar="MODULE|FILE", help="of the corpus, or your own (lua zstd)")
    add("--bank", default="x86-64", help="the aliased registers for the spilling table (x86-64)")
    add("--corpus", type=Path, default=CORPUS, metavar="FOLDER", help="the corpus (corpus/)")
    add("--tessera", type=Path, metavar="FILE", help="the command (built from this checkout)")
    return parser.parse_args()


def locate(name: str, corpus: Path) -> Path:
    paths = {module.name: module.path(corpus) for module in MODULES}
    path = paths.get(name, Path(name))
    if path.is_file():
        return path.resolve()
    if name in paths:
        raise Failure(f"{path} is missing: run scripts/fetch-corpus.py")
    raise Failure(f"`{name}` is neither a file nor one of {', '.join(paths)}")


def main() -> None:
    arguments = parse_arguments()
    files = [locate(name, arguments.corpus) for name in arguments.inputs or ["lua", "zstd"]]
    tessera = find_command(arguments.tessera)
    bank = Path(arguments.bank).resolve() if Path(arguments.bank).is_file() else arguments.bank
    assigners = [*GRAPHS, "assign=punctual", "default"]
    assigned = compare(tessera, files, assigners, "--check", "--repeat=1")
    spillers = [f"spill={spiller},pressure={test}" for spiller in SPILLERS for test in TESTS]
    spilled = compare(tessera, files, spillers, f"--bank={bank}")
    print(nodes(assigned), copies(assigned), spills(spilled, arguments.bank), sep="\n")


if __name__ == "__main__":
    run_main(main)
