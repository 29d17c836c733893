"""Noise as miniSEED records, and ways to take records apart and damage them."""

from dataclasses import replace

import numpy as np

from stopewatch.records.decoding import decode
from stopewatch.records.encoding import encode
from stopewatch.records.headers import scan
from stopewatch.records.segment import Segment
from stopewatch.times import NS, to_ns

T0_NS = 1_767_225_600 * NS  # 2026-01-01T00:00:00Z


def noise(station="S001", channel="GPZ", at_s=0.0, seconds=1.0, rate_hz=2000.0, seed=0, network="XM"):
    samples = np.random.default_rng(seed).normal(0, 300, round(seconds * rate_hz)).astype(np.int32)
    return Segment(network, station, "", channel, T0_NS + to_ns(at_s), rate_hz, samples)


def split(data):
    """Each record by itself."""
    return [data[at : at + length] for at, length in scan(data).rows[["offset", "length"]].tolist()]


def records(segment, record_bytes=512, version=2):
    return split(encode(segment, record_bytes, version))


def patched(record, at, replacement):
    return record[:at] + replacement + record[at + len(replacement) :]


def in_year(record, year):
    """A miniSEED 2 record, dated anew."""
    return patched(record, 20, year.to_bytes(2, "big"))


def with_bad_samples(record):
    """One bit flipped in the first frame of a record that `records` made."""
    return patched(record, 103, bytes([record[103] ^ 1]))


def described(segments):
    """Segments in a form that compares by value."""
    return sorted((segment.id, segment.start_ns, segment.rate_hz, segment.samples.tolist()) for segment in segments)


def contents(messages):
    """The samples in the `data` of some messages."""
    return described(decode(b"".join(getattr(message, "data", b"") for message in messages)))


def between(segment, start_s, stop_s=None):
    """The part of a segment between two times, in seconds from its start."""
    first, stop = round(start_s * segment.rate_hz), None if stop_s is None else round(stop_s * segment.rate_hz)
    start_ns = segment.start_ns + to_ns(first / segment.rate_hz)
    return replace(segment, start_ns=start_ns, samples=segment.samples[first:stop])
