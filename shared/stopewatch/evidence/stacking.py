"""The grid scan: sums of a likelihood's scores along each node's arrival times."""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit

from stopewatch.evidence.likelihood import Likelihood, slowest_m_s

FINEST = 0.3  # of a wavelength: a grid need be no finer


@dataclass(frozen=True, eq=False)
class Stack:
    """The best node at each mean arrival time."""

    times_s: np.ndarray
    heights: np.ndarray
    points: np.ndarray
    step_m: float


def stack(likelihood: Likelihood, box: np.ndarray, most_nodes: int) -> Stack:
    """Scans the places and times of a box. Scores are widened to a cell's size, so that no peak falls between nodes."""
    extent = box[1, :3] - box[0, :3]
    speed = slowest_m_s(likelihood, box[:, :3].mean(axis=0))
    step_m = max(FINEST * speed * likelihood.period_s, float(extent.prod() / most_nodes) ** (1 / 3))
    while np.ceil(extent / step_m).prod() > 1.3 * most_nodes:
        step_m *= 1.1
    counts = np.maximum(np.ceil(extent / step_m), 1).astype(int)
    nodes = box[0, :3] + (np.indices(counts).reshape(3, -1).T + 0.5) * extent / counts
    arrivals = likelihood.arrivals
    travel_s = np.ascontiguousarray(arrivals.travel_s(likelihood.site, nodes))
    travel_s -= travel_s.mean(axis=1, keepdims=True)
    step_s = 0.5 * step_m / speed
    times_s = np.arange(box[0, 3], box[1, 3], step_s)
    earliest_s = travel_s.min(axis=0)
    shifts = ((travel_s - earliest_s) / step_s + 0.5).astype(np.int32)
    pooled = np.zeros((len(earliest_s), len(times_s) + shifts.max()), np.float32)
    firsts = (times_s[0] + earliest_s - arrivals.starts_s) * arrivals.rates_hz
    _pool(likelihood.scores(), firsts, step_s * arrivals.rates_hz, pooled)
    heights, best = np.full(len(times_s), -np.inf, np.float32), np.zeros(len(times_s), np.int32)
    _shift_and_add(pooled, shifts, heights, best)
    return Stack(times_s, heights, nodes[best], step_m)


@njit(cache=True, nogil=True)
def _pool(scores: np.ndarray, firsts: np.ndarray, strides: np.ndarray, out: np.ndarray) -> None:
    for a in range(len(scores)):
        half = max(0.8 * strides[a], 0.5)
        for j in range(out.shape[1]):
            middle = firsts[a] + j * strides[a]
            low, high = max(math.ceil(middle - half), 0), min(math.floor(middle + half) + 1, scores.shape[1])
            for i in range(low, high):
                out[a, j] = scores[a, i] if i == low else max(out[a, j], scores[a, i])


@njit(cache=True, nogil=True, fastmath=True)
def _shift_and_add(pooled: np.ndarray, shifts: np.ndarray, heights: np.ndarray, best: np.ndarray) -> None:
    total = np.zeros(len(heights), np.float32)
    for node in range(len(shifts)):
        total[:] = 0.0
        for a in range(len(pooled)):
            first = np.uint64(shifts[node, a])  # unsigned indices need no test for wrapping, so the loop vectorises
            for j in range(np.uint64(len(total))):
                total[j] += pooled[a, first + j]
        for i in range(len(total)):
            if node == 0 or total[i] > heights[i]:
                heights[i], best[i] = total[i], node
