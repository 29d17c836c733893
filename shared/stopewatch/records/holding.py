"""Records that wait for a watermark, and leave in order and without repeats."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stopewatch.errors import StopewatchError
from stopewatch.records.decoding import CORRUPT_RECORD, decode
from stopewatch.records.encoding import encode
from stopewatch.records.headers import RecordIndex, scan
from stopewatch.records.routing import UNKNOWN, Router
from stopewatch.site.model import Site
from stopewatch.times import NS, to_ns

Piece = tuple[int, int, bytes]  # the earliest start, the latest, and the records


class HoldingBuffer:
    """Whoever owns it decides the watermark. What is left out is counted in `drops`."""

    def __init__(self, site: Site, drops: Counter[str]) -> None:
        self._router, self._shards, self._drops = Router(site), site.shards, drops
        self._pieces: list[Piece] = []  # in the order of arrival
        self._latest: RecordIndex | None = None  # spares a second scan when one arrival is all that is held

    def __bool__(self) -> bool:
        return bool(self._pieces)

    @property
    def size(self) -> int:
        """In bytes."""
        return sum(len(data) for *_, data in self._pieces)

    def first_ns(self) -> int | None:
        """The earliest start."""
        return min((first_ns for first_ns, *_ in self._pieces), default=None)

    def reaches_past(self, limit_ns: int) -> bool:
        """Whether a record starts after this."""
        return any(last_ns > limit_ns for _, last_ns, _ in self._pieces)

    def identify(self, data: bytes) -> tuple[RecordIndex, np.ndarray]:
        """The records in `data`, and the sensor of each."""
        index = scan(data)
        return index, self._router.sensors(index)

    def add(
        self, index: RecordIndex, sensors: np.ndarray, watermark_ns: int | None, excused: Sequence[int] = ()
    ) -> None:
        """Hold the sound records of known sensors that do not start before the watermark.

        `excused` are rows that start before it, and that the caller accounts for.
        """
        known = sensors != UNKNOWN
        keep = known if watermark_ns is None else known & (index.rows["start_ns"] >= watermark_ns)
        self._count(CORRUPT_RECORD, index.corrupt)
        self._count("unknown sensor", np.count_nonzero(~known))
        self._count("late record", np.count_nonzero(known & ~keep) - len(excused))
        self._pieces += _piece(index, keep)
        self._latest = index

    def add_trimmed(self, data: bytes, watermark_ns: int) -> None:
        """Hold the samples from the watermark on of records that start before it."""
        for segment in decode(data, self._drops):
            skipped = max(math.ceil((watermark_ns + 1 - segment.start_ns) * segment.rate_hz / NS), 0)
            start_ns = segment.start_ns + to_ns(skipped / segment.rate_hz)
            try:
                rest = encode(replace(segment, start_ns=start_ns, samples=segment.samples[skipped:]), version=3)
            except StopewatchError:  # codes that no record can be written with
                self._count("late record", 1)
            else:
                self.add(*self.identify(rest), watermark_ns)

    def drop_after(self, limit_ns: int) -> np.ndarray:
        """Drop the records that start after this, and return the sensor of each."""
        index, sensors = self.identify(self.held())
        ahead = index.rows["start_ns"] > limit_ns
        self._count("record from the future", np.count_nonzero(ahead))
        self._pieces = _piece(index, ~ahead)
        return sensors[ahead]

    def release(self, until_ns: int | None) -> list[bytes]:
        """For each shard, the records that start before `until_ns` (or all), by channel and time."""
        later = [] if until_ns is None else [piece for piece in self._pieces if piece[0] >= until_ns]
        held = b"".join(data for first_ns, _, data in self._pieces if until_ns is None or first_ns < until_ns)
        latest, self._latest = self._latest, None
        index = latest if latest is not None and latest.data is held else scan(held)
        due = np.ones(len(index), bool) if until_ns is None else index.rows["start_ns"] < until_ns
        self._pieces = _piece(index, ~due) + later
        order = index.by_channel_and_time()
        order = self._without_repeats(index, order[due[order]])
        shards = self._router.shards(self._router.sensors(index))[order]
        return [index.extract(order[shards == shard]) for shard in range(self._shards)]

    def held(self) -> bytes:
        """All waiting records, in the order of their arrival."""
        return b"".join(data for *_, data in self._pieces)

    def pieces(self) -> list[Piece]:
        """The state to save."""
        return self._pieces

    def replace(self, pieces: list[Piece]) -> None:
        """Hold just these records, which `pieces` gave."""
        self._pieces = [(first_ns, last_ns, data) for first_ns, last_ns, data in pieces]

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


def _piece(index: RecordIndex, mask: np.ndarray) -> list[Piece]:
    starts_ns = index.rows["start_ns"][mask]
    return [(int(starts_ns.min()), int(starts_ns.max()), index.extract(mask))] if mask.any() else []


def _sound(index: RecordIndex, which: np.ndarray) -> bool:
    failures: Counter[str] = Counter()
    decode(index.extract(which), failures)
    return not failures
