"""The chunks of an archive, merged by start time within a fixed amount of memory."""

import heapq
from collections import Counter
from typing import NamedTuple

import numpy as np

from stopewatch.records.headers import gather
from stopewatch_services.sources.archive import Archive
from stopewatch_services.sources.ledger import Ledger

HELD_BYTES = 256 << 20  # beyond this, which only badly shuffled files reach, chunks are read again when they are due


class Slice(NamedTuple):
    """The records that start in one stretch of time."""

    data: bytes
    last_start_ns: int
    end_ns: int
    records: Counter[int]  # by a file's mark


class _Chunk(NamedTuple):
    data: bytes
    starts_ns: np.ndarray
    ends_ns: np.ndarray
    offsets: np.ndarray
    lengths: np.ndarray
    in_order: bool  # the records lie in the bytes in time order, with nothing between them


class Merge:
    """Gives out the records that the ledger does not cover, earliest first."""

    def __init__(self, archive: Archive, ledger: Ledger) -> None:
        self._archive, self._ledger = archive, ledger
        chunks = archive.chunks
        due_ns = chunks["first_ns"].copy()
        left = np.where(ledger.covers(due_ns), 0, chunks["records"])
        for number in np.flatnonzero(~ledger.undivided(due_ns, chunks["last_ns"])).tolist():
            starts_ns = self._load(number).starts_ns
            left[number] = len(starts_ns)
            if len(starts_ns):
                due_ns[number] = starts_ns[0]
        self.remaining = int(left.sum())
        self.covered = np.bincount(chunks["file"], chunks["records"] - left, len(archive.files))  # records, by file

        # Millions of chunks wait in arrays; only those that have begun are in the heap.
        numbers = np.flatnonzero(left)
        self._numbers = numbers[np.argsort(due_ns[numbers], kind="stable")]
        self._due_ns = due_ns[self._numbers]
        self._begun: list[tuple[int, int]] = []
        self._held: dict[int, _Chunk] = {}
        self._held_bytes = 0

    def next_start_ns(self) -> int | None:
        """The start of the earliest record that is left."""
        return min([*self._due_ns[:1].tolist(), *(due_ns for due_ns, _ in self._begun[:1])], default=None)

    def take(self, until_ns: int) -> Slice:
        """The records that start before `until_ns`, of which there must be one."""
        count = np.searchsorted(self._due_ns, until_ns)
        due = list(zip(self._due_ns[:count].tolist(), self._numbers[:count].tolist(), strict=True))
        self._due_ns, self._numbers = self._due_ns[count:], self._numbers[count:]
        while self._begun and self._begun[0][0] < until_ns:
            due.append(heapq.heappop(self._begun))

        pieces, last_starts, ends = [], [], []
        records: Counter[int] = Counter()
        files = self._archive.chunks["file"]
        for due_ns, number in sorted(due, key=lambda entry: entry[1]):  # of two repeats, the first file's comes first
            if chunk := self._held.pop(number, None):
                self._held_bytes -= len(chunk.data)
            else:
                chunk = self._load(number)
            low, high = chunk.starts_ns.searchsorted((due_ns, until_ns)).tolist()
            if chunk.in_order:
                pieces.append(chunk.data[chunk.offsets[low] : chunk.offsets[high - 1] + chunk.lengths[high - 1]])
            else:
                pieces.append(gather(chunk.data, chunk.offsets[low:high], chunk.lengths[low:high]))
            last_starts.append(chunk.starts_ns[high - 1])
            ends.append(chunk.ends_ns[low:high])
            records[self._archive.files[files[number]].mark] += high - low
            if high < len(chunk.starts_ns):
                heapq.heappush(self._begun, (int(chunk.starts_ns[high]), number))
                if self._held_bytes + len(chunk.data) <= HELD_BYTES:
                    self._held[number] = chunk
                    self._held_bytes += len(chunk.data)
        self.remaining -= records.total()
        return Slice(b"".join(pieces), int(max(last_starts)), int(np.concatenate(ends).max()), records)

    def _load(self, number: int) -> _Chunk:
        data, rows = self._archive.load(number)
        fresh = ~self._ledger.covers(rows["start_ns"])
        starts_ns, ends_ns, offsets, lengths = (rows[key][fresh] for key in ("start_ns", "end_ns", "offset", "length"))
        return _Chunk(data, starts_ns, ends_ns, offsets, lengths, np.array_equal(offsets[1:], (offsets + lengths)[:-1]))
