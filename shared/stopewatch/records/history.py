"""The recent past of some sensors as raw records, from which windows are cut."""

from typing import NamedTuple

import numpy as np

from stopewatch.messages.seismic import Window
from stopewatch.records.headers import gather, scan
from stopewatch.records.routing import Router


class _Block(NamedTuple):
    data: bytes
    sensors: np.ndarray
    starts_ns: np.ndarray
    ends_ns: np.ndarray
    offsets: np.ndarray
    lengths: np.ndarray
    first_ns: int
    last_ns: int

    def extract(self, which: np.ndarray) -> bytes:
        return gather(self.data, self.offsets[which], self.lengths[which])


class History:
    """Keeps records in the order in which they were added, and decodes none."""

    def __init__(self, router: Router) -> None:
        self._router = router
        self._blocks: list[_Block] = []
        self._horizon_ns: int = np.iinfo(np.int64).min

    @property
    def size_bytes(self) -> int:
        return sum(len(block.data) for block in self._blocks)

    def add(self, data: bytes) -> None:
        index = scan(data)
        if len(index):
            starts, ends, offsets, lengths = (index.rows[k].copy() for k in ("start_ns", "end_ns", "offset", "length"))
            sensors = self._router.sensors(index)
            self._blocks.append(_Block(data, sensors, starts, ends, offsets, lengths, starts.min(), ends.max()))

    def cut(self, windows: list[Window]) -> bytes:
        """The records that overlap a window of their sensor."""
        if not windows:
            return b""
        # One more place than the highest sensor, which stands for all the others and matches nothing.
        places = max(window.sensor for window in windows) + 2
        low_ns, high_ns = np.full(places, np.iinfo(np.int64).max), np.full(places, np.iinfo(np.int64).min)
        np.minimum.at(low_ns, sensors := [window.sensor for window in windows], [w.start_ns for w in windows])
        np.maximum.at(high_ns, sensors, [window.end_ns for window in windows])
        first_ns, last_ns = low_ns.min(), high_ns.max()
        pieces = []
        for block in self._blocks:
            if block.first_ns < last_ns and block.last_ns > first_ns:
                place = np.minimum(block.sensors, places - 1)
                pieces.append(block.extract((block.starts_ns < high_ns[place]) & (block.ends_ns > low_ns[place])))
        return b"".join(pieces)

    def forget(self, before_ns: int) -> None:
        """Let go of the records that end by this time."""
        self._horizon_ns = before_ns
        blocks, self._blocks = self._blocks, []
        for block in blocks:
            if block.last_ns <= before_ns:
                continue
            live = block.ends_ns > before_ns
            if 4 * np.count_nonzero(live) < len(live):  # a slow channel's long record must not pin its whole batch
                self.add(block.extract(live))
            else:
                self._blocks.append(block)

    def drop_oldest(self) -> int:
        """Let go of the first block, needed or not, and return how many records it had."""
        return len(self._blocks.pop(0).offsets)

    def held(self) -> bytes:
        """All records that are not forgotten."""
        return b"".join(block.extract(block.ends_ns > self._horizon_ns) for block in self._blocks)
