"""Climbing from a coarse peak to the best place and time, on ever finer grids."""

import math

import numba
import numpy as np

from stopewatch.detection.scales import STEPS_PER_WINDOW
from stopewatch.detection.surprise import FLOOR, RAMPS, significance
from stopewatch.messages.stream import NO_DATA
from stopewatch.traveltimes.kernels import travel_time, travel_time_gradient

CLIMBS = 6  # moves on one grid
FEWEST_SENSORS = 4  # that must each show an onset
SEEN = math.log(10.0) - FLOOR  # an onset among a sensor's highest tenth
SUBSETS = (5, 8, 13, 21)  # the nearest sensors, tried besides all: small events reach only those


@numba.njit(cache=True, nogil=True, error_model="numpy")
def climb(
    tables: tuple,
    volume: np.ndarray,
    step_s: float,
    rows: np.ndarray,
    pooled: np.ndarray,
    surprise: np.ndarray,
    radius: int,
    spacing_m: float,
    place: np.ndarray,
) -> None:
    """Move `place` (x, y, z, origin step) to the neighbour with the highest stack until none is higher.

    A move keeps the mean arrival time, so that it need not also search the trade-off with the origin time.
    """
    count = rows.size
    arrival = np.empty(count)
    slope = np.empty((3, count))
    mean = np.empty(3)
    stacks = np.empty(5)
    last = pooled.shape[1] - 1
    stride = (radius + 1) // 2
    for _ in range(CLIMBS):
        mean[:] = 0.0
        for i in range(count):
            time, dx, dy, dz = travel_time_gradient(tables, rows[i] // 2, rows[i] % 2, place[0], place[1], place[2])
            arrival[i] = place[3] + time / step_s + 0.5
            slope[0, i], slope[1, i], slope[2, i] = dx, dy, dz
            for axis in range(3):
                slope[axis, i] *= spacing_m / step_s
                mean[axis] += slope[axis, i] / count
        best, move = -1.0, (0, 0, 0, 0.0)
        for neighbour in range(13, 40):  # 13 is the place itself, which so wins a tie
            a, b, c = neighbour % 27 // 9 - 1, neighbour % 9 // 3 - 1, neighbour % 3 - 1
            if not (
                _within(volume, 0, place[0] + a * spacing_m, a)
                and _within(volume, 1, place[1] + b * spacing_m, b)
                and _within(volume, 2, place[2] + c * spacing_m, c)
            ):
                continue
            drift = a * mean[0] + b * mean[1] + c * mean[2]
            stacks[:] = 0.0
            for i in range(count):
                if i % 2 and arrival[i] - arrival[i - 1] <= apart_steps(radius):
                    continue
                at = int(arrival[i] + a * slope[0, i] + b * slope[1, i] + c * slope[2, i] - drift)
                for j in range(5):
                    stacks[j] += surprise[rows[i], pooled[rows[i], min(max(at + (j - 2) * stride, 0), last)]]
            for j in (2, 1, 3, 0, 4):
                if stacks[j] > best:
                    best, move = stacks[j], (a, b, c, (j - 2) * stride - drift)
        place[0] += move[0] * spacing_m
        place[1] += move[1] * spacing_m
        place[2] += move[2] * spacing_m
        place[3] += move[3]
        if move[0] == 0 and move[1] == 0 and move[2] == 0:
            break


@numba.njit(inline="always")
def _within(volume: np.ndarray, axis: int, value: float, direction: int) -> bool:
    return direction == 0 or volume[0, axis] <= value <= volume[1, axis]


@numba.njit(cache=True, nogil=True, error_model="numpy")
def weigh(
    tables: tuple, step_s: float, rows: np.ndarray, pooled: np.ndarray, surprise: np.ndarray, radius: int, place: np.ndarray
) -> tuple[float, float]:
    """The significance of the best subset of sensors at `place`, and the stack of them all."""
    totals = np.zeros(len(RAMPS))
    terms, seen, sensors, best, stack = 0, 0, 0, 0.0, 0.0
    for i in range(0, rows.size, 2):
        highest, before, previous = 0.0, terms, -math.inf
        for row in (rows[i], rows[i + 1]):
            at = place[3] + travel_time(tables, row // 2, row % 2, place[0], place[1], place[2]) / step_s
            onset = pooled[row, min(max(int(at + 0.5), 0), pooled.shape[1] - 1)]
            if at - previous <= apart_steps(radius):
                break
            previous = at
            stack += surprise[row, onset]
            if onset != NO_DATA:
                for ramp in range(len(RAMPS)):
                    totals[ramp] += min(max(surprise[row, onset], RAMPS[ramp, 0]), RAMPS[ramp, 1]) - RAMPS[ramp, 0]
                highest = max(highest, surprise[row, onset])
                terms += 1
        seen += highest >= SEEN
        sensors += terms > before
        if seen >= FEWEST_SENSORS and (sensors in SUBSETS or i + 2 == rows.size):
            best = max(best, significance(totals, terms))
    return best, stack


@numba.njit(cache=True, nogil=True)
def apart_steps(radius: int) -> int:
    """An S wave that follows its P by no more than this shares its onset, which must not count twice."""
    return 2 * radius + 2 * STEPS_PER_WINDOW
