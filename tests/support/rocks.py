"""Arrivals through rock that differs from the site's own model."""

import numpy as np

from stopewatch.messages.seismic import Pick
from stopewatch.site.velocity import GridModel
from stopewatch.traveltimes.model import TravelTimes
from tests.support.sites import scattered, write_site

CUBE = np.array([[0.0, 0.0, -1500.0], [800.0, 800.0, -700.0]])


def cube_site(folder, settings="", sensors=16, table_nodes=26, **more):
    settings = f"table_nodes = {table_nodes}\n{settings}" if table_nodes else settings
    return write_site(folder, scattered(sensors), volume=CUBE, extra=f"[tomography]\n{settings}", **more)


def checkerboard(points, blocks):
    """The speed over the site's: 5% more or less, in alternate blocks of the cube."""
    index = np.clip((points - CUBE[0]) / (CUBE[1] - CUBE[0]) * blocks, 0, blocks - 1).astype(int)
    return np.where(index.sum(axis=-1) % 2, 1.05, 0.95)


def times_in(site, factor, step_m=25.0):
    """Travel times where the site's speeds are multiplied by a function of position."""
    axes = [np.linspace(low, high, 64) for low, high in CUBE.T]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    speeds = [site.velocity.speed(phase, points) * factor(points) for phase in "PS"]
    return TravelTimes(GridModel(*axes, *speeds), site.positions, CUBE, step_m=step_m, cache=False)


def arrivals(site, times, sources, rng, *, phases="P", error_s=2e-4, outliers=0.0):
    """Each source's picks."""
    for row in times.times(sources):
        row += rng.normal(0, error_s, row.shape) + (rng.random(row.shape) < outliers) * rng.uniform(0, 0.05, row.shape)
        yield [
            Pick(station=sensor.name, phase=phase, time_ns=1_800_000_000 * 10**9 + round(pair["PS".index(phase)] * 1e9))
            for sensor, pair in zip(site.sensors, row, strict=True)
            for phase in phases
        ]


def feed(learner, site, times, count, seed=1, **how):
    """Gives a learner random events, and returns its updates."""
    rng = np.random.default_rng(seed)
    events = arrivals(site, times, rng.uniform(*CUBE, (count, 3)), rng, **how)
    return [update for number, picks in enumerate(events) if (update := learner.add(str(number), picks))]


def block_errors(site, estimate, blocks, phase="P"):
    """The estimate's error as a share of the checkerboard's speed, at each block's centre."""
    centres = CUBE[0] + (np.indices((blocks,) * 3).reshape(3, -1).T + 0.5) / blocks * (CUBE[1] - CUBE[0])
    found = GridModel(estimate.x, estimate.y, estimate.z, estimate.vp, estimate.vs).speed(phase, centres)
    return np.abs(found / site.velocity.speed(phase, centres) / checkerboard(centres, blocks) - 1)
