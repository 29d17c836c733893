"""All sensors' onsets, kept until the search has passed them."""

from typing import Any

import numpy as np

from stopewatch.messages.stream import OnsetRun

PAGE_STEPS = 512


class OnsetBuffer:
    """Pages of (sensors, 3, steps). Only pages with data exist, so days of silence cost nothing."""

    def __init__(self, sensors: int) -> None:
        self._sensors = sensors
        self._pages: dict[int, np.ndarray] = {}

    def add(self, run: OnsetRun) -> None:
        rows = np.frombuffer(run.rows, np.uint8).reshape(3, -1)
        for number, on_page, in_span in _overlaps(run.first_step, rows.shape[1]):
            if number not in self._pages:
                self._pages[number] = np.zeros((self._sensors, 3, PAGE_STEPS), np.uint8)
            self._pages[number][run.sensor, :, on_page] = rows[:, in_span]

    def window(self, first_step: int, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """Copies of the onsets (2 × sensors, steps) and the levels (sensors, steps)."""
        rows = np.zeros((self._sensors, 3, steps), np.uint8)
        for number, on_page, in_span in _overlaps(first_step, steps):
            if number in self._pages:
                rows[:, :, in_span] = self._pages[number][:, :, on_page]
        return np.ascontiguousarray(rows[:, :2]).reshape(-1, steps), np.ascontiguousarray(rows[:, 2])

    def first_step(self) -> int | None:
        """The start of the earliest page."""
        return min(self._pages) * PAGE_STEPS if self._pages else None

    def drop_before(self, step: int) -> None:
        self._pages = {number: page for number, page in self._pages.items() if (number + 1) * PAGE_STEPS > step}

    def snapshot(self) -> dict[str, Any]:
        return {str(number): self._pages[number] for number in sorted(self._pages)}

    def restore(self, state: dict[str, Any]) -> None:
        self._pages = {int(number): page for number, page in state.items()}


def _overlaps(first_step: int, steps: int) -> list[tuple[int, slice, slice]]:
    """Each page that a span touches, with their common part as a slice of the page and of the span."""
    parts = []
    for number in range(first_step // PAGE_STEPS, (first_step + steps - 1) // PAGE_STEPS + 1):
        page_start = number * PAGE_STEPS
        start, stop = max(first_step, page_start), min(first_step + steps, page_start + PAGE_STEPS)
        parts.append(
            (number, slice(start - page_start, stop - page_start), slice(start - first_step, stop - first_step))
        )
    return parts
