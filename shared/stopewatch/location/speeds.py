"""A wrong vp or vs, as one event's residuals show it. It moves a hypocentre far more than scatter of its size does."""

import math
from typing import NamedTuple

import numpy as np

from stopewatch.location.descent import ORIGIN, RESIDUAL, WEIGHT
from stopewatch.location.posterior import Problem
from stopewatch.location.search import Peak, polish
from stopewatch.traveltimes.kernels import Tables

SIGNIFICANT = 9.2  # χ² with two degrees of freedom at 99%
_PRIOR_SPREAD = 0.1
_ROUNDS = 5
_SETTLED = 0.05  # χ²


class SpeedError(NamedTuple):
    """The linear estimate of the fractional errors in P and S slowness, with the hypocentre free to move."""

    fractions: np.ndarray  # (2,)
    information: np.ndarray  # (2, 2), the inverse of their covariance
    moves: np.ndarray  # (4, 2): how far each, uncorrected, displaces x, y, z and the origin time
    chi2: float


def travel_times_s(problem: Problem, peak: Peak) -> np.ndarray:
    """The model's travel time of each pick from a peak."""
    return problem.times_s - peak.state[ORIGIN] - peak.rows[RESIDUAL]


def estimate(problem: Problem, peak: Peak, applied: np.ndarray) -> SpeedError:
    """What remains to be corrected after the fractions that are already `applied`."""
    design = travel_times_s(problem, peak) * (problem.phases == np.arange(2)[:, None])
    weighted = design * peak.rows[WEIGHT]
    coupling = peak.rows[:4] @ weighted.T
    moves = peak.covariance @ coupling
    information = weighted @ design.T
    information += np.eye(2) * (_PRIOR_SPREAD**-2 + 1e-9 * information.trace()) - coupling.T @ moves
    pull = weighted @ peak.rows[RESIDUAL] - applied / _PRIOR_SPREAD**2
    fractions = np.linalg.solve(information, pull)
    return SpeedError(fractions, information, moves, float(fractions @ pull))


class Rescaled(NamedTuple):
    """A problem whose times are corrected for wrong speeds."""

    problem: Problem
    peaks: list[Peak]
    moves: np.ndarray  # (3, k): displacements whose outer products the covariance must add
    log_penalty: float  # what the Bayes factor pays for the two fitted fractions


def rescale(tables: Tables, problem: Problem, peaks: list[Peak]) -> Rescaled:
    """Fit both speeds with the hypocentre if the residuals clearly call for it. Otherwise cover what they hint at."""
    applied = np.zeros(2)
    error = estimate(problem, peaks[0], applied)
    if error.chi2 < SIGNIFICANT:
        share = error.chi2 / math.hypot(error.chi2, SIGNIFICANT)
        return Rescaled(problem, peaks, share * (error.moves[:3] @ error.fractions)[:, None], 0.0)
    picked_s = problem.times_s
    for _ in range(_ROUNDS):
        applied = applied + error.fractions
        stretch_s = applied[problem.phases] * travel_times_s(problem, peaks[0])
        problem = problem._replace(times_s=picked_s - stretch_s)
        peaks = polish(tables, problem, peaks)
        error = estimate(problem, peaks[0], applied)
        if error.chi2 < _SETTLED:
            break
    root = np.linalg.cholesky(np.linalg.inv(error.information))
    penalty = applied @ applied / (2 * _PRIOR_SPREAD**2) - np.log(root.diagonal() / _PRIOR_SPREAD).sum()
    return Rescaled(problem, peaks, error.moves[:3] @ root, float(penalty))
