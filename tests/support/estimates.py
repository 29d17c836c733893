"""Velocity models made by hand."""

import numpy as np

from stopewatch.tomography.estimate import Estimate
from tests.support.picks import BOX

SHAPE = (5, 4, 3)


def estimate_of(vp, vs, coverage=1.0, box=BOX):
    axes = [np.linspace(low, high, nodes) for low, high, nodes in zip(*box, SHAPE, strict=True)]
    fields = {"vp": vp, "vs": vs, "coverage": coverage, "uncertainty": 1 / 64}
    return Estimate(*axes, **{name: np.full(SHAPE, values, dtype=float) for name, values in fields.items()})
