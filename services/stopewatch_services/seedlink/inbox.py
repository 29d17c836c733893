"""Records that one server has sent and the pipeline has not yet taken, in a queue for each station."""

import zlib
from collections import deque
from itertools import accumulate, islice
from typing import NamedTuple

import numpy as np

from stopewatch.records.headers import scan
from stopewatch_services.seedlink.packets import Packet
from stopewatch_services.sources.spool import Spool

MEMORY_BYTES = 32 << 20  # the rest of a backlog that comes station by station waits in the temporary folder
_CHUNK_RECORDS = 32  # a second or two of a station: the grain of the merge by time


class Place(NamedTuple):
    """A station's last record. The checksum tells whether a sequence number still means that record."""

    number: int
    start_ns: int
    checksum: int


class Chunk(NamedTuple):
    """Consecutive records of one station."""

    place: Place
    time_ns: int  # the median start, which one wrong date does not move
    size: int
    data: bytes | int  # or its offset in the spool


def to_chunks(packets: list[Packet]) -> dict[str, list[Chunk]]:
    """Packets by station. Logs and damaged records travel on with their neighbours, to be counted downstream."""
    rows = scan(b"".join([packet.record for packet in packets])).rows
    offsets = list(accumulate([len(packet.record) for packet in packets], initial=0))
    dated = np.zeros(len(packets), np.int64)
    dated[np.searchsorted(offsets, rows["offset"], side="right") - 1] = rows["start_ns"]
    by_station: dict[bytes, list[tuple[Packet, int]]] = {}
    for entry in zip(packets, dated.tolist(), strict=True):
        by_station.setdefault(entry[0].station, []).append(entry)
    return {
        station.decode("utf-8", "replace"): [
            _chunk(entries[at : at + _CHUNK_RECORDS]) for at in range(0, len(entries), _CHUNK_RECORDS)
        ]
        for station, entries in by_station.items()
    }


def _chunk(entries: list[tuple[Packet, int]]) -> Chunk:
    starts_ns = sorted([start_ns for _, start_ns in entries if start_ns]) or [0]
    time_ns, (last, start_ns) = starts_ns[(len(starts_ns) - 1) // 2], entries[-1]
    data = b"".join([packet.record for packet, _ in entries])
    return Chunk(Place(last.number, start_ns or time_ns, zlib.crc32(last.record)), time_ns, len(data), data)


class Inbox:
    """Its owner guards it with a lock."""

    def __init__(self) -> None:
        self.queues: dict[str, deque[Chunk]] = {}  # none is empty
        self.size = 0
        self._spool, self._spooled = Spool(), 0

    def put(self, station: str, chunk: Chunk) -> None:
        if self.size - self._spooled > MEMORY_BYTES and isinstance(chunk.data, bytes):
            chunk = chunk._replace(data=self._spool.append(chunk.data))
            self._spooled += chunk.size
        self.queues.setdefault(station, deque()).append(chunk)
        self.size += chunk.size

    def next_ns(self, station: str) -> int:
        """The time of a station's next chunk. One that is dated in the future does not block those behind it."""
        return min([chunk.time_ns for chunk in islice(self.queues[station], 3)])

    def take(self, station: str) -> tuple[bytes, Place]:
        chunk = self.queues[station].popleft()
        if not self.queues[station]:
            del self.queues[station]
        self.size -= chunk.size
        if isinstance(chunk.data, bytes):
            return chunk.data, chunk.place
        data = self._spool.read(chunk.data, chunk.size)
        self._spooled -= chunk.size
        if not self._spooled:
            self._spool.close()
            self._spool = Spool()
        return data, chunk.place

    def close(self) -> None:
        self._spool.close()
