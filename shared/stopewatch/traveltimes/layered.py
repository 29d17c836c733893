"""Exact first arrivals in flat layers: the earliest of the direct ray and all head waves."""

import math

import numpy as np
from numba import njit

from stopewatch.site.velocity import LayeredModel
from stopewatch.traveltimes.kernels import LAYERED
from stopewatch.traveltimes.storage import Plan, covered_box

_NODES_PER_TABLE = 250_000  # a step of about 1/400 of the volume's side
_NODES_IN_ALL = 24_000_000  # keeps a regional network's tables to 100 MB and a second or two
_RANGE_TOLERANCE = 1e-5  # of the distance; the time is stationary in the ray's angle, so its error is the square
_THINNEST_M = 1e-6  # a ray's share of a layer that is thinner than this is rounding error


def plan_layers(model: LayeredModel, positions: np.ndarray, volume: np.ndarray, step_m: float | None) -> Plan:
    """Tables of range and elevation. Each covers just the ranges at which its sensor sees the volume."""
    low, high = covered_box(volume)
    before, beyond = low[:2] - positions[:, :2], positions[:, :2] - high[:2]
    nearest = np.linalg.norm(np.maximum(np.maximum(before, beyond), 0), axis=1)
    farthest = np.linalg.norm(np.minimum(before, beyond), axis=1)
    width, height = float((farthest - nearest).max()), float(high[2] - low[2])
    step = step_m or math.sqrt(width * height / min(_NODES_PER_TABLE, _NODES_IN_ALL / (2 * len(positions))))
    nodes = (1, math.ceil(width / step) + 1, math.ceil(height / step) + 2)
    # A row of nodes runs level with the sensor, which may sit on a boundary.
    bottoms = positions[:, 2] + np.floor((low[2] - positions[:, 2]) / step) * step
    edges = np.concatenate([[np.inf], model.tops[1:], [-np.inf]])
    slowness = 1 / np.array([model.vp, model.vs], dtype=np.float64)

    def solve(sensor: int) -> np.ndarray:
        ranges, levels = nearest[sensor] + step * np.arange(nodes[1]), bottoms[sensor] + step * np.arange(nodes[2])
        out = np.empty((2, *nodes))
        for phase in range(2):
            fill_mean_slowness(edges, slowness[phase], positions[sensor, 2], ranges, levels, out[phase, 0])
        return out

    return Plan(LAYERED, np.column_stack([np.zeros(len(positions)), nearest, bottoms]), step, nodes, solve)


@njit(cache=True, nogil=True, error_model="numpy")
def fill_mean_slowness(
    edges: np.ndarray, slowness: np.ndarray, source_z: float, ranges: np.ndarray, levels: np.ndarray, out: np.ndarray
) -> None:
    """Fills out (ranges, levels) with time over distance. Layer i lies between the falling edges i and i + 1."""
    times = np.empty(len(ranges))
    crossed = np.empty(len(slowness))
    for k in range(len(levels)):
        low, high = min(source_z, levels[k]), max(source_z, levels[k])
        for layer in range(len(slowness)):
            crossed[layer] = _overlap(edges, layer, low, high)
        own = 0  # the source's layer
        while edges[own + 1] >= source_z:
            own += 1
        _direct(crossed, slowness, slowness[own], ranges, times)
        for layer in range(len(slowness)):
            if crossed[layer] == 0.0:
                _head_wave(edges, slowness, layer, low, high, ranges, times)
        for j in range(len(ranges)):
            distance = math.sqrt(ranges[j] ** 2 + (high - low) ** 2)
            out[j, k] = times[j] / distance if distance > _THINNEST_M else slowness[own]


@njit(cache=True, nogil=True, error_model="numpy")
def _overlap(edges: np.ndarray, layer: int, low: float, high: float) -> float:
    thickness = min(high, edges[layer]) - max(low, edges[layer + 1])
    return thickness if thickness > _THINNEST_M else 0.0


@njit(cache=True, nogil=True, error_model="numpy")
def _direct(crossed: np.ndarray, slowness: np.ndarray, level: float, ranges: np.ndarray, times: np.ndarray) -> None:
    """Times of the ray through the crossed thicknesses h, at rising ranges; `level` is a horizontal ray's slowness.

    With q the tangent of the ray's angle in the fastest layer and r = v / v_max, the range is
    Σ h r q / √(1 + (1 − r²) q²). That is concave in q, so Newton's method climbs to it from below without fail.
    """
    least, depth, first, last = np.inf, 0.0, len(slowness), 0
    for layer in range(len(slowness)):
        if crossed[layer] > 0.0:
            least, depth, first, last = min(least, slowness[layer]), depth + crossed[layer], min(first, layer), layer
    q = reach = delay = 0.0
    slope = -1.0
    for j in range(len(ranges)):
        if depth == 0.0:
            times[j] = ranges[j] * level
            continue
        for _ in range(100):
            if slope > 0.0:
                q += (ranges[j] - reach) / slope
            reach = slope = delay = 0.0
            for layer in range(first, last + 1):
                r = least / slowness[layer]
                root = math.sqrt(1.0 + (1.0 - r * r) * q * q)
                share = crossed[layer] * r / root
                reach += share * q
                slope += share / (root * root)
                delay += crossed[layer] * slowness[layer] * root
            if ranges[j] - reach <= _RANGE_TOLERANCE * (ranges[j] + depth):
                break
        times[j] = (least * q * ranges[j] + delay) / math.sqrt(1.0 + q * q)


@njit(cache=True, nogil=True, error_model="numpy")
def _head_wave(
    edges: np.ndarray, slowness: np.ndarray, guide: int, low: float, high: float, ranges: np.ndarray, times: np.ndarray
) -> None:
    """Lowers times to those of the wave along the near face of a layer that lies below or above both ends."""
    face = edges[guide] if edges[guide] <= low + _THINNEST_M else edges[guide + 1]
    if not math.isfinite(face):
        return
    p = slowness[guide]
    delay = critical = 0.0
    for layer in range(len(slowness)):
        legs = _overlap(edges, layer, min(face, low), max(face, low))
        legs += _overlap(edges, layer, min(face, high), max(face, high))
        if legs > 0.0:
            if slowness[layer] <= p:
                return
            vertical = math.sqrt(slowness[layer] ** 2 - p * p)
            delay += legs * vertical
            critical += legs * p / vertical
    for j in range(len(ranges)):
        if ranges[j] >= critical:
            times[j] = min(times[j], p * ranges[j] + delay)
