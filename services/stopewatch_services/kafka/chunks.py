"""Values of any size in messages that fit a broker's default limit.

A small value travels as it is. Each piece of a large one has a header `chunk`: "VERSION ID INDEX COUNT".
"""

import re
import uuid
from collections.abc import Iterable
from dataclasses import dataclass, field

from stopewatch.errors import UnreadableMessageError

Headers = list[tuple[str, bytes]]

PIECE_BYTES = 900_000  # Kafka's limit is 1 MiB, which must also hold the key and the headers
_HEADER = "chunk"
_LABEL = re.compile(rb"1 ([0-9a-f]{32}) ([0-9]{1,6}) ([0-9]{1,6})")
_MOST_UNFINISHED = 32  # more than the writers that can share a partition
_PATIENCE_MESSAGES = 10_000  # a writer whose next piece has not come within these has died


def split(value: bytes) -> list[tuple[Headers, bytes]]:
    """The messages to write to one partition. On a compacted topic each needs a key of its own."""
    if len(value) <= PIECE_BYTES:
        return [([], value)]
    name, starts = uuid.uuid4().hex, range(0, len(value), PIECE_BYTES)
    return [
        ([(_HEADER, f"1 {name} {index} {len(starts)}".encode())], value[start : start + PIECE_BYTES])
        for index, start in enumerate(starts)
    ]


@dataclass
class _Unfinished:
    first_offset: int | None
    heard_at: int = 0
    pieces: dict[int, bytes] = field(default_factory=dict)


class Joiner:
    """Puts one partition's values together. Writers may interleave, and a value left half written is never given."""

    def __init__(self) -> None:
        self._unfinished: dict[tuple[bytes, int], _Unfinished] = {}  # the one heard of longest ago comes first
        self._messages = 0

    @property
    def pending(self) -> bool:
        """Whether pieces are held."""
        return bool(self._unfinished)

    @property
    def first_offset(self) -> int | None:
        """The offset of the oldest piece that is held, from which a new reader would have to start."""
        return min(
            (held.first_offset for held in self._unfinished.values() if held.first_offset is not None), default=None
        )

    def add(self, headers: Iterable[tuple[str, bytes]] | None, value: bytes, offset: int | None = None) -> bytes | None:
        """The value that this message completes, if any. Raises UnreadableMessageError for a bad `chunk` header."""
        self._messages += 1
        self._forget_abandoned()
        label = dict(headers or ()).get(_HEADER)
        if label is None:
            return value
        match = _LABEL.fullmatch(label)
        if not match or int(match[2]) >= int(match[3]) or not value:
            raise UnreadableMessageError(f"a damaged piece, or one of a newer release (header {label[:80]!r})")
        name, index, count = match[1], int(match[2]), int(match[3])
        held = self._unfinished.pop((name, count), None) or _Unfinished(offset)
        held.pieces[index], held.heard_at = value, self._messages
        if len(held.pieces) == count:
            return b"".join(held.pieces[k] for k in range(count))
        self._unfinished[name, count] = held
        return None

    def _forget_abandoned(self) -> None:
        for key, held in list(self._unfinished.items()):
            if len(self._unfinished) > _MOST_UNFINISHED or self._messages - held.heard_at > _PATIENCE_MESSAGES:
                del self._unfinished[key]
