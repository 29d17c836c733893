"""The compiled walk over miniSEED 2 (SEED manual 2.4, chapter 8) and miniSEED 3 (FDSN) headers.

The inner functions allocate nothing, so they are compiled without reference counting or Python wrappers.
"""

import numpy as np
from numba import njit
from numba.extending import register_jitable

ROW = np.dtype(
    [
        ("offset", "i8"),
        ("length", "i8"),
        ("start_ns", "i8"),
        ("end_ns", "i8"),  # when the sample after the last one is due
        ("rate_hz", "f8"),
        ("samples", "i8"),
        ("name_hash", "i8"),
        ("payload", "i4"),  # where the samples begin, from the record's first byte
        ("tick_ns", "i4"),  # resolution of the start time
        ("name_length", "u1"),  # of a miniSEED 3 source identifier; 0 in miniSEED 2
        ("encoding", "u1"),
        ("big_endian", "u1"),  # of the samples
        ("kind", "u1"),
    ],
    align=True,
)
WAVEFORM, OTHER, CORRUPT = 0, 1, 2
TEXT, INT16, INT32, FLOAT32, FLOAT64, STEIM1, STEIM2, OPAQUE = 0, 1, 3, 4, 5, 10, 11, 100
V2_HEADER, V3_HEADER = 48, 40
V2_NAME = slice(8, 20)

# Any two times in these years differ by less than the 292 years that int64 nanoseconds hold.
FIRST_YEAR, LAST_YEAR = 1900, 2150
_LONGEST_S = 1e8  # three years; keeps a damaged rate from overflowing the end time
_FASTEST_HZ = 1e9  # time is counted in nanoseconds
_SHORTEST_V2, _LONGEST_V2 = 64, 1 << 20
_NO_DATE = -(1 << 63)
_BIG, _LITTLE = True, False
_WHOLE_RATE = 2e-7  # a rate this near a whole number is that number, rounded to float32 on its way


def _crc_tables() -> np.ndarray:
    """Tables for CRC-32C, eight bytes a step."""
    first = np.arange(256)
    for _ in range(8):
        first = (first >> 1) ^ (first & 1) * 0x82F63B78
    tables = [first]
    for _ in range(7):
        tables.append((tables[-1] >> 8) ^ first[tables[-1] & 255])
    return np.array(tables, np.uint32)


_CRC = _crc_tables()
_LETTERS = np.zeros(256, np.uint8)  # what the letter after a SEED sequence number announces, as _version counts
_LETTERS[list(b"DRQM")], _LETTERS[list(b"VAST ")] = 2, 1


@register_jitable(_nrt=False)
def _number(data: np.ndarray, at: int, size: int, big: bool) -> int:
    value = 0
    for k in range(size):
        value = value << 8 | data[at + (k if big else size - 1 - k)]
    return value


@register_jitable(_nrt=False)
def _signed(value: int, bits: int) -> int:
    return value << (64 - bits) >> (64 - bits)


@register_jitable(_nrt=False)
def _second(data: np.ndarray, at: int, big: bool) -> int:
    """Seconds since 1970 of year, day, hour, minute and second, or _NO_DATE if they are no date."""
    year, day = _number(data, at, 2, big), _number(data, at + 2, 2, big)
    hour, minute, second = data[at + 4], data[at + 5], data[at + 6]
    if not (FIRST_YEAR <= year <= LAST_YEAR and 1 <= day <= 366 and hour < 24 and minute < 60 and second <= 60):
        return _NO_DATE
    leap_days = (year - 1) // 4 - (year - 1) // 100 + (year - 1) // 400 - 477
    return ((year - 1970) * 365 + leap_days + day - 1) * 86400 + hour * 3600 + minute * 60 + second


# Called from two levels, for each of which register_jitable would compile it again.
@njit(_nrt=False)  # type: ignore[call-overload]
def _version(data: np.ndarray, at: int) -> int:
    """2 or 3 where a data record's header begins, 1 at another SEED record (volume, station, blank), else 0."""
    if at + V3_HEADER > len(data):
        return 0
    if data[at] == 77 and data[at + 1] == 83 and data[at + 2] == 3:  # "MS", 3
        return 3 if _second(data, at + 8, _LITTLE) != _NO_DATE else 0
    digits = 0
    for k in range(at, at + 6):  # the sequence number
        if 48 <= data[k] <= 57:
            digits += 1
        elif data[k] != 32 and data[k] != 0:
            return 0
    letter = data[at + 6]
    if _LETTERS[letter] == 2 and at + V2_HEADER <= len(data):
        dated = _second(data, at + 20, _BIG) != _NO_DATE or _second(data, at + 20, _LITTLE) != _NO_DATE
        return 2 if dated else 0
    return 1 if digits == 6 and _LETTERS[letter] == 1 else 0


@register_jitable(_nrt=False)
def _crc_holds(record: np.ndarray) -> bool:
    crc = 0xFFFFFFFF
    whole = len(record) // 8
    for step in range(whole):
        eight = record[8 * step : 8 * step + 8]
        before, crc = crc, 0
        for k in range(4):
            crc ^= _CRC[7 - k, (before >> 8 * k ^ eight[k]) & 255]
            if step != 3:  # the CRC's own field counts as zero
                crc ^= _CRC[3 - k, eight[4 + k]]
    for k in range(8 * whole, len(record)):
        crc = crc >> 8 ^ _CRC[0, (crc ^ record[k]) & 255]
    return crc ^ 0xFFFFFFFF == _number(record, 28, 4, _LITTLE)


