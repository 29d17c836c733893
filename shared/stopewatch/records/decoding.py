"""From miniSEED records to segments.

Steim and uncompressed records go through compiled kernels: libmseed only warns when a Steim record fails its
integrity check, gives up on a buffer at the first damaged record, and is slower on the short batches of a live
stream (`benchmarks/records.py`). The legacy encodings are left to it, through pymseed.
"""

from collections import Counter

import numpy as np

from stopewatch.records.header_kernels import FLOAT32, FLOAT64, INT16, INT32, STEIM1, STEIM2
from stopewatch.records.headers import RecordIndex, scan
from stopewatch.records.sample_kernels import FAILED, SLACK, join, unpack
from stopewatch.records.segment import Segment

CORRUPT_RECORD = "corrupt record"  # the reason under which it is counted

_GEOSCOPE = [12, 13, 14]
_SAMPLE_TYPES = (np.dtype(np.int32), np.dtype(np.float32), np.dtype(np.float64))
_TYPE_OF = np.zeros(256, np.int64)  # by encoding, an index into _SAMPLE_TYPES
_TYPE_OF[[FLOAT32, *_GEOSCOPE]], _TYPE_OF[FLOAT64] = 1, 2
_LEGACY = np.ones(256, bool)
_LEGACY[[INT16, INT32, FLOAT32, FLOAT64, STEIM1, STEIM2]] = False


def decode(data: bytes, drops: Counter[str] | None = None) -> list[Segment]:
    """The samples of whole records, by channel and time.

    Records are joined where they follow on within half a sample, or within the tick of their headers' clock. A gap,
    an overlap or a change of rate starts a new segment. A corrupt record costs only itself, and is counted in `drops`.
    The segments' samples are views of one array: copy a few that are to outlive the rest.
    """
    index = scan(data)
    order = index.by_channel_and_time()
    types = _TYPE_OF[index.rows["encoding"][order]]
    present = np.flatnonzero(np.bincount(types)).tolist()
    segments, corrupt = [], index.corrupt
    for kind in present:
        found, failed = _decode_rows(index, order[types == kind], _SAMPLE_TYPES[kind])
        segments += found
        corrupt += failed
    if len(present) > 1:
        segments.sort(key=lambda segment: (segment.id, segment.start_ns))
    if corrupt and drops is not None:
        drops[CORRUPT_RECORD] += corrupt
    return segments


def _decode_rows(index: RecordIndex, order: np.ndarray, dtype: np.dtype) -> tuple[list[Segment], int]:
    """The segments in rows of one sample type, and how many of the rows failed."""
    rows, channel = index.rows.take(order), index.channel[order]
    samples = np.empty(int(rows["samples"].sum()) + SLACK, dtype)
    first = np.empty(len(rows), np.int64)
    unpack(np.frombuffer(index.data, np.uint8), rows, dtype.itemsize // 4, samples.view(np.int32), first)
    for k in np.flatnonzero(_LEGACY[rows["encoding"]]):
        offset, length, count = (int(rows[field][k]) for field in ("offset", "length", "samples"))
        if not _unpack_legacy(index.data[offset : offset + length], samples[first[k] : first[k] + count]):
            first[k] = FAILED

    runs = np.empty((len(rows), 2), np.int64)
    heads, counts = runs[: join(rows, channel, first, runs)].T
    columns = (channel[heads], rows["start_ns"][heads], rows["rate_hz"][heads], first[heads], counts)
    segments = []
    for number, start_ns, rate_hz, at, count in zip(*(column.tolist() for column in columns), strict=True):
        network, station, location, code = index.channels[number]
        segments.append(Segment(network, station, location, code, start_ns, rate_hz, samples[at : at + count]))
    return segments, int(np.count_nonzero(first == FAILED))


def _unpack_legacy(record: bytes, out: np.ndarray) -> bool:
    import pymseed

    try:
        parsed = pymseed.MS3Record.parse(record, unpack_data=True)
        if parsed.numsamples != len(out):
            return False
        out[:] = parsed.np_datasamples
    except (pymseed.MiniSEEDError, ValueError):
        return False
    return True
