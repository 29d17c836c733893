import io
import struct
from datetime import UTC, datetime

import obspy
import pymseed
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stopewatch.records.decoding import decode
from stopewatch.records.encoding import encode
from stopewatch.records.headers import scan
from stopewatch.records.segment import Segment
from stopewatch.times import NS, from_datetime
from tests.support.records import T0_NS, in_year, noise, patched, records, split

quick = settings(derandomize=True, deadline=None, max_examples=150, database=None)


@quick
@given(
    st.datetimes(datetime(1901, 1, 1), datetime(2099, 1, 1), timezones=st.just(UTC)),
    st.sampled_from([0.1, 1.0, 62.5, 6000.0, 48000.0]),
    st.sampled_from([2, 3]),
)
def test_headers_agree_with_libmseed(moment, rate_hz, version):
    data = encode(Segment("XM", "A1", "00", "GPZ", from_datetime(moment), rate_hz, noise().samples), 256, version)
    expected = [(r.starttime, r.samplecnt, r.reclen) for r in pymseed.MS3Record.from_buffer(data)]
    index = scan(data)
    assert index.rows[["start_ns", "samples", "length"]].tolist() == expected
    assert index.rows["rate_hz"] == pytest.approx(rate_hz)
    assert (index.channels, index.corrupt) == ([("XM", "A1", "00", "GPZ")], 0)


@pytest.mark.parametrize(("flags", "shift_ns"), [(0, -NS // 4), (2, 0)])
def test_a_time_correction_is_applied_once(flags, shift_ns):
    record = patched(patched(records(noise())[0], 40, struct.pack(">i", -2500)), 36, bytes([flags]))
    assert scan(record).rows["start_ns"].tolist() == [T0_NS + shift_ns]


def test_records_without_blockettes_are_steim1_and_end_at_the_next_header():
    segment, stream = noise(), io.BytesIO()
    obspy.Trace(segment.samples, {"sampling_rate": 2000.0}).write(stream, "MSEED", encoding="STEIM1", reclen=1024)
    bare = b"".join(patched(patched(record, 39, b"\0"), 46, b"\0\0") for record in split(stream.getvalue()))
    assert [found.samples.tolist() for found in decode(bare)] == [segment.samples.tolist()]


@pytest.mark.parametrize("blank", [b"  ", b"--", b"\0\0"])
def test_blank_locations_are_one_channel(blank):
    first, second, *_ = records(noise())
    assert scan(first + patched(second, 13, blank)).channels == [("XM", "S001", "", "GPZ")]


def test_logs_and_blank_records_are_neither_data_nor_damage():
    first, second, third, *_ = records(noise())
    log = patched(second, 32, b"\0\0\0\0")
    index = scan(first + log + b"000003".ljust(512) + third)
    assert (len(index), index.others, index.corrupt) == (2, 2, 0)


DAMAGE = {
    "cut short": lambda record: record[:200],
    "overwritten": lambda record: b"\xff" * len(record),
    "centuries ahead": lambda record: in_year(record, 2426),
    "too many samples": lambda record: patched(record, 30, b"\xff\xff"),
    "stated too long": lambda record: patched(record, record.index(b"\x03\xe8", 48) + 6, b"\x0a"),
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("place", [0, 3, -1])
def test_damage_costs_one_record(damage, place):
    sound = records(noise(seconds=2))
    damaged = list(sound)
    damaged[place] = DAMAGE[damage](sound.pop(place))
    assert split(b"".join(damaged)) == sound
    assert scan(b"".join(damaged)).corrupt == 1


def test_every_byte_of_a_version_3_record_is_checked():
    first, second, third, *_ = records(noise(), 250, version=3)
    for at in range(len(second)):
        assert split(first + patched(second, at, bytes([second[at] ^ 16])) + third) == [first, third]


@quick
@given(st.sampled_from([2, 3]), st.lists(st.tuples(st.integers(0, 90), st.binary(max_size=4))), st.integers(0, 512))
def test_a_fuzzed_header_harms_no_neighbour(version, edits, kept):
    first, fuzzed, *rest = records(noise(), version=version)
    for at, replacement in edits:
        fuzzed = patched(fuzzed, at, replacement)
    data = first + fuzzed[: kept or None] + b"".join(rest)
    found = split(data)
    assert [found[0], *found[-len(rest) :]] == [first, *rest]
    assert all(segment.end_ns >= segment.start_ns for segment in decode(data))


@quick
@given(st.sampled_from([b"", b"MS\x03", b"000001D "]), st.binary(max_size=300))
def test_garbage_holds_no_record(opening, garbage):
    assert decode(opening + garbage) == []
