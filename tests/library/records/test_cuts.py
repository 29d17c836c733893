import numpy as np
import pytest

from stopewatch.messages.seismic import Window
from stopewatch.records.cuts import assemble
from stopewatch.records.encoding import encode
from stopewatch.records.headers import scan
from stopewatch.times import to_ns
from tests.support.records import T0_NS, noise
from tests.support.sites import write_site


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return write_site(tmp_path_factory.mktemp("site"))


def window(sensor, start_s, end_s):
    return Window(sensor=sensor, start_ns=T0_NS + to_ns(start_s), end_ns=T0_NS + to_ns(end_s))


@pytest.mark.parametrize("record_bytes", [256, 512, 4096])
def test_a_cut_is_exactly_its_window_whatever_the_record_size(site, record_bytes):
    segments = [noise("S002", f"GP{axis}", rate_hz=6000.0, seconds=2, seed=ord(axis)) for axis in "ENZ"]
    index, wanted = scan(b"".join(encode(segment, record_bytes) for segment in segments)), window(1, 0.75, 1.25)
    data = index.extract(index.rows["end_ns"] > wanted.start_ns)
    (cut,) = assemble(site, data, [window(0, 0.75, 1.25), wanted])
    assert (cut.sensor, cut.rate_hz, [channel.code for channel in cut.channels]) == (1, 6000, ["GPE", "GPN", "GPZ"])
    assert abs(cut.start_ns - wanted.start_ns) <= 1000
    assert np.array_equal(cut.samples, [segment.samples[4500:7500] for segment in segments])


def test_holes_are_nan_and_the_earlier_record_wins_an_overlap(site):
    early, overlapping, late = noise(seconds=0.5), noise(at_s=0.4, seconds=0.2, seed=1), noise(at_s=0.8, seed=2)
    (cut,) = assemble(site, b"".join(map(encode, [late, overlapping, early])), [window(0, -0.1, 1.0)])
    hole = [np.nan] * 200
    expected = np.concatenate([hole, early.samples, overlapping.samples[200:], hole, hole, late.samples[:400]])
    np.testing.assert_array_equal(cut.samples, [expected])


def test_the_fastest_of_a_sensors_streams_is_cut(site):
    data = encode(noise(channel="EHZ", rate_hz=100.0)) + encode(noise())
    (cut,) = assemble(site, data, [window(0, 0, 1)])
    assert (cut.rate_hz, [channel.code for channel in cut.channels]) == (2000, ["GPZ"])
