"""Knows whether each processor and sink is getting its work done."""

import time
from collections import deque

_RECENT = 10  # a part keeps failing if it failed on half of its last so many pieces of work
_LOOP = "the run"


class Pulse:
    """Written by the threads that work, and read by the one that answers `/healthz`."""

    def __init__(self, stall_s: float) -> None:
        self._stall_s = stall_s
        self._busy_since: dict[str, float] = {}
        self._failed: dict[str, deque[bool]] = {}
        self._started = False

    def beat(self) -> None:
        """The runtime's loop has come round. Until it first does, the system counts as starting."""
        self._started = True
        self.begin(_LOOP)

    def begin(self, name: str) -> None:
        self._busy_since[name] = time.monotonic()

    def end(self, name: str, failed: bool) -> None:
        self._busy_since.pop(name, None)
        self._failed.setdefault(name, deque(maxlen=_RECENT)).append(failed)

    def troubles(self) -> list[str]:
        """A sentence for each thing that is wrong."""
        if not self._started:
            return ["starting"]
        now = time.monotonic()
        stalls = {name: now - since for name, since in self._busy_since.copy().items()}
        return [f"{name} has stalled for {took:.0f} s" for name, took in stalls.items() if took > self._stall_s] + [
            f"{name} keeps failing" for name, failed in self._failed.copy().items() if 2 * failed.count(True) >= _RECENT
        ]
