import math
from dataclasses import replace

import msgspec
import numpy as np
import pytest

from stopewatch.messages.seismic import Solution
from stopewatch.records.cuts import SensorCut
from stopewatch.simulation.medium import Medium
from stopewatch.simulation.recording import Recorder
from stopewatch.simulation.site_files import write_site
from stopewatch.site.loading import load_site
from stopewatch.size.estimate import measure
from stopewatch.times import NS, to_ns
from tests.support.mines import ROCK, VOLUME, Mine, array, event

WIDE_RANGE = 2**31 - 1


class Scene:
    """One event on an array, cut as the pipeline would."""

    def __init__(self, folder, mw=-0.8, *, medium=ROCK, sensors=None, others=(), toml="", source=None, **details):
        self.source = source or event(1.0, mw=mw)
        instruments = sensors or array(16, **{"rate_hz": 6000.0} | details)
        self.site = load_site(write_site(folder, "Test", instruments, medium, VOLUME, toml))
        self.picks = Mine(None, None, [], instruments, medium, [], 0, 0).picks(self.source)
        self.solution = Solution(
            time_ns=self.source.time_ns,
            position=self.source.position,
            covariance=(1, 0, 0, 1, 0, 1),
            rms_s=0.0005,
            n_picks=len(self.picks),
            log_bayes_factor=50,
        )
        self.cuts = []
        for index, instrument in enumerate(instruments):
            p_s, s_s = medium.travel_times_s(self.source, instrument.position)
            start_ns = self.source.time_ns + to_ns(p_s - 0.1)
            sources = sorted([self.source, *others], key=lambda each: each.time_ns)
            length_s = 0.1 + s_s - p_s + (0.15 if self.source.mw < 0.5 else 1.0)
            samples = Recorder(instrument, medium, sources, start_ns).read(round(length_s * instrument.rate_hz))
            channels = tuple(self.site.sensors[index].channel(code) for code in instrument.channels)
            self.cuts.append(SensorCut(index, start_ns, instrument.rate_hz, channels, samples.astype(float)))

    def measure(self, cuts=None, picks=None):
        return measure(self.site, self.solution, self.picks if picks is None else picks, cuts or self.cuts)

    def with_channels(self, **changes):
        return [replace(cut, channels=tuple(replace(c, **changes) for c in cut.channels)) for cut in self.cuts]


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    return Scene(tmp_path_factory.mktemp("size"), toml="[size]\nlocal_magnitude = { a = 0.3, b = 0.4, c = -4.5 }\n")


@pytest.mark.parametrize("mw", [-1.5, -0.5, 0.5, 1.5, 2.5])
def test_moment_and_corner_of_small_and_large_events(tmp_path, mw):
    scene = Scene(tmp_path, mw, full_scale=WIDE_RANGE)
    size, _ = scene.measure()
    assert size.mw == pytest.approx(mw, abs=0.08)
    assert size.corner_hz == pytest.approx(scene.source.corner_hz(ROCK.vs), rel=0.25)
    assert not size.flags


def test_energies_and_what_follows_from_them(scene):
    size, _ = scene.measure()
    rigidity = 2700 * ROCK.vs**2
    # Brune's source has an apparent stress of 0.233 times its stress drop, and S carries 1.5 (vp/vs)⁵ times P's energy.
    assert size.apparent_stress_pa == pytest.approx(0.233e6, rel=0.35)
    assert size.energy_s_j / size.energy_p_j == pytest.approx(1.5 * (ROCK.vp / ROCK.vs) ** 5, rel=0.4)
    assert size.stress_drop_pa == pytest.approx(1e6, rel=0.4)
    assert size.potency_m3 == pytest.approx(scene.source.moment_nm / rigidity, rel=0.2)
    assert size.apparent_volume_m3 == pytest.approx(size.moment_nm / size.apparent_stress_pa)
    assert size.ml == pytest.approx(0.3 * math.log10(size.energy_j) + 0.4 * math.log10(size.moment_nm) - 4.5)


def test_a_corner_above_the_band_is_unknown_and_no_lower_bound(tmp_path):
    size, _ = Scene(tmp_path, -2.5, rate_hz=2000.0, noise=1e-8, sensitivity=1e9).measure()
    assert size.mw == pytest.approx(-2.5, abs=0.1)
    assert (size.corner_hz, size.stress_drop_pa, size.flags) == (None, None, ())


def test_an_event_near_the_noise_and_under_hum_is_not_inflated(tmp_path):
    size, _ = Scene(tmp_path, -2.2, noise=4e-7, hum=3e-6).measure()
    assert size.mw == pytest.approx(-2.2, abs=0.2)


def test_an_unknown_geophone_is_avoided_or_the_size_is_flagged(tmp_path):
    small = Scene(tmp_path, 0.5, natural_hz=14.0)
    size, _ = small.measure(small.with_channels(natural_hz=None, damping=None))
    assert (size.mw, size.flags) == (pytest.approx(0.5, abs=0.1), ())
    large = Scene(tmp_path, 2.7, natural_hz=14.0, full_scale=WIDE_RANGE)
    size, _ = large.measure(large.with_channels(natural_hz=None, damping=None))
    assert size.flags == ("band_limited",)
    assert 2.0 < size.mw < 2.75


def test_rock_that_absorbs_more_than_the_site_says(tmp_path):
    size, _ = Scene(tmp_path, 0.3, medium=Medium(q_p=30, q_s=30, coda_share=0.5, coda_s=0.03)).measure()
    assert size.mw == pytest.approx(0.3, abs=0.15)


