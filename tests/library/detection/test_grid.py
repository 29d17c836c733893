"""The coarse scan against plain numpy."""

import numpy as np
import pytest

from stopewatch.detection.grid import NEAR_ROWS, CoarseGrid, peaks, scan
from stopewatch.detection.scales import derive_scales
from stopewatch.detection.vectors import LANES, NODE_BITS
from stopewatch.errors import StopewatchError
from tests.support.sites import scattered, write_site


@pytest.mark.parametrize("rows", [8, 24, 32, 64])
@pytest.mark.parametrize("least", [0, 30])
def test_the_vector_scan_equals_numpy(rows, least):
    rng, times, nodes = np.random.default_rng(rows), 3 * LANES, 300
    scores = rng.integers(least, 32, 5000, np.uint8)
    offsets = rng.integers(0, scores.size - times, (nodes, rows), np.uint32)
    best = np.full((2, times), 7, np.uint32)
    scan(scores, offsets, best)

    def by_numpy(count):
        stacks = scores[offsets[:, :count, None] + np.arange(times)].sum(axis=1, dtype=int)
        return (stacks << NODE_BITS | np.arange(nodes)[:, None]).max(axis=0)

    assert np.array_equal(best[1], by_numpy(rows))
    assert np.array_equal(best[0], by_numpy(NEAR_ROWS) if rows > NEAR_ROWS else np.zeros(times))


def test_peaks_are_local_maxima_highest_first():
    best = np.zeros((2, 7), np.uint32)
    best[1] = np.array([5, 1, 8, 9, 2, 3, 7]) << NODE_BITS | np.arange(10, 17)
    assert peaks(best, 2) == [(3, 13), (6, 16)]


def test_each_node_stacks_its_nearest_sensors_and_is_found_by_its_place(tmp_path):
    positions = scattered(corner=(-400, 5_000_000, -1500))
    site = write_site(tmp_path, positions, extra="[detection]\ngrid_m = 150\nstack_sensors = 5")
    grid = CoarseGrid(site, derive_scales(site))
    nearest = np.linalg.norm(grid.nodes[:, None] - positions, axis=2).argsort(axis=1)[:, :5]
    assert np.array_equal(grid.rows // 2, nearest.repeat(2, axis=1))
    assert [grid.node_at(node + 40) for node in grid.nodes] == list(range(len(grid.nodes)))


def test_scales_follow_the_size_of_the_array(tmp_path):
    mine, region = (derive_scales(write_site(tmp_path / str(size), scattered(size=size))) for size in (800, 80_000))
    ratios = [mine.low_hz / region.low_hz, region.window_s / mine.window_s, region.grid_m / mine.grid_m]
    assert ratios == pytest.approx([100] * 3, rel=0.06)


def test_too_fine_a_grid_is_refused_by_its_key(tmp_path):
    with pytest.raises(StopewatchError, match=r"detection\.grid_m"):
        derive_scales(write_site(tmp_path, extra="[detection]\ngrid_m = 0.5"))
