"""One sensor's onset functions."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stopewatch.detection.scales import STEPS_PER_WINDOW, derive_scales
from stopewatch.messages.codec import pack_state, unpack_state
from stopewatch.messages.stream import NO_DATA
from stopewatch.onsets.kernels import LEVEL_PER_NEPER, ONSET_VALUES, onset_of, rise_of
from stopewatch.onsets.sensor import LAG_STEPS, SensorOnsets
from tests.support.records import T0_NS, between, noise
from tests.support.sites import write_site

RATE_HZ = 6000.0


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return write_site(tmp_path_factory.mktemp("site"))


@pytest.fixture(scope="module")
def scales(site):
    return derive_scales(site)


def recording(seconds, gain=30, channel="GPZ", seed=0):
    """Noise that is `gain` times as loud for 10 ms, from 0.2 s before its end."""
    segment = noise(channel=channel, seconds=seconds, rate_hz=RATE_HZ, seed=seed)
    between(segment, seconds - 0.2, seconds - 0.19).samples[:] *= gain
    return segment


def onsets_of(site, scales, *batches):
    """Rows of P, S and level from T0 on. The state is saved and restored after each batch of segments."""
    sensor, runs = SensorOnsets(0, site.sensors[0], scales), []
    for batch in batches:
        for segment in batch:
            runs += sensor.add(segment)
        runs += sensor.take(batch[0].end_ns // scales.step_ns - LAG_STEPS)
        state, sensor = unpack_state(pack_state(sensor.snapshot())), SensorOnsets(0, site.sensors[0], scales)
        sensor.restore(state)
    rows = np.zeros((3, 0), np.uint8)
    for run in runs + sensor.take(None):
        silence = np.zeros((3, run.first_step - T0_NS // scales.step_ns - rows.shape[1]), np.uint8)
        rows = np.hstack([rows, silence, np.frombuffer(run.rows, np.uint8).reshape(3, -1)])
    return rows


@given(cuts=st.sets(st.integers(1, 2999), max_size=12), jitter_ns=st.integers(-100_000, 100_000))
def test_any_cutting_of_the_stream_gives_the_same_bits(site, scales, cuts, jitter_ns):
    channels = [recording(0.5, channel=f"GP{axis}", seed=seed) for seed, axis in enumerate("ENZ")]
    edges_s = np.array([0, *sorted(cuts), 3000]) / RATE_HZ
    first, *rest = ([between(channel, *span) for channel in channels] for span in pairwise(edges_s))
    rest = [[replace(piece, start_ns=piece.start_ns + jitter_ns) for piece in batch] for batch in rest]
    whole, pieces = onsets_of(site, scales, channels), onsets_of(site, scales, first, *rest)
    assert whole[0].max() > onset_of(4.0)
    assert np.array_equal(*(np.trim_zeros(rows.T.ravel(), "b") for rows in (whole, pieces)))


def test_a_burst_peaks_at_its_start_and_its_level_is_its_energy(site, scales):
    rows = onsets_of(site, scales, [recording(2.0)])
    for line in rows[:2]:
        assert abs(line.argmax() - 1.8 / scales.step_s) <= STEPS_PER_WINDOW + 1
    assert (rows[2].max() - 1) / LEVEL_PER_NEPER == pytest.approx(np.log(30**2), abs=1.2)


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_hum_thirty_times_the_noise_does_not_deafen(site, scales, mains_hz):
    quiet = recording(12.0, gain=10)
    angles = 2 * np.pi * mains_hz / RATE_HZ * np.arange(quiet.samples.size)
    humming = replace(quiet, samples=quiet.samples + 9000 * (np.sin(7 * angles) + np.sin(13 * angles)))
    expected, heard = (onsets_of(site, scales, [segment])[0, -500:].max() for segment in (quiet, humming))
    assert rise_of(heard) == pytest.approx(rise_of(expected), abs=0.7)


def test_a_gap_has_no_data_and_its_edges_no_onset(site, scales):
    segment = recording(2.0, gain=1)
    later = between(segment, 1.2)
    rows = onsets_of(site, scales, [between(segment, 0, 1.0)], [replace(later, samples=later.samples + 10**6)])
    start, stop = round(1.0 / scales.step_s), round(1.2 / scales.step_s)
    assert (rows[:, start + 1 : stop] == NO_DATA).all()
    assert (rows[:, stop + 50 : -10] != NO_DATA).all()
    assert rows[:2].max() < onset_of(2.5)


@pytest.mark.parametrize("value", [0.0, 77.0, np.nan, np.inf])
def test_a_dead_channel_adds_nothing(site, scales, value):
    live = recording(0.5)
    dead = replace(live, channel="GPE", samples=np.full(live.samples.size, value))
    assert np.array_equal(onsets_of(site, scales, [live, dead]), onsets_of(site, scales, [live]))


def test_an_onset_stands_for_a_rise_that_gives_it_again():
    assert [onset_of(rise_of(onset)) for onset in range(1, ONSET_VALUES)] == list(range(1, ONSET_VALUES))
