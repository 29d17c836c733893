"""Training on finite-difference runs."""

import math

import numpy as np
from scipy.ndimage import map_coordinates

from stopewatch.errors import StopewatchError
from stopewatch.site.model import Site
from stopewatch.surrogate.fitting import fit_surrogate, spread_points
from stopewatch.surrogate.model import Surrogate, spreading
from stopewatch.waves.grid import POINTS_PER_WAVELENGTH
from stopewatch.waves.model import ElasticModel
from stopewatch.waves.reciprocity import Progress, explosion_records

SOURCES = 1_000
SHAPES = 16
NODES = 25
PERIODS = 4.0  # of the pulse, kept from the P arrival on: the direct wave and its first echoes
SAMPLES_PER_PERIOD = 16
DEFAULT_CELLS = 125_000  # about a second a run
DENSITY_KG_M3 = 2700.0


def train_on_waves(site: Site, peak_hz: float | None = None, progress: Progress | None = None) -> Surrogate:
    """A surrogate for explosions, simulated in the site's velocity model. The cost grows as `peak_hz` to the fourth."""
    hydrophones = {
        {channel.quantity for channel in sensor.channels} == {"pressure"} or sensor.quantity == "pressure"
        for sensor in site.sensors
    }
    if len(hydrophones) > 1:
        raise StopewatchError(
            f"{site.path}: the sensors mix pressure and ground motion, and one simulation records one of them. "
            "Train on ray theory, or list one kind."
        )
    corners = np.vstack([site.volume, site.positions])
    low, extent = corners.min(axis=0), np.ptp(corners, axis=0)
    step_m = float(extent.prod() / DEFAULT_CELLS) ** (1 / 3)
    slowest_m_s = float(site.velocity.speed("S", _nodes(low, extent, step_m)).min())
    default_hz = slowest_m_s / (1.1 * POINTS_PER_WAVELENGTH * step_m)
    peak_hz = peak_hz or default_hz
    if peak_hz > 5 * default_hz:
        raise StopewatchError(
            f"{site.path}: a pulse of {peak_hz:g} Hz needs too fine a grid for this site. "
            f"Ask for at most {math.floor(5 * default_hz)} Hz, or train on ray theory."
        )
    step_m *= min(default_hz / peak_hz, 2.0)
    nodes = _nodes(low, extent, step_m)
    vp, vs = site.velocity.speed("P", nodes), site.velocity.speed("S", nodes)
    model = ElasticModel((low[0], low[1], low[2]), step_m, vp, vs, np.full(vp.shape, DENSITY_KG_M3))
    points, rate_hz = spread_points(site.volume, SOURCES), SAMPLES_PER_PERIOD * peak_hz
    records = explosion_records(
        model,
        site.positions,
        points,
        quantity="pressure" if hydrophones.pop() else "velocity",
        peak_hz=peak_hz,
        rate_hz=rate_hz,
        seconds=site.travel_times.times(points)[..., 0].max() + (PERIODS + 1) / peak_hz,
        progress=progress,
    )
    return train_on_records(site, points, records, rate_hz, peak_hz)


def train_on_records(site: Site, points: np.ndarray, records: np.ndarray, rate_hz: float, peak_hz: float) -> Surrogate:
    """From seismograms (points, sensors, components, samples) of equal explosions, which begin at the origin time."""
    traces = aligned(site, points, records, rate_hz, round(PERIODS * rate_hz / peak_hz))
    traces /= np.median(np.linalg.norm(traces, axis=(3, 4)))
    return fit_surrogate(
        site,
        points,
        traces,
        mechanism="explosion",
        trained_on="finite differences",
        rate_hz=rate_hz,
        lead=0,  # the simulator's pulse builds up after the origin time
        shapes=SHAPES,
        nodes=NODES,
    )


def aligned(site: Site, points: np.ndarray, records: np.ndarray, rate_hz: float, length: int) -> np.ndarray:
    """`length` samples from each P arrival on, without their spreading: (points, sensors, 1, components, length)."""
    firsts = site.travel_times.times(points)[..., 0] * rate_hz
    traces = np.empty((*records.shape[:2], 1, records.shape[2], length), np.float32)
    for point, sensor, component in np.ndindex(records.shape[:3]):
        at = firsts[point, sensor] + np.arange(length)
        traces[point, sensor, 0, component] = map_coordinates(records[point, sensor, component], at[None])
    traces /= np.abs(traces).max()  # the simulator's units are so small that their squares would underflow
    return traces / spreading(site.volume, points, site.positions)[..., None, None, None].astype(np.float32)


def _nodes(low: np.ndarray, extent: np.ndarray, step_m: float) -> np.ndarray:
    return low + step_m * np.moveaxis(np.indices(tuple(np.ceil(extent / step_m).astype(int) + 1)), 0, -1)
