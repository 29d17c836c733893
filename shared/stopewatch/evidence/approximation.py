"""The cheap route to a local evidence: a grid scan, then importance sampling that closes in on its peak."""

import math

import numpy as np

from stopewatch.evidence.likelihood import Likelihood, log_prior_density
from stopewatch.evidence.posterior import Samples, moments
from stopewatch.evidence.stacking import FINEST, stack

LOCAL_NODES = 1_500
DRAWS = 300
MOST_ROUNDS = 30
EFFECTIVE = 0.1  # share of a round's draws that must carry its weight; weights are flattened until they do
FREEDOM = 5  # of the Student's t proposal, whose tails must be heavier than the posterior's
_LOG_NORM = math.lgamma((FREEDOM + 5) / 2) - math.lgamma(FREEDOM / 2) - 2.5 * math.log(FREEDOM * math.pi)


def approximate(
    likelihood: Likelihood, box: np.ndarray, rng: np.random.Generator, start: np.ndarray | None = None
) -> Samples:
    """The evidence of the highest peak in a box, sought from the smaller box `start` if there is one.

    Lesser peaks far from it are missed, so it errs low.
    """
    mean, spread = _start(likelihood, box if start is None else start)
    covariance, calls, settled = np.diag(spread**2), 0, False
    floor = np.diag((1e-5 * spread) ** 2)
    for turn in range(MOST_ROUNDS):
        last = settled or turn == MOST_ROUNDS - 1
        count = 2 * DRAWS if last else DRAWS
        root = np.linalg.cholesky(covariance + floor)
        steps = rng.standard_normal((count, 5)) / np.sqrt(rng.chisquare(FREEDOM, (count, 1)) / FREEDOM)
        steps[0] = 0  # so that one draw at least is inside the box
        log_density = (
            _LOG_NORM - np.log(np.diag(root)).sum() - (FREEDOM + 5) / 2 * np.log1p((steps**2).sum(1) / FREEDOM)
        )
        draws = np.clip(mean, *box) + steps @ root.T
        inside = ((draws >= box[0]) & (draws <= box[1])).all(axis=1)
        draws = draws[inside]
        log_ratios = likelihood(draws)
        log_weights = log_ratios - log_density[inside]
        calls += len(draws)
        if last:
            break
        weights, settled = _flattened(log_weights)
        mean, found = moments(draws, weights)
        covariance = 0.9 * found + 0.1 * covariance
    weights = np.exp(log_weights - log_weights.max())
    error = math.sqrt(max((weights @ weights) / weights.sum() ** 2 - 1 / count, 0))
    log_weights += log_prior_density(likelihood) - math.log(count)
    return Samples(draws, log_weights, log_ratios, error, "approximation", calls)


def _start(likelihood: Likelihood, box: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The best node of ever finer grids, with its best amplitude, and how far off each parameter may be."""
    inner, before_m = box.copy(), math.inf
    while True:
        found = stack(likelihood, inner, LOCAL_NODES)
        peak = int(found.heights.argmax())
        step_s = max(np.ptp(found.times_s) / len(found.times_s), FINEST * likelihood.period_s / 2)
        centre, spread = np.append(found.points[peak], found.times_s[peak]), np.array([found.step_m] * 3 + [step_s])
        if step_s < FINEST * likelihood.period_s or found.step_m > 0.7 * before_m:
            break
        inner[:, :4], before_m = np.clip([centre - 2 * spread, centre + 3 * spread], *box[:, :4]), found.step_m
    trials = np.column_stack([np.tile(centre, (16, 1)), np.linspace(box[0, 4], box[1, 4], 16)])
    return trials[likelihood(trials).argmax()], np.minimum(np.append(0.6 * spread, 0.5), np.ptp(box, axis=0) / 2)


def _flattened(log_weights: np.ndarray) -> tuple[np.ndarray, bool]:
    """Weights that enough draws share, and whether they are the true ones."""
    power, log_weights = 1.0, log_weights - log_weights.max()
    while True:
        weights = np.exp(power * log_weights)
        weights /= weights.sum()
        if 1 / (weights @ weights) >= min(EFFECTIVE * DRAWS, len(weights) / 2):
            return weights, power == 1.0
        power *= 0.6
