"""Travel times of one velocity model and one array."""

import numpy as np
from numpy.typing import ArrayLike

from stopewatch.site.velocity import LayeredModel, UniformModel, VelocityModel, digest
from stopewatch.traveltimes.eikonal import plan_grid
from stopewatch.traveltimes.kernels import UNIFORM, Tables, fill_times
from stopewatch.traveltimes.layered import plan_layers
from stopewatch.traveltimes.storage import build_tables, cached_tables


class TravelTimes:
    """First-arrival times between each sensor and any point in or near a volume.

    Uniform rock needs no tables, layers get tables of range and elevation, and any other model gets 3-D tables.
    `step_m` overrides their node spacing. They stay in memory with `cache=False`, or if the model has no `key`.
    """

    def __init__(
        self,
        model: VelocityModel,
        positions: ArrayLike,
        volume: ArrayLike,
        *,
        step_m: float | None = None,
        cache: bool = True,
    ) -> None:
        positions, volume = np.asarray(positions, dtype=np.float64), np.asarray(volume, dtype=np.float64)
        frames = np.zeros((len(positions), 3, 3))
        frames[:, 0] = positions
        if isinstance(model, UniformModel):
            nothing = np.zeros((0, 2, 0, 0, 0), dtype=np.float32)
            nothing.flags.writeable = False
            self.tables = Tables(UNIFORM, 1 / model.vp, 1 / model.vs, frames, nothing)
            return
        if isinstance(model, LayeredModel):
            plan = plan_layers(model, positions, volume, step_m)
        else:
            plan = plan_grid(model, positions, volume, step_m)
        frames[:, 1], frames[:, 2] = plan.origins, 1 / plan.step_m
        key = getattr(model, "key", None) if cache else None
        values = cached_tables(plan, key + digest(frames)) if key else build_tables(plan)
        values.flags.writeable = False
        self.tables = Tables(plan.kind, 0.0, 0.0, frames, values)

    def times(self, points: ArrayLike, sensors: ArrayLike | None = None) -> np.ndarray:
        """Seconds from points (m, 3) to all sensors or to those indexed: shape (m, n, 2), with P and S last."""
        points = np.array(points, dtype=np.float64, order="C", ndmin=2)
        if points.ndim != 2 or points.shape[1] != 3:
            raise ValueError(f"points must have shape (m, 3), not {points.shape}")
        indices = np.arange(len(self.tables.frames))
        if sensors is not None:
            chosen = np.atleast_1d(sensors)
            indices = indices[chosen] if chosen.size else indices[:0]  # numpy checks the bounds; the kernel cannot
        out = np.empty((len(points), len(indices), 2))
        fill_times(self.tables, points, indices, out)
        return out

    def at(self, point: ArrayLike) -> np.ndarray:
        """Seconds from one point to every sensor: shape (n, 2)."""
        return self.times(point)[0]
