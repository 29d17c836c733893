"""The mine from above, drawn in characters."""

from collections.abc import Sequence
from itertools import product

from rich.text import Text

from stopewatch.messages.seismic import Event, Point
from stopewatch_services.demo import mine

LEGEND = "^ sensor  : stope  . o @ events"
FRESH_EVENTS = 3
MIDDLING_MW = -0.8


def draw_plan(sensors: Sequence[Point], events: Sequence[Event], width: int, height: int) -> Text:
    """North is up. `events` are in time order, and the latest stand out."""
    (west, south, _), (east, north, _) = mine.VOLUME
    cells = [[(" ", "")] * width for _ in range(height)]

    def cell(point: Point) -> tuple[int, int]:
        row, column = (north - point[1]) / (north - south) * height, (point[0] - west) / (east - west) * width
        return min(max(int(row), 0), height - 1), min(max(int(column), 0), width - 1)

    def mark(point: Point, symbol: str, style: str) -> None:
        row, column = cell(point)
        cells[row][column] = (symbol, style)

    (bottom, left), (top, right) = map(cell, mine.STOPE)
    for row, column in product(range(top, bottom + 1), range(left, right + 1)):
        if row in (top, bottom) or column in (left, right):
            cells[row][column] = (":", "blue")
    for position in sensors:
        mark(position, "^", "green")
    fresh = {event.id for event in events[-FRESH_EVENTS:]}
    for event in sorted(events, key=_mw):  # the larger covers the smaller
        if is_large(event):
            mark(event.origin.solution.position, "@", "bold red")
        else:
            symbol = "o" if _mw(event) > MIDDLING_MW else "."
            mark(event.origin.solution.position, symbol, "bold reverse yellow" if event.id in fresh else "yellow")
    return Text("\n", no_wrap=True).join(Text.assemble(*row) for row in cells)


def is_large(event: Event) -> bool:
    return _mw(event) > mine.ALERT_ABOVE_MW


def _mw(event: Event) -> float:
    return event.origin.size.mw if event.origin.size else float("-inf")
