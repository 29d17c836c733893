"""What a replay has released, numbered, and kept for clients that missed it."""

import threading
from bisect import bisect_right
from typing import NamedTuple

from stopewatch.records.segment import ChannelId
from stopewatch_services.seedlink.holdings import Held


class Entry(NamedTuple):
    """A record. It takes one sequence number for each of its parts, and at least one."""

    end_ns: int
    start_ns: int
    channel: ChannelId
    record: bytes
    parts: tuple[bytes, ...]  # the same samples as 512-byte miniSEED 2, for version 3


class Block(NamedTuple):
    stop: int  # the number after its last
    size: int
    entries: list[tuple[int, Entry]]  # each with its first number


class Ring:
    """One writer and many readers. A reader that is too slow loses the oldest records, and holds nobody."""

    def __init__(self, channels: list[ChannelId], limit_bytes: int, first_number: int = 1) -> None:
        self.held: Held = dict.fromkeys(channels)
        self.numbers = range(first_number, first_number)
        self.complete_ns = -(1 << 63)  # every record that starts before this has been released
        self._blocks: list[Block] = []
        self._room = limit_bytes
        self._lock = threading.Lock()

    def append(self, entries: list[Entry]) -> None:
        """Release records."""
        first, number, numbered = self.numbers.start, self.numbers.stop, []
        for entry in entries:
            numbered.append((number, entry))
            number += len(entry.parts) or 1
        with self._lock:
            self._blocks.append(Block(number, sum(len(entry.record) for entry in entries), numbered))
            self._room -= self._blocks[-1].size
            while self._room < 0 and len(self._blocks) > 1:
                oldest = self._blocks.pop(0)
                first, self._room = oldest.stop, self._room + oldest.size
            self.numbers = range(first, number)
        for entry in entries:
            self.held[entry.channel] = ((self.held[entry.channel] or (entry.start_ns,))[0], entry.end_ns)

    def block_from(self, number: int) -> Block | None:
        """The oldest block with this number or a later one."""
        with self._lock:
            at = bisect_right(self._blocks, number, key=lambda block: block.stop)
            return self._blocks[at] if at < len(self._blocks) else None
