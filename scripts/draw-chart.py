#!/usr/bin/env python3
"""Draw the README's chart, and write its alternative text, from docs/benchmarks.md."""

import argparse
import re
from collections.abc import Iterator
from dataclasses import dataclass
from html import escape
from itertools import groupby
from math import log

from common import ROOT, Failure, run_main

BENCHMARKS = "docs/benchmarks.md"
CHART = "docs/chart.svg"
README = "README.md"
TITLE = "Compile time and run time, as ratios to Ion on x86-64; lower is better"
SECTION = "Compile time and run time"
OURS = ("fast", "default", "best")
THEIRS = ("fastalloc",)

# In pixels: the whole chart, and the edges of the plot within it.
WIDTH, HEIGHT, MARGIN = 760, 440, 20
LEFT, RIGHT, TOP, BOTTOM = 80, 730, 60, 380
# The chart has its own background: a page's theme need not be the one that an image is told of.
STYLE = """
text { font: 14px system-ui, sans-serif; fill: #1f2328 }
.title { font-size: 16px; font-weight: 600 } .name { font-weight: 600 }
.card { fill: #ffffff; stroke: #d1d9e0 } .grid { stroke: #e6eaef }
.ion { stroke: #59636e; stroke-dasharray: 4 3 } .ours { fill: #2f7ed8 } .theirs { fill: #d9730d }
@media (prefers-color-scheme: dark) {
  text { fill: #f0f6fc } .card { fill: #0d1117; stroke: #3d444d }
  .grid { stroke: #262c36 } .ion { stroke: #9198a1 }
}
"""
TICKS = (0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.2, 1.5, 2.0, 2.5, 3.0)


@dataclass(frozen=True)
class Point:
    name: str
    compile_time: float
    run_time: float


@dataclass(frozen=True)
class Axis:
    """A logarithmic scale, on which equal ratios are equally far apart."""

    low: float
    high: float
    start: int
    end: int

    @classmethod
    def around(cls, ratios: list[float], start: int, end: int) -> "Axis":
        return cls(min(ratios) / 1.15, max(ratios) * 1.15, start, end)

    def place(self, ratio: float) -> float:
        share = log(ratio / self.low) / log(self.high / self.low)
        return round(self.start + share * (self.end - self.start), 1)

    def ticks(self) -> list[float]:
        return [tick for tick in TICKS if self.low <= tick <= self.high]


def table_rows(page: str, section: str) -> Iterator[dict[str, str]]:
    """The rows of a section's tables by their columns' headings, without emphasis."""
    text = page.partition(f"\n## {section}\n")[2].partition("\n## ")[0]
    for is_table, lines in groupby(text.splitlines(), lambda line: line.startswith("|")):
        if is_table:
            headings, *rows = (re.sub(r"[*`]", "", line).split("|")[1:-1] for line in lines)
            for row in rows:
                yield dict(zip(map(str.strip, headings), map(str.strip, row), strict=False))


def read_point(page: str, name: str) -> Point:
    row = next((cells for cells in table_rows(page, SECTION) if name in cells.values()), {})
    ratios = [re.match(r"\d+\.\d+", row.get(column, "")) for column in ("compile time", "run time")]
    if not (ratios[0] and ratios[1]):
        raise Failure(f"{BENCHMARKS} has no ratios for `{name}` in section `{SECTION}`")
    return Point(name, float(ratios[0][0]), float(ratios[1][0]))


def describe(points: list[Point]) -> str:
    """The chart in words."""
    figures = (f"{own.name} {own.compile_time:.2f} and {own.run_time:.2f}" for own in points)
    return f"{TITLE}:\n{'; '.join(figures)}."


def text(words: str, x: float, y: float, attributes: str = 'text-anchor="middle"') -> str:
    return f'<text x="{x:.0f}" y="{y + 5:.0f}" {attributes}>{escape(words, quote=False)}</text>'


def draw_axes(across: Axis, up: Axis) -> Iterator[str]:
    for tick in across.ticks():
        kind, x = "ion" if tick == 1 else "grid", across.place(tick)
        yield f'<path class="{kind}" d="M{x} {TOP}V{BOTTOM}"/>'
        yield text(f"{tick:.1f}", x, BOTTOM + 14)
    for tick in up.ticks():
        kind, y = "ion" if tick == 1 else "grid", up.place(tick)
        yield f'<path class="{kind}" d="M{LEFT} {y}H{RIGHT}"/>'
        yield text(f"{tick:.1f}", LEFT - 8, y, 'text-anchor="end"')
    yield text("compile time, with Tessera's proof", (LEFT + RIGHT) / 2, HEIGHT - MARGIN - 2)
    middle = (TOP + BOTTOM) / 2
    yield text("run time", 30, middle, f'text-anchor="middle" transform="rotate(-90 30 {middle})"')


def draw_point(point: Point, x: float, y: float) -> Iterator[str]:
    kind = "ours" if point.name in OURS else "theirs"
    yield f'<circle class="{kind}" cx="{x}" cy="{y}" r="7"/>'
    yield text(
        point.name, x, y + (20 if point.name in OURS else -20), 'class="name" text-anchor="middle"'
    )


def draw(points: list[Point]) -> str:
    points = [*points, Point("Ion", 1, 1)]
    across = Axis.around([point.compile_time for point in points], LEFT, RIGHT)
    up = Axis.around([point.run_time for point in points], BOTTOM, TOP)
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" viewBox="0 0 {WIDTH} {HEIGHT}">',
        "<!-- Drawn by scripts/draw-chart.py. -->",
        f"<style>{STYLE}</style>",
        f'<rect class="card" x="0.5" y="0.5" width="{WIDTH - 1}" height="{HEIGHT - 1}" rx="6"/>',
        text(TITLE, MARGIN, 28, 'class="title"'),
        *draw_axes(across, up),
    ]
    for point in points:
        lines += draw_point(point, across.place(point.compile_time), up.place(point.run_time))
    return "\n".join([*lines, "</svg>\n"])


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
    points = [read_point(page, name) for name in (*OURS, *THEIRS)]
    files = {CHART: draw(points), README: with_description(read(README), describe(points))}
    for name, contents in files.items():
        if not should_check:
            (ROOT / name).write_text(contents, encoding="utf-8")
        elif not (ROOT / name).is_file() or read(name) != contents:
            raise Failure(f"{name} does not match {BENCHMARKS}: run scripts/draw-chart.py")


if __name__ == "__main__":
    run_main(main)
