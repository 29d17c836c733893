"""Velocity models: uniform, layered and on a 3-D grid."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from stopewatch.messages.seismic import Phase


class VelocityModel(Protocol):
    """Wave speeds at every point in space."""

    def speed(self, phase: Phase | int, points: ArrayLike) -> np.ndarray:
        """Speeds in m/s of "P" (or 0) or "S" (or 1) at points of shape (..., 3)."""

    @property
    def key(self) -> str:
        """A digest of the content: models with one key have the same speeds."""


def digest(*arrays: ArrayLike) -> str:
    """A hash of the shapes and values of arrays."""
    total = hashlib.sha256()
    for array in arrays:
        values = np.ascontiguousarray(array, dtype="<f8")
        total.update(repr(values.shape).encode())
        total.update(values.data)
    return total.hexdigest()


def _is_p(phase: Phase | int) -> bool:
    if phase not in ("P", "S", 0, 1):
        raise ValueError(f"phase must be 'P' or 'S', not {phase!r}")
    return phase in ("P", 0)


@dataclass(frozen=True)
class UniformModel:
    """The same rock everywhere."""

    vp: float
    vs: float

    def speed(self, phase: Phase | int, points: ArrayLike) -> np.ndarray:
        return np.full(np.shape(points)[:-1], self.vp if _is_p(phase) else self.vs, dtype=np.float64)

    @property
    def key(self) -> str:
        return digest([self.vp, self.vs])


@dataclass(frozen=True, eq=False)
class LayeredModel:
    """Flat layers, from the top down. The first goes on upwards and the last downwards."""

    tops: np.ndarray  # falling elevations; a point on a boundary belongs to the layer below
    vp: np.ndarray
    vs: np.ndarray

    def speed(self, phase: Phase | int, points: ArrayLike) -> np.ndarray:
        layer = np.searchsorted(-self.tops[1:], -np.asarray(points, dtype=np.float64)[..., 2], side="right")
        return np.asarray((self.vp if _is_p(phase) else self.vs)[layer], dtype=np.float64)

    @cached_property
    def key(self) -> str:
        return digest(self.tops, self.vp, self.vs)


@dataclass(frozen=True, eq=False)
class GridModel:
    """Speeds at the nodes of three rising axes: trilinear between them, and the nearest face's outside."""

    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    vp: np.ndarray
    vs: np.ndarray

    def speed(self, phase: Phase | int, points: ArrayLike) -> np.ndarray:
        from scipy.ndimage import map_coordinates

        points = np.asarray(points, dtype=np.float64)
        flat = points.reshape(-1, 3)
        nodes = [np.interp(flat[:, i], axis, np.arange(len(axis))) for i, axis in enumerate((self.x, self.y, self.z))]
        values = self.vp if _is_p(phase) else self.vs
        return map_coordinates(values, nodes, np.float64, order=1, mode="nearest").reshape(points.shape[:-1])

    @cached_property
    def key(self) -> str:
        return digest(self.x, self.y, self.z, self.vp, self.vs)
