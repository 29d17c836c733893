import numpy as np
import pytest

from stopewatch.simulation.sources import double_couple
from stopewatch.waves.model import ElasticModel
from stopewatch.waves.reciprocity import TENSOR_ORDER, direct_records, explosion_records, strain_records
from tests.support.elastic import exact_record, flooded, misfit, uniform

SLIP = double_couple(30, 60, 70)


@pytest.mark.parametrize("quantity", ["pressure", "velocity"])
@pytest.mark.parametrize("tensor", [np.eye(3), SLIP], ids=["explosion", "double couple"])
def test_uniform_rock_gives_the_closed_form(tensor, quantity):
    source, receivers = (-21, -14, 7), np.array([[103, 71, -58], [-120, 33, 90]])
    records = direct_records(
        uniform((27, 21, 22)), receivers, source, tensor, quantity=quantity, peak_hz=30, rate_hz=1000, seconds=0.13
    )
    for record, receiver in zip(records, receivers, strict=True):
        assert misfit(record, exact_record(receiver - source, tensor, quantity, np.arange(130) / 1000, 30)) < 0.02


@pytest.mark.parametrize(("quantity", "receiver"), [("pressure", (71, 33, 104)), ("velocity", (12, 95, 83))])
def test_reciprocity_matches_a_direct_run_under_water(quantity, receiver):
    model, receivers = flooded(), np.array([receiver, (5, 8, 41)])
    sources = np.array([(33, 58, 17), (80, 21, 96)])  # the second straddles the seabed
    settings = {"quantity": quantity, "peak_hz": 18, "rate_hz": 200, "seconds": 0.2}
    told = []
    blasts = explosion_records(model, receivers, sources, **settings, progress=lambda *runs: told.append(runs))
    strains = strain_records(model, receivers[:1], sources, **settings)
    runs = 2 * blasts.shape[2]
    assert told == [(done + 1, runs) for done in range(runs)]
    assert blasts.dtype == strains.dtype == np.float32
    for source, blast, strain in zip(sources, blasts, strains, strict=True):
        assert misfit(blast, direct_records(model, receivers, source, np.eye(3), **settings)) < 1e-3
        slip = np.einsum("rcet,e->rct", strain, [SLIP[pair] for pair in TENSOR_ORDER])
        assert misfit(slip, direct_records(model, receivers[:1], source, SLIP, **settings)) < 1e-3


def test_the_edges_reflect_little():
    corners = np.array([[50, 50, 60], [-50, 50, -60], [50, -50, 0], [0, 0, -60]])
    settings = {"quantity": "velocity", "peak_hz": 40, "rate_hz": 1000, "seconds": 0.11}
    # The wide model's own edges are too far away to answer in time.
    tight, wide = (
        direct_records(uniform(nodes), corners, (-40, -30, 45), SLIP + np.eye(3), **settings)
        for nodes in ((11, 11, 13), (51, 51, 53))
    )
    assert max(map(misfit, tight, wide)) < 0.005


def test_water_reflects_from_a_denser_fluid_as_from_a_mirror():
    # With equal speeds the coefficient is (ρ2 − ρ1) / (ρ2 + ρ1) at every angle.
    speed, density = np.full((12, 12, 22), 1500), np.full((12, 12, 22), 1000)
    density[..., :5] = 3000
    model = ElasticModel((0, 0, -45), 10, speed, 0 * speed, density)
    settings = {"quantity": "pressure", "peak_hz": 10, "rate_hz": 250, "seconds": 0.4}
    record = direct_records(model, np.array([[90, 60, 140]]), (20, 40, 60), np.eye(3), **settings)[0, 0]

    def wave(distance_m):
        phase = (np.pi * (10 * (np.arange(100) / 250 - distance_m / 1500) - 1.2)) ** 2
        return (10 * np.pi) ** 2 * (4 * phase - 2) * np.exp(-phase) / (4 * np.pi * 1500**2 * distance_m)

    assert misfit(record, wave(np.linalg.norm([70, 20, 80])) + 0.5 * wave(np.linalg.norm([70, 20, 200]))) < 0.03


# Nothing damps the air in a void, so it rings on.
@pytest.mark.parametrize(("void", "seconds", "left"), [(False, 2, 0.005), (True, 0.5, 0.05)])
def test_a_long_run_stays_stable(void, seconds, left):
    model = flooded()
    if void:  # its contrast would break a time step that was chosen from vp alone
        model.density[3:6, 7:10, 2:5], model.vs[3:6, 7:10, 2:5], model.vp[3:6, 7:10, 2:5] = 1.2, 0, 1500
    settings = {"quantity": "velocity", "peak_hz": 18, "rate_hz": 120, "seconds": seconds}
    record = direct_records(model, np.array([[70, 30, 60]]), (30, 20, 50), SLIP, **settings)
    assert np.abs(record[..., -15:]).max() < left * np.abs(record).max()