@register_jitable(_nrt=False)
def _read_v3(data: np.ndarray, at: int, row: np.record) -> bool:
    payload = V3_HEADER + data[at + 33] + _number(data, at + 34, 2, _LITTLE)
    length = payload + _number(data, at + 36, 4, _LITTLE)
    if at + length > len(data) or data[at + 33] == 0 or not _crc_holds(data[at : at + length]):
        return False
    rate = np.int64(_number(data, at + 16, 8, _LITTLE)).view(np.float64)
    row["length"], row["payload"], row["name_length"] = length, payload, data[at + 33]
    row["start_ns"] = _second(data, at + 8, _LITTLE) * 1_000_000_000 + _number(data, at + 4, 4, _LITTLE)
    row["tick_ns"] = 1
    row["rate_hz"] = -1 / rate if rate < 0 else rate
    row["samples"] = _number(data, at + 24, 4, _LITTLE)
    row["encoding"] = data[at + 15]
    row["big_endian"] = data[at + 15] == STEIM1 or data[at + 15] == STEIM2
    return True


@register_jitable(_nrt=False)
def _read_v2(data: np.ndarray, at: int, row: np.record) -> bool:
    big = _second(data, at + 20, _BIG) != _NO_DATE
    ticks = _number(data, at + 28, 2, big)
    if not data[at + 36] & 2:  # the time correction is not yet applied
        ticks += _signed(_number(data, at + 40, 4, big), 32)
    row["start_ns"] = _second(data, at + 20, big) * 1_000_000_000 + ticks * 100_000
    row["tick_ns"] = 100_000
    factor, multiplier = _signed(_number(data, at + 32, 2, big), 16), _signed(_number(data, at + 34, 2, big), 16)
    rate = -1 / factor if factor < 0 else factor * 1.0
    row["rate_hz"] = rate / -multiplier if multiplier < 0 else rate * multiplier if multiplier else rate
    row["samples"], row["payload"] = _number(data, at + 30, 2, big), _number(data, at + 44, 2, big)
    row["encoding"], row["big_endian"], row["name_length"] = STEIM1, big, 0  # unless blockette 1000 says otherwise

    stated, previous, blockette = 0, V2_HEADER - 4, _number(data, at + 46, 2, big)
    while blockette >= previous + 4 and at + blockette + 8 <= len(data):
        here = at + blockette
        kind = _number(data, here, 2, big)
        if kind == 1000:
            row["encoding"], row["big_endian"] = data[here + 4], data[here + 5] != 0
            stated = 1 << (data[here + 6] & 31)
        elif kind == 1001:
            row["start_ns"] += _signed(_number(data, here + 5, 1, big), 8) * 1000
            row["tick_ns"] = 1000
        elif kind == 100:
            actual = np.uint32(_number(data, here + 4, 4, big)).view(np.float32)
            if actual > 0:
                row["rate_hz"] = actual
        previous, blockette = blockette, _number(data, here + 2, 2, big)
        if stated and blockette + 8 > stated:
            break

    # Without blockette 1000 the next header gives the length. With it, one that comes sooner shows it to be wrong.
    length = _SHORTEST_V2
    while length != stated and length <= _LONGEST_V2 and at + length < len(data):
        if _version(data, at + length) > (1 if stated else 0):
            break
        length *= 2
    row["length"] = length
    if length > _LONGEST_V2 or at + length > len(data) or (stated and length != stated):
        return False
    if at + length < len(data) and not _version(data, at + length):
        for inside in range(at + 1, at + length):  # a record that was cut short must not swallow the next one
            if _version(data, inside) > 1:
                return False
    return True


@register_jitable(_nrt=False)
def _classify(data: np.ndarray, row: np.record) -> int:
    """The kind of a record that was read. A waveform also gets its end time and the hash of its name."""
    samples, rate = row["samples"], row["rate_hz"]
    if samples == 0 or rate == 0 or row["encoding"] == TEXT or row["encoding"] == OPAQUE:
        return OTHER
    if not samples / _LONGEST_S < rate <= _FASTEST_HZ or row["payload"] < V3_HEADER:
        return CORRUPT
    if samples > 2 * (row["length"] - row["payload"]):  # the densest encoding holds 7 samples in 4 bytes
        return CORRUPT
    if abs(rate - np.rint(rate)) < _WHOLE_RATE * rate:
        rate = row["rate_hz"] = np.rint(rate)
    row["end_ns"] = row["start_ns"] + np.int64(samples * 1e9 / rate + 0.5)
    first = row["offset"] + (V3_HEADER if row["name_length"] else 8)
    name_hash = 0x4BF29CE484222325
    for k in range(first, first + (row["name_length"] if row["name_length"] else 12)):
        name_hash = (name_hash ^ data[k]) * 0x100000001B3  # FNV-1a
    row["name_hash"] = name_hash
    return WAVEFORM


@njit(cache=True, nogil=True)
def walk(data: np.ndarray, at: int, rows: np.ndarray) -> int:
    """Fill `rows` from byte `at` on, one for each record or stretch between records, and return their number."""
    count = 0
    while at < len(data) and count < len(rows):
        row = rows[count]
        row["offset"] = at
        version = _version(data, at)
        if (version == 2 and _read_v2(data, at, row)) or (version == 3 and _read_v3(data, at, row)):
            row["kind"] = _classify(data, row)
        else:
            end = at + 1
            while end < len(data) and _version(data, end) < 2:
                end += 1
            row["length"], row["kind"] = end - at, OTHER if version == 1 else CORRUPT
        at += row["length"]
        count += 1
    return count
