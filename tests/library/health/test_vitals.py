from dataclasses import replace

import numpy as np
import pytest

from stopewatch.health.symptoms import Symptoms
from stopewatch.health.vitals import VitalsMeter
from stopewatch.messages.codec import pack_state, unpack_state
from tests.support.records import between, noise


def measure(*segments):
    meter = VitalsMeter()
    for segment in segments:
        meter.add(0, segment)
        state, meter = unpack_state(pack_state(meter.snapshot())), VitalsMeter()
        meter.restore(state)
    return meter.take(None)


@pytest.mark.parametrize("rate_hz", [200.0, 2000.0, 6000.0])
def test_white_noise_reads_as_its_own_level_and_nothing_else(rate_hz):
    vitals = measure(noise(seconds=20, rate_hz=rate_hz))
    assert len(vitals) == 20
    assert 180 < np.median([one.noise for one in vitals]) < 300  # the quietest block lies below the mean
    assert not any(one.flat or one.clipped or one.spike or one.missing_s or one.hum > 0.2 for one in vitals)


@pytest.mark.parametrize("mains_hz", [50.0, 60.0, 49.9])
def test_hum_is_its_share_of_the_power_whatever_the_offset(mains_hz):
    segment = noise(seconds=2)
    hum = 300 * np.sqrt(2 * 3) * np.sin(2 * np.pi * mains_hz * np.arange(4000) / 2000)
    vitals = measure(replace(segment, samples=segment.samples + hum + 8e6))
    assert [one.hum for one in vitals] == pytest.approx([0.75, 0.75], abs=0.05)


def test_the_size_of_the_pieces_changes_nothing():
    segment = noise(at_s=0.3217, seconds=4, rate_hz=6000.0)
    segment.samples[9001] = 10**6
    edges = [0, *np.sort(np.random.default_rng(0).uniform(0, 4, 40)), None]
    pieces = [between(segment, *edges[n : n + 2]) for n in range(41)]
    assert measure(*pieces) == measure(segment)
    assert [one.spike > 1000 for one in measure(segment)] == [False, True, False, False, False]


def test_rounding_of_a_faint_signal_is_not_clipping():
    faint = np.rint(3 * np.sin(np.arange(2000) / 100)).astype(np.int32)
    assert measure(replace(noise(), samples=faint))[0].clipped == 0


def test_a_fault_that_comes_and_goes_is_one_spell():
    symptoms, statuses = Symptoms(has_sent=True), ""
    for second in range(150):
        symptoms.observe("noisy", "a drill" if second < 100 and second % 20 < 8 else None)
        statuses += symptoms.verdict()[0][0][0]
    assert statuses == "o" * 21 + "n" * 86 + "o" * 43
