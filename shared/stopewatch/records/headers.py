"""What a buffer of miniSEED 2 or 3 holds, found without decoding a sample."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from stopewatch.records.header_kernels import CORRUPT, OTHER, ROW, V2_NAME, V3_HEADER, WAVEFORM, walk
from stopewatch.records.segment import ChannelId

_USUAL_RECORD_BYTES = 256  # sizes the table; smaller records cost another round
_REMEMBERED_NAMES = 1 << 14  # several times the channels of the largest mine


@dataclass(frozen=True, slots=True, eq=False)
class RecordIndex:
    """The waveform records of `data`, in the order in which they lie there.

    `rows` has the fields `offset`, `length`, `start_ns`, `end_ns`, `rate_hz` and `samples`, among others.
    """

    data: bytes
    rows: np.ndarray
    channel: np.ndarray  # for each row, an index into `channels`
    channels: list[ChannelId]  # sorted
    corrupt_offsets: np.ndarray  # where each damaged record or stretch of garbage begins
    others: int  # records that hold no waveform: logs, detections, SEED volume headers

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def corrupt(self) -> int:
        return len(self.corrupt_offsets)

    def by_channel_and_time(self) -> np.ndarray:
        """Row numbers by channel, start and sample count. Records that agree in all three keep their order."""
        return np.lexsort((self.rows["samples"], self.rows["start_ns"], self.channel))

    def extract(self, which: np.ndarray) -> bytes:
        """The records that a mask or an array of row numbers selects."""
        return gather(self.data, self.rows["offset"][which], self.rows["length"][which])


def scan(data: bytes) -> RecordIndex:
    """Index whole records. After damage, the scan picks up again at the next header.

    A failed miniSEED 3 CRC, a record cut short and a date outside 1900 to 2150 all count as corrupt.
    """
    rows = _walk(np.frombuffer(data, np.uint8))
    kind = rows["kind"]
    corrupt_offsets, others = rows["offset"][kind == CORRUPT], int(np.count_nonzero(kind == OTHER))
    if others or len(corrupt_offsets):
        rows = rows[kind == WAVEFORM]
    _, first, inverse = np.unique(rows["name_hash"], return_index=True, return_inverse=True)
    names = [
        _v3_name(data[at + V3_HEADER : at + V3_HEADER + size])
        if size
        else _v2_name(data[at + V2_NAME.start : at + V2_NAME.stop])
        for at, size in zip(rows["offset"][first].tolist(), rows["name_length"][first].tolist(), strict=True)
    ]
    channels = sorted(set(names))  # two spellings of one name become one channel
    number = {name: k for k, name in enumerate(channels)}
    channel = np.array([number[name] for name in names], np.int64)[inverse]
    return RecordIndex(data, rows, channel, channels, corrupt_offsets, others)


def gather(data: bytes, offsets: np.ndarray, lengths: np.ndarray) -> bytes:
    """Pieces of `data`, joined. Neighbours are copied as one."""
    if not len(offsets):
        return b""
    ends = offsets + lengths
    breaks = np.flatnonzero(offsets[1:] != ends[:-1])
    if not len(breaks):
        return data[offsets[0] : ends[-1]]
    view = memoryview(data)
    runs = zip([offsets[0], *offsets[breaks + 1].tolist()], [*ends[breaks].tolist(), ends[-1]], strict=True)
    return b"".join([view[start:end] for start, end in runs])


def _walk(data: np.ndarray) -> np.ndarray:
    parts, at = [], 0
    while True:
        rows = np.empty((len(data) - at) // _USUAL_RECORD_BYTES + 16, ROW)
        count = walk(data, at, rows)
        parts.append(rows[:count])
        if count < len(rows):
            return parts[0] if len(parts) == 1 else np.concatenate(parts)
        at = int(rows[-1]["offset"] + rows[-1]["length"])


def _name(*codes: str) -> ChannelId:
    network, station, location, channel = (code.strip(" \0") for code in codes)
    return ChannelId(network, station, "" if location == "--" else location, channel)


@lru_cache(_REMEMBERED_NAMES)
def _v2_name(raw: bytes) -> ChannelId:
    text = raw.decode("latin-1")
    return _name(text[10:], text[:5], text[5:7], text[7:10])


@lru_cache(_REMEMBERED_NAMES)
def _v3_name(raw: bytes) -> ChannelId:
    """FDSN:NET_STA_LOC_B_S_SS. Spare underscores belong to the station, and any other form is a station's name."""
    text = raw.decode("utf-8", "replace")
    parts = text.removeprefix("FDSN:").split("_")
    if not text.startswith("FDSN:") or len(parts) < 6:
        return _name("", text, "", "")
    return _name(parts[0], "_".join(parts[1:-4]), parts[-4], "".join(parts[-3:]))
