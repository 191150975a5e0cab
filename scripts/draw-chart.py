#!/usr/bin/env python3
"""Draw the README's chart, and write its alternative text, from docs/benchmarks.md."""

import argparse
import re
from collections.abc import Iterator
from dataclasses import dataclass
from html import escape
from itertools import groupby

from common import ROOT, Failure, run_main

BENCHMARKS = "docs/benchmarks.md"
CHART = "docs/chart.svg"
README = "README.md"
TITLE = "Tessera as a ratio to Ion on x86-64; lower is better"


@dataclass(frozen=True)
class Row:
    """The first row in a section's tables that has a cell equal to `key`."""

    section: str
    key: str


CORPUS_MEAN = Row("Allocation", "geometric mean")
# The reporting half comes first.
REPORTED_OVERHEAD = Row("Executed overhead", "default")
TIMED_MEAN = Row("Run time", "geometric mean")

# Under each heading, each bar's label, and the row and the column of its figure.
BARS = {
    "On workloads that nothing was tuned on": (
        ("executed overhead", REPORTED_OVERHEAD, "÷ Ion"),
        ("run time", TIMED_MEAN, "default ÷ Ion"),
        ("compile time, with the proof", Row("Run time", "mean compile time"), "default ÷ Ion"),
    ),
    "On the real modules that set its heuristics' prices": (
        ("allocation time, with the proof", CORPUS_MEAN, "allocation time"),
        ("the allocator's peak memory", CORPUS_MEAN, "peak memory"),
        ("code size", CORPUS_MEAN, "code"),
        ("spills and reloads in the code", CORPUS_MEAN, "spill code"),
        ("moves in the code", CORPUS_MEAN, "moves"),
    ),
}

# In pixels. The longest bar spans `PLOT`, from `LEFT`.
WIDTH, MARGIN, LEFT, PLOT, LINE, THICKNESS = 760, 20, 250, 330, 28, 16
# The chart has its own background: a page's theme need not be the one that an image is told of.
STYLE = """
text { font: 14px system-ui, sans-serif; fill: #1f2328 }
.title { font-size: 16px; font-weight: 600 } .heading, .figure { font-weight: 600 }
.card { fill: #ffffff; stroke: #d1d9e0 } .ion { stroke: #59636e; stroke-dasharray: 4 3 }
.gain { fill: #2f7ed8 } .loss { fill: #d9730d } .interval { stroke: #1f2328; fill: none }
@media (prefers-color-scheme: dark) {
  text { fill: #f0f6fc } .card { fill: #0d1117; stroke: #3d444d }
  .ion { stroke: #9198a1 } .interval { stroke: #f0f6fc }
}
"""


@dataclass(frozen=True)
class Bar:
    label: str
    ratio: float
    interval: tuple[float, float] | None

    def figure(self) -> str:
        interval = " ({:.2f} to {:.2f})".format(*self.interval) if self.interval else ""
        return f"{self.ratio:.2f}{interval}"

    def reach(self) -> float:
        return max(self.ratio, *self.interval) if self.interval else self.ratio


Groups = dict[str, list[Bar]]


def table_rows(page: str, section: str) -> Iterator[dict[str, str]]:
    """The rows of a section's tables by their columns' headings, without emphasis."""
    text = page.partition(f"\n## {section}\n")[2].partition("\n## ")[0]
    for is_table, lines in groupby(text.splitlines(), lambda line: line.startswith("|")):
        if is_table:
            headings, *rows = (re.sub(r"[*`]", "", line).split("|")[1:-1] for line in lines)
            for row in rows:
                yield dict(zip(map(str.strip, headings), map(str.strip, row), strict=False))


def read_bar(page: str, label: str, row: Row, column: str) -> Bar:
    rows = (cells for cells in table_rows(page, row.section) if row.key in cells.values())
    cell = next(rows, {}).get(column, "")
    found = re.fullmatch(r"(\d+\.\d+)(?: \[(\d+\.\d+), (\d+\.\d+)\])?", cell)
    if not found:
        place = f"section `{row.section}`, row `{row.key}`, column `{column}`"
        raise Failure(f"{BENCHMARKS} has no ratio in {place}")
    return Bar(label, float(found[1]), (float(found[2]), float(found[3])) if found[2] else None)


def describe(groups: Groups) -> str:
    """The chart in words."""
    sentences = (
        f"{heading}: {'; '.join(f'{bar.label} {bar.figure()}' for bar in bars)}."
        for heading, bars in groups.items()
    )
    return "\n".join([f"{TITLE}.", *sentences])


def text(words: str, x: float, y: int, attributes: str) -> str:
    return f'<text x="{x:.0f}" y="{y + 5}" {attributes}>{escape(words, quote=False)}</text>'


def draw_bar(bar: Bar, y: int, scale: float) -> Iterator[str]:
    yield text(bar.label, LEFT - 10, y, 'text-anchor="end"')
    yield (
        f'<rect class="{"gain" if bar.ratio <= 1 else "loss"}" x="{LEFT}" y="{y - THICKNESS // 2}" '
        f'width="{bar.ratio * scale:.1f}" height="{THICKNESS}"/>'
    )
    if bar.interval:
        low, high = (LEFT + end * scale for end in bar.interval)
        yield f'<path class="interval" d="M{low:.1f} {y - 4}v8m0 -4H{high:.1f}m0 -4v8"/>'
    yield text(bar.figure(), LEFT + PLOT + 10, y, 'class="figure"')


def draw(groups: Groups) -> str:
    scale = PLOT / max(1, *(bar.reach() for bars in groups.values() for bar in bars))
    y, ion = LINE, LEFT + scale
    shapes = [text(TITLE, MARGIN, y, 'class="title"')]
    for heading, bars in groups.items():
        y += LINE + 10
        shapes.append(text(heading, MARGIN, y, 'class="heading"'))
        top = y + LINE // 2
        for bar in bars:
            y += LINE
            shapes.extend(draw_bar(bar, y, scale))
        shapes.append(f'<path class="ion" d="M{ion:.1f} {top}V{y + LINE // 2}"/>')
    shapes.append(text("Ion = 1", ion, y + LINE, 'text-anchor="middle"'))
    height = y + LINE + MARGIN
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" viewBox="0 0 {WIDTH} {height}">',
        "<!-- Drawn by scripts/draw-chart.py. -->",
        f"<style>{STYLE}</style>",
        f'<rect class="card" x="0.5" y="0.5" width="{WIDTH - 1}" height="{height - 1}" rx="6"/>',
        *shapes,
        "</svg>\n",
    ]
    return "\n".join(lines)


def with_description(readme: str, description: str) -> str:
    image = re.search(rf"!\[[^\]]*\]\({re.escape(CHART)}\)", readme)
    if not image:
        raise Failure(f"{README} does not show {CHART}")
    return readme.replace(image[0], f"![{description}]({CHART})")


def read(name: str) -> str:
    return (ROOT / name).read_text(encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="write nothing; fail if out of date")
    should_check = parser.parse_args().check
    page = read(BENCHMARKS)
    groups = {heading: [read_bar(page, *bar) for bar in bars] for heading, bars in BARS.items()}
    files = {CHART: draw(groups), README: with_description(read(README), describe(groups))}
    for name, contents in files.items():
        if not should_check:
            (ROOT / name).write_text(contents, encoding="utf-8")
        elif not (ROOT / name).is_file() or read(name) != contents:
            raise Failure(f"{name} does not match {BENCHMARKS}: run scripts/draw-chart.py")


if __name__ == "__main__":
    run_main(main)
