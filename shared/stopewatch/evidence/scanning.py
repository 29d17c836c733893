"""Searching a stretch of a recording for all its events."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stopewatch.evidence.approximation import approximate
from stopewatch.evidence.explosion import ExplosionLikelihood, readable
from stopewatch.evidence.likelihood import Likelihood, box_around
from stopewatch.evidence.modes import separate
from stopewatch.evidence.nested import refine, sample
from stopewatch.evidence.posterior import Samples, Weighing, summarise
from stopewatch.evidence.shear import ShearLikelihood
from stopewatch.evidence.stacking import stack
from stopewatch.evidence.weighing import BUDGET_CALLS, likelihood_near
from stopewatch.evidence.whitening import Whitened, whiten
from stopewatch.records.cuts import SensorCut
from stopewatch.site.geometry import MIN_SENSORS
from stopewatch.site.model import Site
from stopewatch.surrogate.model import Surrogate
from stopewatch.times import NS, format_time

THRESHOLD = 8.0  # of ln B. Noise passes it in under e⁻⁸ of seconds (Markov), and in practice far more rarely
GRID_NODES = 30_000
FAILURES = 3  # peaks in a row that are no event, after which lower ones are not tried
MOST_ROUNDS = 20
ECHO = 0.05  # of an explosion's ln B: what its imperfect subtraction can leave behind
LOOSER_TIMINGS = ((0.005, 0.015), (0.012, 0.03))  # tried on each event, for velocity models that are worse than usual
GLOBAL_LIVE_POINTS = 300
GLOBAL_BUDGET_CALLS = 1_000_000

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Search:
    """How to search. `single_run` asks for one run over the whole prior in place of one a peak."""

    threshold: float = THRESHOLD
    budget_calls: int = BUDGET_CALLS  # of a local run; 0 keeps the approximation
    single_run: bool = False
    seed: int = 0
    single_run_calls: int | None = None  # its budget, if not the usual


def moveout_s(site: Site, surrogate: Surrogate) -> float:
    """The longest time from an origin in the volume to the end of its last wave."""
    corners = np.stack(np.meshgrid(*site.volume.T), axis=-1).reshape(-1, 3)
    travel_s = site.travel_times.times(corners)[..., : len(surrogate.shapes)]
    return float(travel_s.max()) + surrogate.shapes.shape[-1] / surrogate.rate_hz


def scan(
    site: Site,
    surrogate: Surrogate,
    cuts: Sequence[SensorCut],
    start_ns: int,
    end_ns: int,
    search: Search | None = None,
) -> list[Weighing]:
    """The events whose mean arrival time lies between two times, in order of origin time."""
    search = search or Search()
    data = whiten(surrogate, cuts, start_ns)
    if readable(surrogate, data).any(axis=1).sum() < MIN_SENSORS:
        return []
    whole = _everywhere(site, surrogate, data)
    first_s = max(float(data.starts_s.min()), 0.0)
    last_s = min(float((data.starts_s + data.samples.shape[2] / data.rates_hz).max()), (end_ns - start_ns) / NS)
    if last_s <= first_s:
        return []
    box = np.column_stack([site.volume, [first_s, last_s], whole.log_amplitudes])
    rng = np.random.default_rng(search.seed)
    calls = GLOBAL_BUDGET_CALLS if search.single_run_calls is None else search.single_run_calls
    if not search.single_run:
        found = _peak_by_peak(whole, surrogate, data, box, search, rng)
    elif run := sample(whole, box, calls, rng, GLOBAL_LIVE_POINTS, "multi"):
        found = [summarise(whole, mode) for mode in separate(whole, run) if mode.log_bayes_factor > search.threshold]
    else:
        _log.warning("The global run from %s ran out of calls. Its peaks are weighed singly.", format_time(start_ns))
        rough = _peak_by_peak(whole, surrogate, data, box, replace(search, budget_calls=0), rng)
        found = [replace(event, method="fallback") for event in rough]
    return sorted(found, key=lambda event: event.time_ns)


def _everywhere(site: Site, surrogate: Surrogate, data: Whitened) -> Likelihood:
    return (ExplosionLikelihood if surrogate.mechanism == "explosion" else ShearLikelihood)(site, surrogate, data)


def _peak_by_peak(
    whole: Likelihood, surrogate: Surrogate, data: Whitened, box: np.ndarray, search: Search, rng: np.random.Generator
) -> list[Weighing]:
    """Takes the highest peaks of a grid scan, removes their waves from the data, and scans again."""
    site, apart_s = whole.site, moveout_s(whole.site, surrogate)
    found: list[Weighing] = []
    for _ in range(MOST_ROUNDS):
        grid, before, failures = stack(whole, box, GRID_NODES), len(found), 0
        heights = grid.heights.copy()
        while failures < FAILURES and np.isfinite(heights.max()):
            peak = int(heights.argmax())
            point, time_s, reach_m = grid.points[peak], float(grid.times_s[peak]), 3 * grid.step_m
            start = box_around(whole, point, time_s, reach_m)
            if surrogate.mechanism == "explosion":
                # Under a flat array the grid's peak can lie far along a ridge in depth, so the volume is the bound.
                near, local = whole, np.column_stack([site.volume, start[:, 3:]])
            else:
                near, local = likelihood_near(site, surrogate, data, point, time_s, reach_m), start
            rough = approximate(near, local, rng, start)
            if rough.log_bayes_factor > search.threshold and not _is_echo(near, rough, found, apart_s):
                for timing in LOOSER_TIMINGS if surrogate.mechanism == "unknown" else ():
                    loose = likelihood_near(site, surrogate, data, point, time_s, reach_m, timing=timing)
                    trial = approximate(loose, local, rng, start)
                    if trial.log_bayes_factor < rough.log_bayes_factor:
                        break
                    near, rough = loose, trial
                found.append(_settle(near, rough, local, search, rng))
                _remove(near, surrogate, data, rough, found[-1])
                heights[np.abs(grid.times_s - time_s) < apart_s] = -np.inf  # these may be made of its waves
                failures = 0
            else:
                heights[np.abs(grid.times_s - time_s) <= local[1, 3] - time_s] = -np.inf
                failures += 1
        if len(found) == before:
            break
        if surrogate.mechanism == "unknown":
            whole = _everywhere(site, surrogate, data)
    return found


def _settle(near: Likelihood, rough: Samples, box: np.ndarray, search: Search, rng: np.random.Generator) -> Weighing:
    """An event from a local run. Between two modes lies neither, so it is placed at the stronger."""
    if not search.budget_calls:
        return summarise(near, rough)
    run = refine(near, rough, box, search.budget_calls, rng)
    event, modes = summarise(near, run), separate(near, run)
    if len(modes) < 2:
        return event
    strongest = summarise(near, modes[0])
    offset = np.subtract(event.position, strongest.position)
    return replace(
        strongest, log_bayes_factor=event.log_bayes_factor, covariance=event.covariance + np.outer(offset, offset)
    )


def _is_echo(near: Likelihood, rough: Samples, found: list[Weighing], apart_s: float) -> bool:
    if not isinstance(near, ExplosionLikelihood):
        return False
    time_ns = summarise(near, rough).time_ns
    return any(
        abs(time_ns - event.time_ns) < apart_s * NS and rough.log_bayes_factor < ECHO * event.log_bayes_factor
        for event in found
    )


def _remove(near: Likelihood, surrogate: Surrogate, data: Whitened, rough: Samples, event: Weighing) -> None:
    """Subtracts an event's waves where they are predicted, and otherwise makes gaps of them."""
    if isinstance(near, ExplosionLikelihood):
        near.subtract(rough.parameters[rough.log_ratios.argmax()])
        return
    travel_s = near.site.travel_times.at(event.position)[data.sensors]
    arrivals_s = (event.time_ns - data.epoch_ns) / NS + travel_s - data.starts_s[:, None]
    length_s = surrogate.shapes.shape[-1] / surrogate.rate_hz
    for (row, _), arrival_s in np.ndenumerate(arrivals_s):
        first, last = (max(round((arrival_s + share * length_s) * data.rates_hz[row]), 0) for share in (-0.5, 1.5))
        data.samples[row, :, first:last], data.present[row, first:last] = 0, False
