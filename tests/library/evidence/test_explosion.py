import numpy as np
import pytest
from scipy import stats

from stopewatch.evidence import scanning
from stopewatch.evidence.approximation import approximate
from stopewatch.evidence.explosion import ExplosionLikelihood
from stopewatch.evidence.likelihood import box_around, log_prior_density
from stopewatch.evidence.modes import separate
from stopewatch.evidence.nested import refine, sample
from stopewatch.evidence.posterior import Samples
from stopewatch.evidence.scanning import Search, scan
from stopewatch.evidence.whitening import whiten
from stopewatch.records.cuts import SensorCut
from stopewatch.site.sensors import Channel
from stopewatch.surrogate.fitting import spread_points
from stopewatch.surrogate.model import spreading
from stopewatch.surrogate.simulated import train_on_records
from stopewatch.times import NS
from tests.support.sites import write_site

RATE_HZ, PEAK_HZ, VP = 500.0, 40.0, 5600.0
HYDROPHONE = (Channel("HDH", sensitivity=1.0, quantity="pressure"),)
HERE, THERE = np.array([150.0, 220, 180]), np.array([280.0, 120, 260])


def pressure(site, place, origin_s, count):
    """The closed form: a Ricker pulse that falls as 1 / distance, and is 1 high at 300 m."""
    distance_m = np.linalg.norm(site.positions - place, axis=1)[:, None]
    phase = (np.pi * (PEAK_HZ * (np.arange(count) / RATE_HZ - origin_s - distance_m / VP) - 1.2)) ** 2
    return (1 - 2 * phase) * np.exp(-phase) * 300 / distance_m


@pytest.fixture(scope="module")
def tank(tmp_path_factory):
    corners = np.indices((2, 2, 2)).reshape(3, -1).T * 500.0 - 50
    site = write_site(tmp_path_factory.mktemp("tank"), corners, volume=((0, 0, 0), (400, 400, 400)), vp=VP)
    points = spread_points(site.volume, 100)
    records = np.array([pressure(site, point, 0, 130) for point in points])[:, :, None]
    return site, train_on_records(site, points, records, RATE_HZ, PEAK_HZ)


def recording(site, events, seed=0, count=500):
    samples = np.random.default_rng(seed).standard_normal((len(site.sensors), count))
    samples += sum(size * pressure(site, place, origin_s, count) for place, origin_s, size in events)
    return [SensorCut(sensor, 0, RATE_HZ, HYDROPHONE, row[None]) for sensor, row in enumerate(samples)]


def test_the_ratio_is_that_of_two_gaussian_densities(tank):
    site, surrogate = tank
    data = whiten(surrogate, recording(site, [(HERE, 0.3, 2.0)]), 0)
    middle = site.volume.mean(axis=0)  # equally far from all sensors, so that every wave can start on a sample
    mean, variance = (each[:, 0, 0] for each in surrogate.coefficients(middle))
    expected = 0.0
    for row, size in enumerate(3000 * spreading(site.volume, middle[None], site.positions)[0]):
        waves = size * data.gains[row, 0] * data.shapes[row, 0]
        seen, noise = data.samples[row, 0, 180 : 180 + waves.shape[1]], np.eye(waves.shape[1])
        expected += stats.multivariate_normal(mean[row] @ waves, noise + waves.T * variance[row] @ waves).logpdf(seen)
        expected -= stats.norm.logpdf(seen).sum()
    ratio = ExplosionLikelihood(site, surrogate, data)(np.array([[*middle, 180 / RATE_HZ, np.log(3000)]]))
    assert ratio[0] == pytest.approx(expected, rel=1e-4)


def test_the_evidence_agrees_with_brute_force(tank):
    site, surrogate = tank
    likelihood = ExplosionLikelihood(site, surrogate, whiten(surrogate, recording(site, [(HERE, 0.3, 2.6)]), 0))
    box = box_around(likelihood, HERE, 0.3 + site.travel_times.at(HERE)[:, 0].mean(), 60)
    rough = approximate(likelihood, box, np.random.default_rng(0))
    best = rough.parameters[rough.log_ratios.argmax()]
    reach = np.array([25, 25, 25, 0.0025, 0.7])
    cells = (np.indices((13,) * 5).reshape(5, -1).T - 6) * 2 * reach / 13
    exact = np.logaddexp.reduce(likelihood(best + cells)) + np.log(2 * reach / 13).sum() + log_prior_density(likelihood)
    assert exact > 10
    rng = np.random.default_rng(1)
    for run in (rough, refine(likelihood, rough, box, 50_000, rng), sample(likelihood, box, 100_000, rng)):
        assert run.error < 0.6 and run.log_bayes_factor == pytest.approx(exact, abs=3 * run.error)


def test_a_weak_event_is_found_beside_a_strong_one(tank):
    site, surrogate = tank
    truth = [(HERE, 0.3, 30.0), (THERE, 0.65, 3.0)]
    found = scan(site, surrogate, recording(site, truth), 0, NS, Search(budget_calls=0))
    assert [event.time_ns / NS for event in found] == pytest.approx([0.3, 0.65], abs=0.003)
    for event, (place, *_) in zip(found, truth, strict=True):
        miss = event.position - place
        assert miss @ np.linalg.solve(event.covariance, miss) < stats.chi2.ppf(0.999, 3)


def test_noise_and_one_loud_sensor_make_no_event(tank):
    site, surrogate = tank
    cuts = recording(site, [])
    cuts[0].samples[0] += 100 * pressure(site, HERE, 0.3, 500)[0]
    assert scan(site, surrogate, cuts, 0, NS) == []


def test_modes_keep_their_own_evidence(tank):
    site, surrogate = tank
    likelihood = ExplosionLikelihood(site, surrogate, whiten(surrogate, recording(site, []), 0))
    centres = np.repeat([[*HERE, 0.3, 0], [*THERE, 0.6, 0]], 3000, axis=0)
    rows = centres + np.random.default_rng(0).normal(0, [5, 5, 5, 0.001, 1], centres.shape)
    samples = Samples(rows, np.repeat([20.0, 500.0], 3000) - np.log(3000), np.ones(6000), 0.1, "nested", 0)
    assert [mode.log_bayes_factor for mode in separate(likelihood, samples)] == pytest.approx([500, 20])


def test_a_global_run_finds_an_event_or_says_that_it_gave_up(tank, monkeypatch):
    site, surrogate = tank
    cuts, search = recording(site, [(HERE, 0.3, 3.0)]), Search(single_run=True)
    monkeypatch.setattr(scanning, "GLOBAL_LIVE_POINTS", 60)
    for budget, method in ((100_000, "nested"), (200, "fallback")):
        monkeypatch.setattr(scanning, "GLOBAL_BUDGET_CALLS", budget)
        (found,) = scan(site, surrogate, cuts, 360_000_000, 400_000_000, search)
        assert found.method == method and found.position == pytest.approx(HERE, abs=20)
