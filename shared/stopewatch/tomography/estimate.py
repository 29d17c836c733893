"""A learned velocity model, with how well it is known."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Estimate:
    """Values at the nodes of three rising axes, each of shape (x, y, z). Speeds are in m/s."""

    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    vp: np.ndarray
    vs: np.ndarray
    coverage: np.ndarray
    uncertainty: np.ndarray
