"""Records that wait for a watermark, and leave in order and without repeats."""

from collections import Counter

import numpy as np

from stopewatch.records.decoding import CORRUPT_RECORD, decode
from stopewatch.records.headers import RecordIndex, scan
from stopewatch.records.routing import UNKNOWN, Router
from stopewatch.site.model import Site


class HoldingBuffer:
    """Whoever owns it decides the watermark. What is left out is counted in `drops`."""

    def __init__(self, site: Site, drops: Counter[str]) -> None:
        self._router, self._shards, self._drops = Router(site), site.shards, drops
        self._pieces: list[bytes] = []
        self._latest: RecordIndex | None = None  # spares a second scan when one arrival is all that is held

    def __bool__(self) -> bool:
        return bool(self._pieces)

    def add(self, data: bytes, watermark_ns: int | None) -> tuple[np.ndarray, np.ndarray]:
        """Hold the sound records of known sensors that do not start before the watermark.

        Returns the sensor and the start of every record of a known sensor, late ones too.
        """
        index = scan(data)
        sensors, starts_ns = self._router.sensors(index), index.rows["start_ns"]
        known = sensors != UNKNOWN
        keep = known if watermark_ns is None else known & (starts_ns >= watermark_ns)
        self._count(CORRUPT_RECORD, index.corrupt)
        self._count("unknown sensor", np.count_nonzero(~known))
        self._count("late record", np.count_nonzero(known & ~keep))
        if keep.any():
            self._pieces.append(index.extract(keep))
            self._latest = index
        return sensors[known], starts_ns[known]

    def release(self, until_ns: int | None) -> list[bytes]:
        """For each shard, the records that start before `until_ns` (or all), by channel and time."""
        held, latest, self._latest = self.held(), self._latest, None
        index = latest if latest is not None and latest.data is held else scan(held)
        due = np.ones(len(index), bool) if until_ns is None else index.rows["start_ns"] < until_ns
        self._pieces = [] if due.all() else [index.extract(~due)]
        order = index.by_channel_and_time()
        order = self._without_repeats(index, order[due[order]])
        shards = self._router.shards(self._router.sensors(index))[order]
        return [index.extract(order[shards == shard]) for shard in range(self._shards)]

    def held(self) -> bytes:
        """All waiting records, in the order of their arrival."""
        return b"".join(self._pieces)

    def replace(self, held: bytes) -> None:
        """Hold just these records, which `held` gave."""
        self._pieces = [held] if held else []

    def _without_repeats(self, index: RecordIndex, order: np.ndarray) -> np.ndarray:
        """Of records with one channel, start and sample count, the first that can be decoded stays."""
        repeat = np.zeros(len(order), bool)
        columns = (index.channel[order], index.rows["start_ns"][order], index.rows["samples"][order])
        repeat[1:] = np.logical_and.reduce([column[1:] == column[:-1] for column in columns])
        if not repeat.any():
            return order
        self._count("repeated record", np.count_nonzero(repeat))
        heads = np.flatnonzero(~repeat)
        ends = np.append(heads[1:], len(order))
        kept, repeated = order[heads], np.flatnonzero(ends - heads > 1)
        if not _sound(index, kept[repeated]):
            for k in repeated:
                copies = order[heads[k] : ends[k]]
                kept[k] = next((copy for copy in copies if _sound(index, np.array([copy]))), copies[0])
        return kept

    def _count(self, reason: str, records: int | np.integer) -> None:
        if records:
            self._drops[reason] += int(records)


def _sound(index: RecordIndex, which: np.ndarray) -> bool:
    failures: Counter[str] = Counter()
    decode(index.extract(which), failures)
    return not failures
