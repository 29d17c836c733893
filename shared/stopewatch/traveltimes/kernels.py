"""Travel times and their gradients, for use inside other kernels.

A table holds mean slowness, time over straight distance. Unlike time, that has no cone at the sensor, so it
interpolates well there, and holding it constant beyond the table's edge gives sensible times outside.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

UNIFORM, LAYERED, GRID = 0, 1, 2
# Kernels that take `Tables` set `_nrt=False`: they allocate nothing, and counting references to its arrays on every
# call takes several times as long as the look-up.


class Tables(NamedTuple):
    """All that the kernels need. It has one numba type for every kind of model."""

    kind: int
    slowness_p: float  # of a uniform model
    slowness_s: float
    frames: np.ndarray  # float64 (n, 3, 3): each sensor's position, its table's first node, and nodes per metre
    values: np.ndarray  # read-only float32 (n, 2, x, y, z); for layers (n, 2, 1, range, z)


@njit(cache=True, nogil=True, forceinline=True, error_model="numpy")
def _cell(offset: float, per_m: float, nodes: int) -> tuple[int, float, float]:
    """The cell along one axis, the share of it that is passed, and that share's derivative."""
    place = offset * per_m
    if not place >= 0.0:  # NaN too, which must not become an index
        return 0, 0.0, 0.0
    if place >= nodes - 1:
        return nodes - 2, 1.0, 0.0
    return int(place), place - int(place), per_m


@njit(cache=True, nogil=True, forceinline=True, error_model="numpy")
def _bilinear(a: float, b: float, c: float, d: float, u: float, v: float) -> tuple[float, float, float]:
    """Value, d/du and d/dv in a cell whose corners (0, 0), (0, 1), (1, 0), (1, 1) hold a, b, c, d."""
    near, far = a + (b - a) * v, c + (d - c) * v
    return near + (far - near) * u, far - near, (b - a) * (1.0 - u) + (d - c) * u


@njit(cache=True, nogil=True, forceinline=True, error_model="numpy", _nrt=False)  # type: ignore[call-overload]
def travel_time_gradient(
    tables: Tables, sensor: int, phase: int, x: float, y: float, z: float
) -> tuple[float, float, float, float]:
    """Seconds between a sensor and a point for P (0) or S (1), and the derivatives by the point's x, y and z."""
    frames, values = tables.frames, tables.values
    east, north, up = x - frames[sensor, 0, 0], y - frames[sensor, 0, 1], z - frames[sensor, 0, 2]
    distance = math.sqrt(east * east + north * north + up * up)
    slowness = tables.slowness_p if phase == 0 else tables.slowness_s
    by_x = by_y = by_z = 0.0
    if tables.kind != UNIFORM:
        layered = tables.kind == LAYERED
        across = math.sqrt(east * east + north * north) if layered else y
        j, v, dv = _cell(across - frames[sensor, 1, 1], frames[sensor, 2, 1], values.shape[3])
        k, w, dw = _cell(z - frames[sensor, 1, 2], frames[sensor, 2, 2], values.shape[4])
        i, u, du = (0, 0.0, 0.0) if layered else _cell(x - frames[sensor, 1, 0], frames[sensor, 2, 0], values.shape[2])
        a, b = values[sensor, phase, i, j, k], values[sensor, phase, i, j, k + 1]
        c, d = values[sensor, phase, i, j + 1, k], values[sensor, phase, i, j + 1, k + 1]
        slowness, by_v, by_w = _bilinear(a, b, c, d, v, w)
        if layered:
            outwards = by_v * dv / across if across > 0.0 else 0.0
            by_x, by_y, by_z = outwards * east, outwards * north, by_w * dw
        else:
            a, b = values[sensor, phase, i + 1, j, k], values[sensor, phase, i + 1, j, k + 1]
            c, d = values[sensor, phase, i + 1, j + 1, k], values[sensor, phase, i + 1, j + 1, k + 1]
            other, other_v, other_w = _bilinear(a, b, c, d, v, w)
            by_x = (other - slowness) * du
            by_y, by_z = (by_v + (other_v - by_v) * u) * dv, (by_w + (other_w - by_w) * u) * dw
            slowness += (other - slowness) * u
    along = slowness / distance if distance > 0.0 else 0.0
    return (
        slowness * distance,
        along * east + by_x * distance,
        along * north + by_y * distance,
        along * up + by_z * distance,
    )


@njit(cache=True, nogil=True, forceinline=True, error_model="numpy", _nrt=False)  # type: ignore[call-overload]
def travel_time(tables: Tables, sensor: int, phase: int, x: float, y: float, z: float) -> float:
    """Seconds between a sensor and a point for P (0) or S (1). Once inlined, the unused gradient costs nothing."""
    return travel_time_gradient(tables, sensor, phase, x, y, z)[0]


@njit(cache=True, nogil=True, error_model="numpy")
def fill_times(tables: Tables, points: np.ndarray, sensors: np.ndarray, out: np.ndarray) -> None:
    """Fills out (points, sensors, 2) with P and S times."""
    for row in range(len(points)):
        x, y, z = points[row, 0], points[row, 1], points[row, 2]
        for column in range(len(sensors)):
            for phase in range(2):
                out[row, column, phase] = travel_time(tables, sensors[column], phase, x, y, z)
