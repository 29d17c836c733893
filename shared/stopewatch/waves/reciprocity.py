"""Seismograms of point sources: many sources from one run a receiver component, or one source directly.

By reciprocity, the velocity that a moment tensor M at s causes at r is M : ε, where ε is the strain at s from a force
at r. Records are float32, in Pa or m/s (east, north, up) for a moment that peaks at 1 N m. Sample 0 is at the origin
time, and the pulse's centre leaves the source `propagation.DELAY_PERIODS / peak_hz` later.
"""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy.sparse import vstack

from stopewatch.errors import StopewatchError
from stopewatch.messages.seismic import Point
from stopewatch.waves import probes
from stopewatch.waves.grid import Grid
from stopewatch.waves.model import ElasticModel
from stopewatch.waves.propagation import propagator, sample_count

Quantity = Literal["pressure", "velocity"]
Progress = Callable[[int, int], object]  # is told the runs done and the runs in all

COMPONENTS = {"pressure": 1, "velocity": 3}
TENSOR_ORDER = ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))  # xx, yy, zz, yz, xz, xy
MAX_VALUES = 1_000_000_000  # 4 GB of records
MAX_PROBES = 500_000  # each takes about 5 kB while its weights are worked out


def explosion_records(
    model: ElasticModel,
    receivers: np.ndarray,
    sources: np.ndarray,
    *,
    quantity: Quantity,
    peak_hz: float,
    rate_hz: float,
    seconds: float,
    progress: Progress | None = None,
) -> np.ndarray:
    """What each receiver records of an explosion at each source: (sources, receivers, components, samples)."""
    tensors = np.eye(3)[None]
    return _reciprocal(model, receivers, sources, tensors, quantity, peak_hz, rate_hz, seconds, progress)[:, :, :, 0]


def strain_records(
    model: ElasticModel,
    receivers: np.ndarray,
    sources: np.ndarray,
    *,
    quantity: Quantity,
    peak_hz: float,
    rate_hz: float,
    seconds: float,
    progress: Progress | None = None,
) -> np.ndarray:
    """The records of six elementary tensors: (sources, receivers, components, 6, samples).

    Their sum with the weights Mxx, Myy, Mzz, Myz, Mxz, Mxy is the record of the symmetric tensor M.
    """
    tensors = np.zeros((6, 3, 3))
    for tensor, (row, column) in zip(tensors, TENSOR_ORDER, strict=True):
        tensor[row, column] = tensor[column, row] = 1
    return _reciprocal(model, receivers, sources, tensors, quantity, peak_hz, rate_hz, seconds, progress)


def direct_records(
    model: ElasticModel,
    receivers: np.ndarray,
    source: Point,
    tensor: np.ndarray,
    *,
    quantity: Quantity,
    peak_hz: float,
    rate_hz: float,
    seconds: float,
) -> np.ndarray:
    """The records of one moment tensor, from one run: (receivers, components, samples)."""
    tensor = np.asarray(tensor, float)
    if tensor.shape != (3, 3) or not np.abs(tensor - tensor.T).max() <= 1e-6 * np.abs(tensor).max():
        raise StopewatchError(f"The moment tensor is {tensor.tolist()}. Give a finite, symmetric 3 × 3 array.")
    samples, components = sample_count(peak_hz, rate_hz, seconds), _components(quantity)
    grid = Grid(model, peak_hz)
    points = probes.places(grid, receivers, "receiver")
    _check_size((len(points), components, samples), len(points) * components)
    if quantity == "pressure":
        sensors = probes.pressure(grid, points)
    else:
        sensors = vstack([probes.velocity(grid, points, axis) for axis in range(3)], "csr")
    run = propagator(grid, sensors, peak_hz, np.arange(samples) / rate_hz)
    records = run(probes.moment(grid, probes.places(grid, np.array([source]), "source"), tensor))
    return records.reshape(components, len(points), samples).swapaxes(0, 1)


def _components(quantity: str) -> int:
    if quantity not in COMPONENTS:
        raise StopewatchError(f"The quantity {quantity!r} cannot be recorded. Choose 'pressure' or 'velocity'.")
    return COMPONENTS[quantity]


def _check_size(shape: tuple[int, ...], traces: int) -> None:
    if math.prod(shape) > MAX_VALUES or traces > MAX_PROBES:
        raise StopewatchError(
            f"Records of the shape {shape} exceed the limits of {MAX_VALUES:,} values and {MAX_PROBES:,} traces a run. "
            "Ask for fewer positions at a time, or fewer samples."
        )


def _reciprocal(
    model: ElasticModel,
    receivers: np.ndarray,
    sources: np.ndarray,
    tensors: np.ndarray,
    quantity: Quantity,
    peak_hz: float,
    rate_hz: float,
    seconds: float,
    progress: Progress | None,
) -> np.ndarray:
    samples, components = sample_count(peak_hz, rate_hz, seconds), _components(quantity)
    grid = Grid(model, peak_hz)
    sensors, points = probes.places(grid, receivers, "receiver"), probes.places(grid, sources, "source")
    shape = (len(points), len(sensors), components, len(tensors), samples)
    _check_size(shape, len(points) * len(tensors))
    strains = vstack([probes.moment(grid, points, tensor, as_strain=True) for tensor in tensors], "csr")
    run = propagator(grid, strains, peak_hz, np.arange(samples) / rate_hz)
    records = np.empty(shape, np.float32)
    for done, (sensor, axis) in enumerate(np.ndindex(len(sensors), components), 1):
        point = sensors[sensor : sensor + 1]
        source = probes.squeeze(grid, point) if quantity == "pressure" else probes.force(grid, point, axis)
        records[:, sensor, axis] = run(source).reshape(len(tensors), len(points), samples).swapaxes(0, 1)
        if progress:
            progress(done, len(sensors) * components)
    return records
