"""The rock and water that waves run through."""

from dataclasses import dataclass

import numpy as np

from stopewatch.errors import StopewatchError
from stopewatch.messages.seismic import Point


@dataclass(frozen=True, eq=False)
class ElasticModel:
    """Speeds in m/s and density in kg/m³ at nodes `step_m` apart, indexed x, y, z (up). vs = 0 is fluid.

    `origin` is the position of node (0, 0, 0).
    """

    origin: Point
    step_m: float
    vp: np.ndarray
    vs: np.ndarray
    density: np.ndarray

    def __post_init__(self) -> None:
        if np.shape(self.origin) != (3,) or not np.isfinite(self.origin).all():
            raise StopewatchError(f"The model's origin is {self.origin}. Give three finite coordinates.")
        if not 0 < self.step_m < np.inf:
            raise StopewatchError(f"The model's step_m is {self.step_m}. Give a positive distance.")
        for name in ("vp", "vs", "density"):
            values = np.asarray(getattr(self, name), np.float32)
            object.__setattr__(self, name, values)
            if values.ndim != 3 or values.shape != self.vp.shape or not values.size:
                raise StopewatchError(
                    f"The model's {name} has the shape {values.shape}. Give three 3-D arrays of one shape."
                )
            self._require(np.isfinite(values), f"{name} must be finite")
        self._require((self.vp > 0) & (self.density > 0), "vp and density must be positive")
        self._require(
            (self.vs >= 0) & (4 * self.vs**2 < 3 * self.vp**2), "vs must be 0 (fluid) or lie below 0.866 × vp"
        )

    def _require(self, good: np.ndarray, rule: str) -> None:
        if not good.all():
            node = tuple(int(index) for index in np.unravel_index(np.argmin(good), good.shape))
            raise StopewatchError(f"The model is impossible at node {node}: {rule}.")

    @property
    def far_corner(self) -> np.ndarray:
        """The position of the last node."""
        return np.add(self.origin, self.step_m * (np.array(self.vp.shape) - 1))

    @property
    def slowest_m_s(self) -> float:
        """The least speed of a body wave: S in rock, P in fluid."""
        return float(np.where(self.vs > 0, self.vs, self.vp).min())
