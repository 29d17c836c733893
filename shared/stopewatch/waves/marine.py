"""A marine survey after Das, Hobson, Feroz and others (2021): 23 hydrophones on the seabed above layered sediments.

The number of hydrophones and the sampling follow the paper. It does not list its velocity model, so the layers here
are made up, and the grid is coarser.
"""

from dataclasses import dataclass

import numpy as np

from stopewatch.messages.seismic import Point
from stopewatch.waves.model import ElasticModel

WIDTH_M, SEABED_M, WATER_M = 1000.0, 2440.0, 60.0
WATER_VP, WATER_DENSITY = 1500.0, 1030.0
# The height of each layer's top in the middle of the model, and what it adds to the speed of the one above it.
LAYERS = ((2150, 180), (1800, -140), (1500, 260), (1050, 150), (750, -180), (400, 280))


@dataclass(frozen=True, eq=False)
class MarineExperiment:
    """A model, its hydrophones (23, 3), the corners of the volume that sources lie in, and the settings of a run."""

    model: ElasticModel
    receivers: np.ndarray
    low: Point
    high: Point
    peak_hz: float
    rate_hz: float = 250.0
    seconds: float = 1.4  # the deepest source's P wave and its first echoes have passed by then


def marine_experiment(step_m: float = 20.0) -> MarineExperiment:
    """The experiment on a grid of this spacing. The pulse is as short as that allows: 8 Hz at 20 m."""
    across = np.arange(np.ceil(WIDTH_M / step_m) + 1) * step_m
    below, above = np.ceil(SEABED_M / step_m), np.ceil(WATER_M / step_m)
    heights = SEABED_M + np.arange(-below, above + 1) * step_m
    x, y, z = np.meshgrid(across, across, heights, indexing="ij")
    depth = np.maximum(SEABED_M - z, 0)
    # The layers dip and arch, the more the deeper they are.
    arch = 90 * np.exp(-((x - 600) ** 2 + (y - 400) ** 2) / 400**2)
    level = z - depth / SEABED_M * (0.12 * (x - 500) - 0.07 * (y - 500) + arch)
    vp = 2300 + 0.35 * depth + sum(jump * np.clip((top - level) / step_m + 0.5, 0, 1) for top, jump in LAYERS)
    water = z > SEABED_M - step_m / 2
    model = ElasticModel(
        (0.0, 0.0, float(heights[0])),
        step_m,
        np.where(water, WATER_VP, vp),
        np.where(water, 0, vp / 1.78),
        np.where(water, WATER_DENSITY, 310 * vp**0.25),  # Gardner's relation
    )
    # Five staggered lines, on the lowest nodes of the water.
    lines = [np.linspace(100, 900, 5), np.linspace(200, 800, 4)]
    receivers = np.array([(east, 100 + 200 * line, SEABED_M) for line in range(5) for east in lines[line % 2]])
    return MarineExperiment(model, receivers, (0.0, 0.0, 0.0), (WIDTH_M, WIDTH_M, SEABED_M - 200), 160 / step_m)
