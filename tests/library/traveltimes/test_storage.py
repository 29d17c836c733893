"""The cache of travel-time tables."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from stopewatch.site.velocity import LayeredModel
from stopewatch.traveltimes import storage
from stopewatch.traveltimes.model import TravelTimes

EXPECTED = np.arange(3.0)[:, None, None, None, None] + np.ones((3, 2, 4, 5, 6))


@pytest.fixture
def solved():
    return []


@pytest.fixture
def plan(tmp_path, monkeypatch, solved):
    monkeypatch.setenv("STOPEWATCH_CACHE", str(tmp_path))
    return storage.Plan(2, np.zeros((3, 3)), 1.0, (4, 5, 6), lambda sensor: solved.append(sensor) or EXPECTED[sensor])


def test_tables_are_solved_once_and_mapped(plan, solved):
    storage.cached_tables(plan, "a")
    values = storage.cached_tables(plan, "a")
    assert sorted(solved) == [0, 1, 2]
    assert isinstance(values.base, np.memmap)
    np.testing.assert_array_equal(values, EXPECTED)


@pytest.mark.parametrize("damage", [lambda data: data[:100], lambda data: data[:99] + b"\x01" + data[100:]])
def test_damaged_tables_are_rebuilt(plan, damage):
    storage.cached_tables(plan, "a")
    (path,) = storage.cache_folder().iterdir()
    path.write_bytes(damage(path.read_bytes()))
    np.testing.assert_array_equal(storage.cached_tables(plan, "a"), EXPECTED)


def test_writers_at_the_same_time_leave_one_whole_file(plan):
    with ThreadPoolExecutor(6) as pool:
        for values in pool.map(lambda _: storage.cached_tables(plan, "a"), range(6)):
            np.testing.assert_array_equal(values, EXPECTED)
    assert len(list(storage.cache_folder().iterdir())) == 1


def test_an_unusable_cache_costs_only_a_warning(plan, tmp_path, caplog):
    (tmp_path / "traveltimes").write_text("a file in the folder's place")
    np.testing.assert_array_equal(storage.cached_tables(plan, "a"), EXPECTED)
    assert "STOPEWATCH_CACHE" in caplog.text


def test_a_full_cache_drops_its_oldest_tables(plan, monkeypatch):
    monkeypatch.setattr(storage, "MAX_CACHE_BYTES", 2.5 * plan.size_bytes)
    storage.cached_tables(plan, "a")
    (oldest,) = storage.cache_folder().iterdir()
    os.utime(oldest, (0, 0))
    for key in "bc":
        storage.cached_tables(plan, key)
    assert not oldest.exists()
    assert len(list(storage.cache_folder().iterdir())) == 2


def test_another_model_or_sensor_gets_other_tables():
    def upwards(speed, sensor_z):
        model = LayeredModel(np.array([0.0, -50]), np.array([3000.0, speed]), np.array([1500.0, 2000]))
        times = TravelTimes(model, [[0, 0, sensor_z]], [[0, 0, -100], [100, 100, 0]], step_m=10)
        return times.at([0, 0, -100])[0, 0]

    for speed, sensor_z in [(5000, 0), (6000, 0), (6000, 10)]:
        assert upwards(speed, sensor_z) == pytest.approx((50 + sensor_z) / 3000 + 50 / speed)
