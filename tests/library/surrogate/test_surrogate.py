from dataclasses import replace

import numpy as np
import pytest

from stopewatch.errors import StopewatchError
from stopewatch.records.cuts import SensorCut
from stopewatch.site.sensors import Channel
from stopewatch.surrogate import files
from stopewatch.surrogate.fitting import predicted, spread_points
from stopewatch.surrogate.process import fit
from stopewatch.surrogate.training import LocatedEvent, train_on_rays
from tests.support.sites import scattered, write_site

VOLUME = ((0, 0, -1500), (800, 800, -700))


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    site = write_site(tmp_path_factory.mktemp("site"), scattered(6), volume=VOLUME)
    return site, train_on_rays(site, 4000.0)


def test_the_process_agrees_with_scikit_learn_and_finds_the_axis_that_matters():
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import DotProduct, Matern, WhiteKernel

    rng = np.random.default_rng(0)
    inputs, new = rng.uniform(size=(80, 3)), rng.uniform(size=(20, 3))
    outputs = np.sin(9 * inputs[:, :1]) + 3 * inputs[:, 1:2] + rng.normal(0, 0.05, (80, 1))
    process = fit(inputs, outputs)
    mean, variance = process.predict(new)
    kernel = Matern(process.lengths, nu=1.5) + WhiteKernel(process.noise_share)
    # A linear mean with fitted weights is the limit of a vague linear kernel.
    vague = GaussianProcessRegressor(kernel + 1e6 * DotProduct(), optimizer=None).fit(inputs, outputs)
    assert mean[:, 0] == pytest.approx(vague.predict(new), abs=1e-4)
    plain = GaussianProcessRegressor(kernel, optimizer=None).fit(inputs, outputs)
    assert variance == pytest.approx(plain.predict(new, return_std=True)[1] ** 2, rel=1e-5)
    assert process.lengths[0] < process.lengths[1:].min() / 3


def test_shapes_are_orthonormal_and_keep_their_form_at_another_rate(trained):
    surrogate = trained[1]
    assert surrogate.shapes[0] @ surrogate.shapes[0].T == pytest.approx(np.eye(surrogate.shapes.shape[1]), abs=1e-9)
    assert surrogate.shapes_at(8000.0)[..., ::2] == pytest.approx(surrogate.shapes, abs=1e-9)


def test_located_events_teach_their_pulse(trained):
    site, before = trained
    rng, clock = np.random.default_rng(0), np.arange(2400) / 4000 - 0.1

    def ringing(after_s):
        return np.sin(2 * np.pi * 350 * after_s) * np.exp(-np.abs(after_s) / 0.004) * (after_s > 0)

    def cuts(place):
        for sensor, (p_s, s_s) in enumerate(site.travel_times.at(place)):
            motion = rng.choice([-1, 1]) * (ringing(clock - p_s) + ringing(clock - s_s)) + rng.normal(0, 1e-3, 2400)
            yield SensorCut(sensor, -100_000_000, 4000.0, (Channel("GPZ"),), motion[None])

    after = train_on_rays(site, 4000.0, [LocatedEvent(at, 0, list(cuts(at))) for at in spread_points(site.volume, 90)])

    def likeness(surrogate):
        pulse, truth = predicted(surrogate, site.volume.mean(axis=0))[0, 0, 0], ringing(clock[380:460])
        return np.abs(np.correlate(truth, pulse)).max() / np.linalg.norm(truth) / np.linalg.norm(pulse)

    assert likeness(before) < 0.8 and likeness(after) > 0.9


def test_a_file_serves_only_the_site_that_it_was_trained_for(trained, tmp_path):
    site, surrogate = trained
    path = tmp_path / "surrogate"
    path.write_bytes(files.to_bytes(surrogate))
    assert files.to_bytes(files.load_surrogate(path, site)) == path.read_bytes()
    for cause, positions, changes in (
        ("another velocity model", scattered(6), {"vp": 5700}),
        ("other sensors", scattered(6, seed=1), {}),
        ("another volume", scattered(6), {"volume": None}),
    ):
        with pytest.raises(StopewatchError, match=cause):
            files.load_surrogate(path, write_site(tmp_path / cause, positions, **{"volume": VOLUME, **changes}))


def test_damaged_and_newer_files_are_refused(trained, tmp_path, monkeypatch):
    site, surrogate = trained
    path, whole = tmp_path / "surrogate", files.to_bytes(surrogate)
    misshapen = files.to_bytes(replace(surrogate, means=surrogate.means[:2]))
    for data in (b"", b"station,x\n", whole[:-200], whole[:9000] + b"oops" + whole[9004:], misshapen):
        path.write_bytes(data)
        with pytest.raises(StopewatchError, match="damaged"):
            files.load_surrogate(path, site)
    with pytest.raises(StopewatchError, match="cannot be read"):
        files.load_surrogate(tmp_path / "missing", site)
    path.write_bytes(whole)
    monkeypatch.setattr(files, "VERSION", 0)
    with pytest.raises(StopewatchError, match="version 1"):
        files.load_surrogate(path, site)
