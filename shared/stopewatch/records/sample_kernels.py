"""Compiled decoding of Steim (SEED manual 2.4, appendix B) and uncompressed samples, and the joining of records."""

import numpy as np
from numba import njit
from numba.extending import register_jitable

from stopewatch.records.header_kernels import FLOAT64, INT16, INT32, STEIM1, STEIM2
from stopewatch.records.segment import RATE_TOLERANCE

_FRAME_BYTES = 64
SLACK = 128  # words that a Steim frame may write past its record's last sample
FAILED = -1

# By Steim level, and by a word's code × 4 + its own top two bits: how many differences it holds, and their width.
_COUNT = np.array([[0] * 4 + [4] * 4 + [2] * 4 + [1] * 4, [0] * 4 + [4] * 4 + [0, 1, 2, 3, 5, 6, 7, 0]])
_BITS = np.array([[8] * 8 + [16] * 4 + [32] * 4, [8] * 8 + [8, 30, 15, 10, 6, 5, 4, 8]])
_LEAD = 64 - np.maximum(_COUNT, 1) * _BITS  # the shift that brings the first difference to the top of an int64


@register_jitable(_nrt=False)
def _word(data: np.ndarray, at: int, big: bool) -> int:
    i = np.uint64(at)  # an unsigned index spares the test for a negative one
    a, b, c, d = data[i], data[i + np.uint64(1)], data[i + np.uint64(2)], data[i + np.uint64(3)]
    return np.int64(a << 24 | b << 16 | c << 8 | d if big else d << 24 | c << 16 | b << 8 | a)  # type: ignore[return-value]


@register_jitable(_nrt=False)
def _steim(data: np.ndarray, at: int, end: int, level: int, big: bool, samples: int, out: np.ndarray) -> bool:
    """Decode one record, and say whether its last sample is the one that it states."""
    count = 0
    for frame in range(at, end - _FRAME_BYTES + 1, _FRAME_BYTES):
        codes = _word(data, frame, big)
        for k in range(3 if frame == at else 1, 16):
            code = codes >> (30 - 2 * k) & 3
            word = _word(data, frame + 4 * k, big or code == 1)
            if not big and level == 0 and code == 2:
                word = word >> 16 | (word & 0xFFFF) << 16
            form = np.uint64(code * 4 + (word >> 30))
            bits = _BITS[level, form]
            word <<= _LEAD[level, form]
            # Always writing seven is quicker than a branch that noise makes unpredictable.
            for j in range(7):
                out[np.uint64(count + j)] = word >> (64 - bits)
                word <<= bits
            count += _COUNT[level, form]
        if count >= samples:
            break
    if count < samples:
        return False
    value = _word(data, at + 4, big)
    out[0] = value
    for k in range(1, samples):
        value += out[np.uint64(k)]
        out[np.uint64(k)] = value
    return value & 0xFFFFFFFF == _word(data, at + 8, big)


@register_jitable(_nrt=False)
def _plain(data: np.ndarray, at: int, end: int, encoding: int, big: bool, samples: int, out: np.ndarray) -> bool:
    if encoding == INT16:
        if at + 2 * samples > end:
            return False
        high = at if big else at + 1
        low = at + 1 if big else at
        for k in range(samples):
            out[k] = np.int16(data[high + 2 * k] << 8 | data[low + 2 * k])
        return True
    words = 2 * samples if encoding == FLOAT64 else samples
    if at + 4 * words > end:
        return False
    swap = 1 if big and encoding == FLOAT64 else 0
    for k in range(words):
        out[k ^ swap] = _word(data, at + 4 * k, big)
    return True


@njit(cache=True, nogil=True)
def unpack(data: np.ndarray, rows: np.ndarray, width: int, out: np.ndarray, first: np.ndarray) -> None:
    """Decode `rows` one after another into the 32-bit words of `out`, `width` words a sample.

    `first` gets each record's first sample number, or FAILED. Room is left for encodings that are not known here.
    """
    filled = 0
    for k in range(len(rows)):
        row = rows[k]
        at, end, samples = row["offset"] + row["payload"], row["offset"] + row["length"], row["samples"]
        encoding, big, good = row["encoding"], row["big_endian"] != 0, True
        if STEIM1 <= encoding <= STEIM2:
            good = _steim(data, at, end, encoding - STEIM1, big, samples, out[filled * width :])
        elif encoding == INT16 or INT32 <= encoding <= FLOAT64:
            good = _plain(data, at, end, encoding, big, samples, out[filled * width :])
        first[k] = filled if good else FAILED
        if good:
            filled += samples


@njit(cache=True, nogil=True)
def join(rows: np.ndarray, channel: np.ndarray, first: np.ndarray, runs: np.ndarray) -> int:
    """Fill `runs` with the first row and the sample count of each unbroken run, and return their number.

    A record is held against the run's first time, not its neighbour's, so a drift cannot add up unseen.
    """
    count = 0
    for k in range(len(rows)):
        if first[k] == FAILED:
            continue
        row = rows[k]
        if count:
            head, samples = runs[count - 1, 0], runs[count - 1, 1]
            anchor = rows[head]
            period_ns = 1e9 / anchor["rate_hz"]
            jitter_ns = max(period_ns / 2, 1.0 * max(anchor["tick_ns"], row["tick_ns"]))
            if (
                channel[k] == channel[head]
                and first[k] == first[head] + samples
                and abs(row["rate_hz"] - anchor["rate_hz"]) <= RATE_TOLERANCE * anchor["rate_hz"]
                and abs(row["start_ns"] - anchor["start_ns"] - samples * period_ns) <= jitter_ns
            ):
                runs[count - 1, 1] += row["samples"]
                continue
        runs[count, 0], runs[count, 1] = k, row["samples"]
        count += 1
    return count
