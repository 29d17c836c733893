"""The shapes of zones."""

import numpy as np
import pytest
from matplotlib.path import Path

from stopewatch.settings.alerts import Zone

NOTCHED = [(0, 0), (10, 0), (10, 10), (5, 4), (0, 10)]


@pytest.mark.parametrize("corners", [NOTCHED, NOTCHED[::-1], [*NOTCHED, NOTCHED[0]]])
def test_a_polygon_agrees_with_matplotlib(corners):
    shift = np.array([600_000, 5_000_000])
    zone = Zone(name="a", polygon=(corners + shift).tolist(), z=(0, 1))
    points = np.random.default_rng(0).uniform(-2, 12, (300, 2))
    assert [zone.contains([*point, 0.5]) for point in points + shift] == Path(NOTCHED).contains_points(points).tolist()


@pytest.mark.parametrize("shape", [{"polygon": NOTCHED}, {"x": (0, 10), "y": (0, 10)}])
def test_the_boundary_belongs_to_the_zone(shape):
    zone = Zone(name="a", z=(0, 1), **shape)
    assert all(map(zone.contains, [(0, 0, 0), (10, 5, 1), (10, 10, 1), (5, 4, 0)]))
    assert not any(map(zone.contains, [(1, 1, 1.01), (10.01, 5, 0), (11, 0, 0)]))


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ({"x": (0, 1)}, "either"),
        ({"polygon": []}, "no area"),
        ({"polygon": [(0, 0), (1, 1), (2, 2)]}, "no area"),
        ({"polygon": [(0, 0), (1, 1), (1, 0), (0, 1)]}, "cross"),
    ],
)
def test_faulty_shapes_are_refused(shape, message):
    with pytest.raises(ValueError, match=message):
        Zone(name="a", z=(0, 1), **shape)
