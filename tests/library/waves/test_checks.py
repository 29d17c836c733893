from dataclasses import replace

import numpy as np
import pytest

from stopewatch.errors import StopewatchError
from stopewatch.waves import grid
from stopewatch.waves.marine import marine_experiment
from stopewatch.waves.probes import places
from stopewatch.waves.reciprocity import direct_records, explosion_records
from tests.support.elastic import uniform

MODEL = uniform((5, 5, 5))
GOOD = {"quantity": "pressure", "peak_hz": 40, "rate_hz": 500, "seconds": 0.05, "receivers": [[20, -20, 20]]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"peak_hz": 50}, "Lower peak_hz to 42.5, or step_m to 8.5"),
        ({"rate_hz": 100}, "Raise rate_hz to 240"),
        ({"seconds": np.nan}, "seconds is nan"),
        ({"seconds": 1e7}, "exceed the limits"),
        ({"quantity": "strain"}, "'pressure' or 'velocity'"),
        ({"receivers": [[0, 0, 0], [0, 21, 0]]}, "receiver in row 1.* outside"),
        ({"receivers": [[0, np.nan, 0]]}, "receiver in row 0"),
        ({"receivers": [0, 0, 0]}, "rows of x, y and z"),
    ],
)
def test_bad_settings_are_refused(change, message):
    with pytest.raises(StopewatchError, match=message):
        explosion_records(MODEL, sources=np.zeros((1, 3)), **GOOD | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"step_m": 0}, "step_m"),
        ({"origin": (0, 0)}, "origin"),
        ({"vs": np.ones((5, 5))}, "vs has the shape"),
        ({"vs": MODEL.vp}, "vs must be 0"),
        ({"density": 0 * MODEL.vp}, "must be positive"),
        ({"vp": np.where(np.arange(5) == 3, np.nan, MODEL.vp)}, r"\(0, 0, 3\): vp must be finite"),
    ],
)
def test_impossible_models_are_refused(change, message):
    with pytest.raises(StopewatchError, match=message):
        replace(MODEL, **change)


def test_a_lopsided_tensor_is_refused():
    with pytest.raises(StopewatchError, match="symmetric"):
        direct_records(MODEL, source=(0, 0, 0), tensor=np.tri(3), **GOOD)


def test_too_large_a_model_is_refused():
    with pytest.raises(StopewatchError, match="the limit is 100,000,000"):
        grid.Grid(uniform((200_000, 1, 1)), 40)


def test_an_unstable_run_is_an_error_not_a_record(monkeypatch):
    monkeypatch.setattr(grid, "SAFETY", 1.2)
    with pytest.raises(StopewatchError, match="unstable"):
        direct_records(MODEL, source=(0, 0, 0), tensor=np.eye(3), **GOOD | {"seconds": 0.2})


@pytest.mark.parametrize("step_m", [20, 33])
def test_the_marine_experiment_fits_its_grid(step_m):
    survey = marine_experiment(step_m)
    cells = grid.Grid(survey.model, survey.peak_hz)
    places(cells, np.array([survey.low, survey.high]), "source")
    x, y, z = np.round(places(cells, survey.receivers, "receiver") - cells.first).astype(int).T
    assert len(x) == 23
    assert (survey.model.vs[x, y, z] == 0).all() and (survey.model.vs[x, y, z - 1] > 0).all()
