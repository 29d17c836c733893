import numpy as np
import pytest

from stopewatch.errors import StopewatchError
from stopewatch.evidence.scanning import Search, scan
from stopewatch.records.cuts import SensorCut
from stopewatch.surrogate import simulated
from stopewatch.times import NS
from stopewatch.waves.model import ElasticModel
from stopewatch.waves.reciprocity import direct_records
from tests.support.sites import write_site

CORNERS = np.array([(0, 0, 0), (400, 400, 0), (400, 0, 400), (0, 400, 400.0)])
VOLUME = ((80, 80, 80), (320, 320, 320))


def test_a_surrogate_from_reciprocal_runs_finds_a_directly_simulated_explosion(tmp_path, monkeypatch):
    monkeypatch.setattr(simulated, "DEFAULT_CELLS", 12**3)
    monkeypatch.setattr(simulated, "SOURCES", 80)
    site = write_site(tmp_path, CORNERS, volume=VOLUME)
    surrogate = simulated.train_on_waves(site, 11.0)
    assert surrogate.held_out_correlation > 0.95

    place, ones = (240.0, 150.0, 190.0), np.ones((13, 13, 13))
    model = ElasticModel((0, 0, 0), 400 / 12, 5600 * ones, 3250 * ones, 2700 * ones)
    run = {"quantity": "velocity", "peak_hz": 11.0, "rate_hz": 250.0, "seconds": 0.5}
    records = direct_records(model, CORNERS, place, np.eye(3), **run).astype(float)
    samples = np.random.default_rng(0).standard_normal((4, 3, 750))
    samples[..., 250 : 250 + records.shape[-1]] += 20 * records / np.abs(records).max()
    cuts = [SensorCut(n, 0, 250.0, tuple(map(site.sensors[n].channel, "ENZ")), samples[n]) for n in range(4)]
    (found,) = scan(site, surrogate, cuts, 0, 3 * NS, Search(budget_calls=0))
    assert found.position == pytest.approx(place, abs=15)
    assert found.time_ns / NS == pytest.approx(1, abs=0.004)


def test_hydrophones_and_geophones_are_not_simulated_together(tmp_path):
    site = write_site(tmp_path, CORNERS, quantity=["pressure", "velocity"] * 2)
    with pytest.raises(StopewatchError, match="mix pressure and ground motion"):
        simulated.train_on_waves(site)
