"""What inference asks of a likelihood."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from stopewatch.site.model import Site

PRIOR_SPAN_S = 1.0  # a Bayes factor is for one event anywhere in the volume within this time, against none


@dataclass(frozen=True, eq=False)
class Arrivals:
    """The waves that a likelihood reads, one a row, each with a table over its arrival time."""

    sensors: np.ndarray
    phases: np.ndarray
    starts_s: np.ndarray  # the uncorrected arrival time that a table's first entry stands for
    rates_hz: np.ndarray

    def travel_s(self, site: Site, points: np.ndarray) -> np.ndarray:
        """Shape (points, arrivals)."""
        return site.travel_times.times(points)[:, self.sensors, self.phases]


class Likelihood(Protocol):
    """The log ratio of an event to noise alone, over x, y, z, mean arrival time and ln amplitude.

    The mean arrival time stands in for the origin time, since it hardly trades off against position.
    """

    site: Site
    epoch_ns: int  # times are seconds after this
    period_s: float
    arrivals: Arrivals
    log_amplitudes: tuple[float, float]  # the prior is uniform between these

    def __call__(self, parameters: np.ndarray) -> np.ndarray:
        """For rows of five parameters."""

    def scores(self) -> np.ndarray:
        """float32 (arrivals, times): summed along a source's arrival times, these peak near where the ratio does."""


def log_prior_density(likelihood: Likelihood) -> float:
    low, high = likelihood.log_amplitudes
    return -float(np.log(np.ptp(likelihood.site.volume, axis=0).prod() * PRIOR_SPAN_S * (high - low)))


def box_around(likelihood: Likelihood, point: np.ndarray, time_s: float, reach_m: float) -> np.ndarray:
    """The low and high corner of the prior near a place and a mean arrival time."""
    site = likelihood.site
    point = np.clip(point, *site.volume)
    slack_s = 0.5 * reach_m / slowest_m_s(likelihood, point) + 1.5 * likelihood.period_s
    places = np.clip([point - reach_m, point + reach_m], *site.volume)
    return np.column_stack([places, [time_s - slack_s, time_s + slack_s], likelihood.log_amplitudes])


def slowest_m_s(likelihood: Likelihood, point: np.ndarray) -> float:
    """The speed at a point of the slowest wave that is read."""
    return float(likelihood.site.velocity.speed(int(likelihood.arrivals.phases.max()), point[None])[0])
