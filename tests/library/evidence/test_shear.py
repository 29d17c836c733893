from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from stopewatch.evidence import scanning
from stopewatch.evidence.weighing import weigh
from stopewatch.messages.seismic import Window
from stopewatch.records.cuts import assemble
from stopewatch.site.loading import load_site
from stopewatch.surrogate.training import train_on_rays
from stopewatch.times import NS
from tests.support.mines import array, build_mine, event

SOURCE = event(1.0, mw=-1.7)
NOISE_COUNTS = 20


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    mine = build_mine(tmp_path_factory.mktemp("mine"), [SOURCE], instruments=array(12, rate_hz=4000.0), seconds=1.5)
    site = load_site(mine.site_path)
    data = b"".join(path.read_bytes() for path in mine.waveforms.iterdir())
    span = {"start_ns": SOURCE.time_ns - NS // 10, "end_ns": SOURCE.time_ns + 3 * NS // 10}
    return site, train_on_rays(site), assemble(site, data, [Window(sensor=n, **span) for n in range(12)])


def weighed(scene, change=lambda cut: cut, budget_calls=0, **options):
    site, surrogate, cuts = scene
    near = np.add(SOURCE.position, (9, -7, 8))
    cuts = [change(cut) for cut in cuts]
    return weigh(site, surrogate, cuts, near, SOURCE.time_ns, reach_m=20, budget_calls=budget_calls, **options)


def adding(make):
    return lambda cut: replace(cut, samples=cut.samples + make(cut))


def hum(cut):
    return 10 * NOISE_COUNTS * sum(np.sin(np.arange(1600) * hz * np.pi / 2000 + cut.sensor) for hz in (50, 150))


def rumble(cut):
    return signal.lfilter([NOISE_COUNTS], [1, -0.98], np.random.default_rng(cut.sensor).normal(size=(3, 1600)))


def broken(cut):
    samples = cut.samples + 1e6
    samples[:, 100:180], samples[:, 700] = np.nan, 1e8
    samples[0] *= cut.sensor % 4 > 0
    return replace(cut, samples=samples * (np.nan if cut.sensor == 1 else 1))


def uncalibrated(cut):
    channels = tuple(replace(channel, sensitivity=None, direction=None) for channel in cut.channels)
    return replace(cut, channels=channels, samples=cut.samples * 10.0 ** (cut.sensor - 9))


def mistimed(cut):
    return replace(cut, start_ns=cut.start_ns + round(np.random.default_rng(cut.sensor).normal(0, 700_000)))


def slower(cut):
    return (
        replace(cut, rate_hz=2000.0, samples=signal.resample_poly(cut.samples, 1, 2, axis=1)) if cut.sensor % 2 else cut
    )


def test_the_approximation_agrees_with_dynesty_and_both_repeat(scene):
    rough, nested = weighed(scene), weighed(scene, budget_calls=20_000)
    assert (rough.method, nested.method) == ("approximation", "nested")
    assert rough.log_bayes_factor == pytest.approx(nested.log_bayes_factor, abs=3 * np.hypot(rough.error, nested.error))
    assert np.diag(rough.covariance) == pytest.approx(np.diag(nested.covariance), rel=0.6)
    assert np.linalg.norm(np.subtract(nested.position, SOURCE.position)) < 3
    assert abs(nested.time_ns - SOURCE.time_ns) < 1_500_000
    assert weighed(scene, budget_calls=20_000).position == nested.position


def test_a_spent_budget_gives_the_approximation_flagged(scene, capsys):
    rough, spent = weighed(scene), weighed(scene, budget_calls=300)
    assert (spent.method, spent.calls) == ("fallback", rough.calls + 300)
    assert spent.log_bayes_factor == rough.log_bayes_factor
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("change", [adding(hum), adding(rumble), broken, uncalibrated, mistimed, slower])
def test_an_event_survives_poor_data(scene, change):
    found = weighed(scene, change)
    assert found.log_bayes_factor > 10
    assert np.linalg.norm(np.subtract(found.position, SOURCE.position)) < 6


def test_corrections_make_up_for_wrong_clocks(scene):
    late_s = np.repeat(np.linspace(-0.02, 0.02, 12)[:, None], 2, axis=1)

    def late(cut):
        return replace(cut, start_ns=cut.start_ns + round(late_s[cut.sensor, 0] * NS))

    assert weighed(scene, late, corrections_s=late_s).log_bayes_factor > weighed(scene, late).log_bayes_factor + 20


def test_scan_widens_its_region_when_the_arrivals_fit_poorly(scene, monkeypatch):
    site, surrogate, cuts = scene
    span = SOURCE.time_ns, SOURCE.time_ns + NS // 5

    def spread_m(cuts):
        (found,) = scanning.scan(site, surrogate, cuts, *span, scanning.Search(budget_calls=0))
        return np.sqrt(np.trace(found.covariance))

    late = [replace(cut, start_ns=cut.start_ns + (cut.sensor % 3 - 1) * 1_000_000) for cut in cuts]
    widened_m, exact_m = spread_m(late), spread_m(cuts)
    monkeypatch.setattr(scanning, "LOOSER_TIMINGS", ())
    assert widened_m > 1.2 * spread_m(late)
    assert exact_m == pytest.approx(spread_m(cuts), rel=0.1)


def test_two_loud_sensors_make_no_event(scene):
    def others_quiet(cut):
        noise = np.random.default_rng(cut.sensor).normal(0, NOISE_COUNTS, cut.samples.shape)
        return replace(cut, samples=noise + (cut.sensor < 2) * 100 * cut.samples * (np.abs(cut.samples) > 80))

    assert weighed(scene, others_quiet).log_bayes_factor < 0


def test_hum_and_rumble_make_no_event(scene):
    for noise in (rumble, lambda cut: rumble(cut) + 5 * hum(cut)):
        assert weighed(scene, lambda cut, make=noise: replace(cut, samples=make(cut))).log_bayes_factor < -5


def test_no_data_is_no_evidence(scene):
    for change in (adding(lambda cut: np.nan), lambda cut: replace(cut, samples=cut.samples[:, :5])):
        found = weighed(scene, change)
        assert (found.log_bayes_factor, found.method) == (0, "fallback")
