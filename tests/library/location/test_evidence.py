"""The Bayes factor against a sum over a grid of the documented model, written with scipy's distributions."""

import itertools

import numpy as np
import pytest
from scipy import stats

from stopewatch.location.locate import locate
from tests.support.picks import BOX, SPEEDS, inside, pick_site, picks_at, ray_times


@pytest.mark.parametrize("seed", range(3))
def test_the_bayes_factor_matches_brute_force(tmp_path, seed):
    rng, error_s = np.random.default_rng(seed), 1e-3
    site = pick_site(tmp_path, inside(rng, 6))
    times_s = ray_times(site, inside(rng, margin=0.3)) + rng.normal(0, error_s, (6, 2))
    found = locate(site, picks_at(site, times_s, error_s))

    window_s = max(ray_times(site, corner).max() for corner in itertools.product(*BOX.T))
    pattern = found.fit.errors_s / np.median(found.fit.errors_s)
    steps, root = np.linspace(-5, 5, 15), np.linalg.cholesky(found.covariance)
    nodes = found.position + np.array(list(itertools.product(steps, repeat=3))) @ root.T
    delays_s = (times_s - np.linalg.norm(nodes[:, None] - site.positions, axis=2)[..., None] / SPEEDS).reshape(-1, 12)
    shifts_s, log_scales = np.linspace(-3, 3, 21) * error_s, np.linspace(np.log(0.1), np.log(6), 16)
    residuals_s = (delays_s - delays_s.mean(axis=1, keepdims=True))[:, None] - shifts_s[:, None]
    prior, student, total = stats.t(3, np.log(0.85), 0.9), stats.t(5), 0.0
    for log_scale in log_scales:
        errors_s = error_s * np.exp(log_scale) * pattern
        density = student.pdf(0) * (1 + (residuals_s / errors_s) ** 2 / 5) ** -3 / errors_s
        total += (0.95 * window_s * density + 0.05).prod(axis=2).sum() * prior.pdf(log_scale) / prior.sf(log_scales[0])
    cell = np.linalg.det(root) * np.diff(steps)[0] ** 3 * np.diff(shifts_s)[0] * np.diff(log_scales)[0]
    expected = np.log(total * cell / (np.prod(BOX[1] - BOX[0]) * window_s))
    assert found.log_bayes_factor == pytest.approx(expected, abs=0.2)
