"""What a surrogate holds, and what it predicts."""

import itertools
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from stopewatch.site.model import Site
from stopewatch.site.velocity import digest

Mechanism = Literal["unknown", "explosion"]
NEAR_FIELD = 0.03  # of the volume's longest side: closer than this, amplitudes are taken to grow no more
_SINC_LOBES = 8


@dataclass(frozen=True, eq=False)
class Surrogate:
    """Each sensor's waves as sums of a few shapes, whose coefficients are tabulated over the volume.

    A wave begins `lead` samples before its predicted arrival, and is to be multiplied by `spreading`. With an
    "unknown" mechanism the waves are P and S, each with one component along its own motion. For an "explosion" one wave
    holds the whole seismogram, as pressure or as velocity east, north and up.
    """

    mechanism: Mechanism
    trained_on: str
    rate_hz: float
    lead: int
    shapes: np.ndarray  # (waves, shapes, samples), orthonormal
    volume: np.ndarray
    means: np.ndarray  # float32 (x, y, z, sensors, waves, components, shapes), at nodes that span the volume
    scales: np.ndarray  # (sensors, waves, components, shapes): times `doubt`, the predictive variance
    doubt: np.ndarray  # (x, y, z)
    period_s: float  # of the waves' mean frequency
    held_out_correlation: float  # the median over seismograms that training did not see
    velocity_key: str
    sensors_key: str
    _resampled: dict[float, np.ndarray] = field(default_factory=dict, init=False, repr=False)

    def coefficients(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Their mean and variance for a source at a point, each shaped like `scales`."""
        last = np.array(self.doubt.shape) - 1
        place = np.clip((point - self.volume[0]) / np.ptp(self.volume, axis=0), 0, 1) * last
        cell = np.minimum(place.astype(int), last - 1)
        corners = np.array(list(itertools.product((0, 1), repeat=3)))
        weights = np.where(corners, place - cell, 1 - (place - cell)).prod(axis=1)
        nodes = tuple((cell + corners).T)
        return np.tensordot(weights, self.means[nodes], 1), self.scales * (weights @ self.doubt[nodes])

    def shapes_at(self, rate_hz: float) -> np.ndarray:
        """The shapes as a recorder of another rate would sample them, from the same first instant."""
        ratio = round(self.rate_hz / rate_hz, 3)
        if ratio not in self._resampled:
            length, width = self.shapes.shape[-1], max(ratio, 1.0)
            apart = (np.arange(length)[:, None] - np.arange(max(round(length / ratio), 4)) * ratio) / width
            lanczos = np.sinc(apart) * np.sinc(apart / _SINC_LOBES) * (np.abs(apart) < _SINC_LOBES)
            self._resampled[ratio] = self.shapes @ lanczos / width
        return self._resampled[ratio]


def near_field_m(volume: np.ndarray) -> float:
    return NEAR_FIELD * float(np.ptp(volume, axis=0).max())


def spreading(volume: np.ndarray, points: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """About 1 / distance, for points (m, 3) and sensors (n, 3). It is known, so the processes need not learn it."""
    return 1 / np.hypot(np.linalg.norm(points[:, None] - positions, axis=2), near_field_m(volume))


def sensors_key(site: Site) -> str:
    """Changes when a sensor is added, removed, moved or listed elsewhere."""
    return digest(site.positions)
