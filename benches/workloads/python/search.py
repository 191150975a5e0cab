"""Search a grid and a chessboard: the bytecode loop, generators, tuples, sets and a heap."""

import heapq
from collections.abc import Iterator

SIDE = 140
QUEENS = 8

Cell = tuple[int, int]


def neighbours(x: int, y: int) -> Iterator[Cell]:
    for cell in ((x + 1, y), (x - 1, y), (x, y + 1), (x, y - 1)):
        if 0 <= cell[0] < SIDE and 0 <= cell[1] < SIDE:
            yield cell


def distances() -> dict[Cell, int]:
    settled: dict[Cell, int] = {}
    frontier = [(0, (0, 0))]
    while frontier:
        distance, cell = heapq.heappop(frontier)
        if cell not in settled:
            settled[cell] = distance
            for x, y in neighbours(*cell):
                if (x, y) not in settled:
                    heapq.heappush(frontier, (distance + 1 + (x * x + 7 * x * y) % 13, (x, y)))
    return settled


def placements(rows: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    if len(rows) == QUEENS:
        yield rows
    for row in sorted(set(range(QUEENS)) - set(rows)):
        if all(abs(row - other) != len(rows) - column for column, other in enumerate(rows)):
            yield from placements((*rows, row))


print(sum(distances().values()), sum(1 for _ in placements(())))
