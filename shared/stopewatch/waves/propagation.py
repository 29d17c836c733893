"""Runs the wavefield of one source after another, on either device, and samples what the probes read."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.sparse import csr_array

from stopewatch.errors import StopewatchError
from stopewatch.waves.cpu import CpuEngine
from stopewatch.waves.gpu import gpu_engine
from stopewatch.waves.grid import XX, Grid

DELAY_PERIODS = 1.2  # from the origin time to the pulse's centre. It then starts below a millionth of its height
READINGS_PER_PERIOD = 12  # a quintic spline through so many restores the pulse to 0.01%
SPLINE_DEGREE = 5
RATE_OVER_PEAK = 6  # a Ricker pulse has 0.3% of its peak amplitude at three times its peak frequency
BLOWN_UP = 2  # times the strongest field while the source acted. Waves that have spread are far weaker
LOOKS = 8  # at that field, spread over the pulse


class Engine(Protocol):
    """A device that holds the wavefield and the probes."""

    def start(self, indices: np.ndarray, weights: np.ndarray) -> None:
        """Bring the fields to rest, and take a new source: distinct indices into them, with weights."""

    def inject(self, amount: float) -> None:
        """Add so much of the source."""

    def record(self) -> np.ndarray:
        """What each probe reads."""

    def step(self) -> None:
        """Advance the velocities, then the stresses."""

    def largest(self) -> float:
        """The greatest magnitude in the fields, or NaN."""


def pulse(times_s: np.ndarray, peak_hz: float) -> np.ndarray:
    """The moment of a unit source, in N m: a Gaussian. Far away, pressure and velocity show a Ricker wavelet."""
    return np.exp(-((np.pi * (peak_hz * times_s - DELAY_PERIODS)) ** 2))


def sample_count(peak_hz: float, rate_hz: float, seconds: float) -> int:
    """The length of a record, once these settings are found to make sense."""
    for name, value in (("peak_hz", peak_hz), ("rate_hz", rate_hz), ("seconds", seconds)):
        if not 0 < value < math.inf:
            raise StopewatchError(f"{name} is {value}. Give a positive number.")
    if rate_hz < RATE_OVER_PEAK * peak_hz:
        raise StopewatchError(
            f"Sampling at {rate_hz:g} Hz would alias a pulse of {peak_hz:g} Hz. "
            f"Raise rate_hz to {RATE_OVER_PEAK * peak_hz:g}, or lower peak_hz."
        )
    return max(1, round(seconds * rate_hz))


def choose_engine(grid: Grid, probes: csr_array) -> Engine:
    return gpu_engine(grid, probes) or CpuEngine(grid, probes)


def propagator(grid: Grid, probes: csr_array, peak_hz: float, times_s: np.ndarray) -> Callable[[csr_array], np.ndarray]:
    """A function from a source (one row) to what the probes read at these times: (probes, times).

    A source of stress follows `pulse`, and a force its derivative.
    """

    def on_velocity(rows: csr_array) -> bool:
        return bool(rows.nnz) and rows.indices[0] < XX * grid.cells

    # Weights in SI units would underflow in their products with the faint edge of a wave.
    gain = float(np.abs(probes.data).max(initial=0)) or 1.0
    engine = choose_engine(grid, probes * np.float32(1 / gain))
    stride = max(1, int(1 / (READINGS_PER_PERIOD * peak_hz * grid.step_s)))
    readings = math.ceil(times_s[-1] / (stride * grid.step_s)) + SPLINE_DEGREE + 1
    steps = np.arange((readings - 1) * stride + 1)
    # Velocities are half a step older than stresses.
    read_s = (steps[::stride] - 0.5 * on_velocity(probes)) * grid.step_s
    pulse_steps = min(round(2 * DELAY_PERIODS / (peak_hz * grid.step_s)), len(steps))
    looks = range(pulse_steps - 1, 0, -max(1, pulse_steps // LOOKS))

    def run(source: csr_array) -> np.ndarray:
        if on_velocity(source):
            ends, per = steps + 0.5, grid.step_s
        else:
            ends, per = steps + 0.0, 1.0
        strength = float(np.abs(source.data).max(initial=0)) or 1.0
        engine.start(source.indices, source.data / np.float32(strength))
        read = np.empty((readings, probes.shape[0]), np.float32)
        strongest = 0.0
        for step, amount in enumerate(np.diff(pulse(ends * grid.step_s, peak_hz), prepend=0).astype(np.float32)):
            if amount:
                engine.inject(amount)
            if step % stride == 0:
                read[step // stride] = engine.record()
            engine.step()
            if step in looks:
                strongest = max(strongest, engine.largest())
        if not engine.largest() <= BLOWN_UP * strongest < math.inf:
            raise StopewatchError(
                "The simulation became unstable. Keep air and other sharp contrasts away from the model's sides, "
                "or simulate fewer seconds."
            )
        samples = make_interp_spline(read_s, read, SPLINE_DEGREE)(times_s)
        return (samples.T * (gain * strength / per)).astype(np.float32)

    return run
