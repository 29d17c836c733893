"""From a segment to miniSEED records, without loss of a sample."""

import re

import numpy as np
from pymseed import DataEncoding, MiniSEEDError, MS3Record

from stopewatch.errors import StopewatchError
from stopewatch.records.segment import Segment

_STEIM2_STEP = 1 << 29  # differences must fit 30 bits with their sign
_FITS_VERSION_2 = re.compile(r"[A-Za-z0-9]{0,2}\.[A-Za-z0-9-]{0,5}\.[A-Za-z0-9]{0,2}\.[A-Za-z0-9]{3}")


def encode(segment: Segment, record_bytes: int = 512, version: int = 2) -> bytes:
    """Records of at most `record_bytes`: Steim 2 for integers where it can hold them, otherwise uncompressed.

    Codes that miniSEED 2 has no room for are written as miniSEED 3 whatever `version` says, so that two long
    station names never become one. miniSEED 2 rounds times to the microsecond.
    """
    if not len(segment.samples):
        return b""
    samples, sample_type, encoding = _storable(segment.samples)
    code = segment.channel.replace("_", "-")
    record = MS3Record(reclen=record_bytes, encoding=encoding)
    try:
        record.sourceid = "FDSN:" + "_".join((*segment.id[:3], code[:1], code[1:2], code[2:]))
        record.formatversion = version if _FITS_VERSION_2.fullmatch(str(segment.id)) else 3
        record.starttime = segment.start_ns
        record.samprate = segment.rate_hz
        return b"".join(record.generate(samples, sample_type))
    except (MiniSEEDError, ValueError, OverflowError) as error:
        raise StopewatchError(f"{segment.id} cannot be written as miniSEED: {error}") from error


def _storable(samples: np.ndarray) -> tuple[np.ndarray, str, int]:
    """The samples in a type that holds them exactly, with pymseed's names for that type and for its encoding."""
    if samples.dtype.kind in "iu":
        whole = np.ascontiguousarray(samples, np.int32)
        if np.array_equal(whole, samples):
            steps = np.abs(np.diff(whole.astype(np.int64), prepend=0))
            return whole, "i", DataEncoding.STEIM2 if steps.max() < _STEIM2_STEP else DataEncoding.INT32
    elif samples.dtype.itemsize <= 4:
        return np.ascontiguousarray(samples, np.float32), "f", DataEncoding.FLOAT32
    return np.ascontiguousarray(samples, np.float64), "d", DataEncoding.FLOAT64
