"""Releases the records of files as a digitiser would: each when its last sample is due."""

import calendar
import heapq
import struct
import threading
import time
from dataclasses import replace

from stopewatch.records.decoding import decode
from stopewatch.records.encoding import encode
from stopewatch.records.headers import scan
from stopewatch.times import NS
from stopewatch_services.seedlink.packets import V3_RECORD_BYTES
from stopewatch_services.seedlink.ring import Entry, Ring
from stopewatch_services.sources.archive import Archive
from stopewatch_services.sources.ledger import Ledger
from stopewatch_services.sources.merging import Merge

_STEP_S = 0.02  # of the wall clock, between releases
_READ_NS = NS // 2  # of data at a time: short enough not to delay a release


class Player:
    """Its clock shows `first_ns`, in the files' time, at the wall time `began_ns`."""

    def __init__(self, archive: Archive, ring: Ring, speed: float, restamp: bool) -> None:
        self._merge, self._ring, self._speed = Merge(archive, Ledger()), ring, speed
        self.first_ns = int(archive.chunks["first_ns"].min())
        self._waiting: list[Entry] = []
        now_ns = time.time_ns()
        self.shift_ns = -((self.first_ns - now_ns) // NS) * NS if restamp else 0  # whole seconds fit every header
        self._read()
        self.began_ns = self.first_ns + self.shift_ns if restamp else time.time_ns()
        self._began = time.monotonic() + (self.began_ns - time.time_ns()) / NS

    def play(self, stopping: threading.Event) -> None:
        """Return when all is released, or `stopping` is set."""
        while not stopping.is_set() and (self._waiting or self._merge.remaining):
            now_ns = self.first_ns + self.shift_ns + int((time.monotonic() - self._began) * self._speed * NS)
            if self._unread_ns() <= now_ns:
                self._read()
            until_ns, due = min(now_ns, self._unread_ns()), []
            while self._waiting and self._waiting[0].end_ns <= until_ns:
                due.append(heapq.heappop(self._waiting))
            if due:
                self._ring.append(due)
                self._ring.complete_ns = min([self._unread_ns(), *(entry.start_ns for entry in self._waiting)])
            if until_ns == now_ns:
                stopping.wait(_STEP_S)

    def _unread_ns(self) -> int:
        start_ns = self._merge.next_start_ns()
        return 1 << 80 if start_ns is None else start_ns + self.shift_ns

    def _read(self) -> None:
        index = scan(self._merge.take(self._unread_ns() - self.shift_ns + _READ_NS).data)
        rows = index.rows[["offset", "length", "start_ns", "end_ns"]].tolist()
        for (at, length, start_ns, end_ns), channel in zip(rows, index.channel.tolist(), strict=True):
            record = index.data[at : at + length]
            if self.shift_ns and not (record := restamped(record, start_ns, self.shift_ns)):
                continue
            times_ns = (end_ns + self.shift_ns, start_ns + self.shift_ns)
            heapq.heappush(self._waiting, Entry(*times_ns, index.channels[channel], record, for_version_3(record)))


def restamped(record: bytes, start_ns: int, shift_ns: int) -> bytes:
    """A record dated whole seconds later. Empty if it is miniSEED 3, which must be packed anew, and damaged."""
    if record.startswith(b"MS"):
        moved = (replace(segment, start_ns=start_ns + shift_ns) for segment in decode(record))
        return b"".join(encode(segment, 4 * len(record) + 4096, version=3) for segment in moved)
    year, day = struct.unpack_from(">HH", record, 20)
    layout = ">HHBBB" if 1900 <= year <= 2150 and 1 <= day <= 366 else "<HHBBB"
    year, day, *clock = struct.unpack_from(layout, record, 20)
    moment = time.gmtime(calendar.timegm((year, 1, day, *clock)) + shift_ns // NS)
    return record[:20] + struct.pack(layout, moment.tm_year, moment.tm_yday, *moment[3:6]) + record[27:]


def for_version_3(record: bytes) -> tuple[bytes, ...]:
    """The samples as 512-byte miniSEED 2. Nothing if the codes are too long for that."""
    if len(record) == V3_RECORD_BYTES and not record.startswith(b"MS"):
        return (record,)
    data = b"".join(encode(segment, V3_RECORD_BYTES) for segment in decode(record))
    if data.startswith(b"MS"):
        return ()
    return tuple(data[at : at + V3_RECORD_BYTES] for at in range(0, len(data), V3_RECORD_BYTES))