@pytest.mark.parametrize(("full_scale", "least_mw"), [(2**23 - 1, 1.3), (1_500_000, 1.0), (50_000, 0.0)])
def test_clipping_is_flagged(tmp_path, full_scale, least_mw):
    size, _ = Scene(tmp_path, 1.5, full_scale=full_scale, sensitivity=1e9).measure()
    assert "clipped" in size.flags
    assert least_mw < size.mw < 1.6


def test_a_slow_crest_that_rounding_flattens_is_not_clipping(tmp_path):
    scene = Scene(tmp_path, 2.5, sensitivity=2e5, medium=Medium(q_p=10, q_s=10), noise=0.0)
    assert "clipped" not in scene.measure()[0].flags


def test_mixed_rates_uniaxial_sensors_and_accelerometers(tmp_path):
    kinds = [{}, {"rate_hz": 3000.0}, {"components": "Z"}, {"quantity": "acceleration", "sensitivity": 1e6}]
    sensors = [replace(each, **kinds[index % 4]) for index, each in enumerate(array(16, rate_hz=6000.0))]
    assert Scene(tmp_path, -0.5, sensors=sensors).measure()[0].mw == pytest.approx(-0.5, abs=0.1)


def test_peak_velocity_is_the_same_on_an_accelerometer(tmp_path):
    geophones = Scene(tmp_path, -0.3, natural_hz=None)
    _, peaks = geophones.measure()
    assert peaks["S01"] == pytest.approx(np.linalg.norm(geophones.cuts[0].samples, axis=0).max() / 1e8, rel=0.01)
    _, integrated = Scene(tmp_path, -0.3, quantity="acceleration", sensitivity=1e6).measure()
    assert integrated == pytest.approx(peaks, rel=0.05)


@pytest.mark.parametrize("changes", [{"sensitivity": None}, {"quantity": "pressure"}])
def test_no_size_without_calibrated_ground_motion(scene, changes):
    assert scene.measure(scene.with_channels(**changes)) == (None, {})


def spoil(where, value):
    def change(cut):
        samples = cut.samples.copy()
        samples[where] = value
        return replace(cut, samples=samples)

    return change


FAULTS = {
    "gain too high": lambda cut: replace(cut, samples=cut.samples * 1000),
    "gain too low": lambda cut: replace(cut, samples=cut.samples / 1000),
    "clock": lambda cut: replace(cut, start_ns=cut.start_ns + NS // 20),
    "clock far off": lambda cut: replace(cut, start_ns=cut.start_ns - 5 * NS),
    "dead channel": spoil(np.s_[0], 7.0),
    "no data": spoil(np.s_[:], np.nan),
    "gap": spoil(np.s_[:, 620:900], np.nan),
    "spike": spoil(np.s_[1, 640], 1e8),
    "a few samples": lambda cut: replace(cut, samples=cut.samples[:, :3]),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_two_faulty_sensors_change_little(scene, fault):
    size, peaks = scene.measure([*map(FAULTS[fault], scene.cuts[:2]), *scene.cuts[2:]])
    assert (size.mw, size.flags) == (pytest.approx(scene.measure()[0].mw, abs=0.05), ())
    assert all(0 < peak < 0.5 for peak in peaks.values())


@pytest.mark.parametrize(
    "change",
    [
        spoil(np.s_[:, :598], np.nan),
        spoil(np.s_[:, 100:400], np.nan),
        lambda cut: replace(cut, samples=cut.samples + 3e6),
    ],
    ids=["no lead", "gap in the lead", "offset"],
)
def test_what_happens_to_all_sensors_before_the_event_changes_little(scene, change):
    assert scene.measure(list(map(change, scene.cuts)))[0].mw == pytest.approx(-0.8, abs=0.08)


def test_predicted_times_stand_in_for_picks(scene):
    assert scene.measure(picks=[])[0].mw == pytest.approx(-0.8, abs=0.08)


@pytest.mark.parametrize("at_s", [0.9, 1.12])
def test_a_larger_event_close_in_time(tmp_path, at_s):
    other = event(at_s, (150.0, 200.0, -1000.0), mw=-0.3)
    assert Scene(tmp_path, -1.0, others=[other]).measure()[0].mw == pytest.approx(-1.0, abs=0.15)


def test_any_damage_gives_finite_numbers_or_no_size(scene):
    rng = np.random.default_rng(5)
    sized = 0
    for _ in range(80):
        cuts = []
        for index in rng.choice(16, rng.integers(1, 5), replace=False):
            cut = scene.cuts[index]
            first, end = sorted(rng.integers(0, cut.samples.shape[1], 2))
            cut = spoil(np.s_[rng.integers(3) :, first:end], rng.choice([np.nan, 0.0, 1e8]))(cut)
            shift_ns = to_ns(rng.choice([0, 0, rng.normal(0, 0.1)]))
            cuts.append(
                replace(cut, start_ns=cut.start_ns + shift_ns, samples=cut.samples * 10.0 ** rng.integers(-9, 7))
            )
        with np.errstate(divide="raise", invalid="raise", over="raise"):
            size, peaks = scene.measure(cuts)
        values = [*peaks.values(), *(msgspec.structs.astuple(size)[:-1] if size else ())]
        assert all(value is None or math.isfinite(value) for value in values)
        sized += size is not None
    assert sized > 50


def test_a_source_on_a_sensor(tmp_path):
    source = event(1.0, array(16)[0].position, mw=-1.0)
    assert Scene(tmp_path, source=source).measure()[0].mw == pytest.approx(-1.0, abs=0.15)
