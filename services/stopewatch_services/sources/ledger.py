"""Which data a file source has sent, over all its runs."""

from collections import Counter

import numpy as np

from stopewatch.errors import UnreadableMessageError
from stopewatch.times import NS
from stopewatch_services.processors.contract import State

_VERSION = 1
_UNBROKEN_NS = NS  # data that resumes within this of the last record's end continues its span
_LONGEST_RECORD_NS = 3600 * NS  # a record with a damaged rate must not claim the following years


class Ledger:
    """Spans of start times whose records were sent, the state of the open pass, and a count for each file."""

    def __init__(self) -> None:
        self._spans = np.empty((0, 2), np.int64)  # rising and apart; each from a first start to just after a last
        self._reach_ns = 0  # the latest end of a record in the open pass
        self.watermark_ns: int | None = None  # None while no pass is open
        self.progress_owed = False  # the last slice's records went out, its `Progress` not yet
        self.sent: Counter[int] = Counter()  # records, by a file's mark

    def covers(self, starts_ns: np.ndarray) -> np.ndarray:
        """Whether each start time was processed."""
        return self._place(starts_ns) % 2 == 1

    def undivided(self, first_ns: np.ndarray, last_ns: np.ndarray) -> np.ndarray:
        """Whether each stretch lies wholly inside one span, or wholly between two."""
        return self._place(first_ns) == self._place(last_ns)

    def record(self, first_ns: int, last_ns: int, end_ns: int, until_ns: int) -> None:
        """Note a slice by its first and last start, its latest end and its watermark."""
        if self.watermark_ns is None:
            self._reach_ns = first_ns
        elif first_ns <= self._reach_ns + _UNBROKEN_NS:
            first_ns = int(self._spans[np.searchsorted(self._spans[:, 0], self.watermark_ns) - 1, 0])
        low = np.searchsorted(self._spans[:, 1], first_ns)
        high = np.searchsorted(self._spans[:, 0], last_ns + 1, side="right")
        touched = [first_ns, last_ns + 1, *self._spans[low:high].ravel().tolist()]
        self._spans = np.concatenate([self._spans[:low], [[min(touched), max(touched)]], self._spans[high:]])
        self._reach_ns = max(self._reach_ns, min(end_ns, last_ns + _LONGEST_RECORD_NS))
        self.watermark_ns, self.progress_owed = until_ns, True

    def close_pass(self) -> int:
        """End the open pass, and return the time at which its data ends."""
        assert self.watermark_ns is not None
        until_ns, self.watermark_ns = max(self.watermark_ns, self._reach_ns), None
        return until_ns

    def snapshot(self) -> State:
        return {
            "version": _VERSION,
            "spans": self._spans,
            "reach_ns": self._reach_ns,
            "watermark_ns": self.watermark_ns,
            "progress_owed": self.progress_owed,
            "marks": np.fromiter(self.sent, np.int64),
            "sent": np.fromiter(self.sent.values(), np.int64),
        }

    def restore(self, state: State) -> None:
        if state.get("version") != _VERSION or "spans" not in state:
            raise UnreadableMessageError(
                "The saved place in the input is not one that this release wrote for files. Use a new data folder."
            )
        self._spans = np.array(state["spans"], np.int64).reshape(-1, 2)
        self._reach_ns, self.watermark_ns = state["reach_ns"], state["watermark_ns"]
        self.progress_owed = state["progress_owed"]
        self.sent = Counter(dict(zip(state["marks"].tolist(), state["sent"].tolist(), strict=True)))

    def _place(self, times_ns: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._spans.ravel(), times_ns, side="right")
