"""Pooling against scipy, and significance against Monte Carlo."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from stopewatch.detection.surprise import FLOOR, RAMPS, fill_surprise, pool, significance
from stopewatch.onsets.kernels import ONSET_VALUES


@given(steps=st.integers(1, 200), radii=st.sampled_from([(1,), (1, 2, 4, 8), (1, 2, 3, 5, 10, 20)]))
def test_pooling_is_a_maximum_filter(steps, radii):
    onsets = np.random.default_rng(steps).integers(0, ONSET_VALUES, (3, steps), np.uint8)
    pooled = np.empty((len(radii), *onsets.shape), np.uint8)
    pool(onsets, np.array(radii), pooled)
    assert np.array_equal(pooled, [ndimage.maximum_filter1d(onsets, 2 * r + 1, mode="constant") for r in radii])


@pytest.mark.parametrize("terms", [10, 26, 64])
def test_significance_is_minus_the_log_of_the_chance_under_noise(terms):
    surprises = np.random.default_rng(terms).exponential(size=(60_000, terms)) - FLOOR
    totals = np.stack([(surprises.clip(low, high) - low).sum(axis=1) for low, high in RAMPS], axis=1)
    values = np.array([significance(row, terms) for row in totals])
    for level in (4.0, 6.0, 7.5):
        # Each ramp is one more chance to reach the level.
        assert 0.5 < (values > level).mean() / np.exp(-level) < len(RAMPS)


@pytest.mark.parametrize("typical", [3.0, 7.0])
def test_surprise_is_the_log_of_rarity_on_quiet_and_on_noisy_sensors(typical):
    onsets = 1 + np.random.default_rng(0).exponential(typical, 100_000).astype(int)
    counts = np.bincount(onsets.clip(max=ONSET_VALUES - 1), minlength=ONSET_VALUES).astype(float)[None, None]
    table = np.empty_like(counts)
    fill_surprise(counts, table)
    assert (np.diff(table[0, 0, 1:]) >= 0).all()
    for onset in range(1, round(7 * typical)):
        rarity = max((onset - 1) / typical - FLOOR, 0)
        assert 0.7 * rarity - 0.3 <= table[0, 0, onset] <= rarity + 0.25
