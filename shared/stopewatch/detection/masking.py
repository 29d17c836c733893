"""Taking the arrivals of an accepted event out of the onsets, so that nothing else can use them."""

import math

import numba
import numpy as np

from stopewatch.messages.stream import NO_DATA
from stopewatch.onsets.kernels import LEVEL_PER_NEPER, onset_of, rise_of

LOBE_ONSET = 15  # an onset above this (twice the background's energy) still belongs to the arrival before it
LONGEST_LOBE_STEPS = 45  # the background has caught up with a lasting signal by then
CODA_CREST = 6.0  # scattered waves reach this many times the coda's typical energy
SHADOW_NEPERS = 5.5  # and this far under the direct wave's, falling as the inverse fourth power of time


@numba.njit(cache=True, nogil=True)
def mask_arrivals(
    onsets: np.ndarray, levels: np.ndarray, arrivals: np.ndarray, slack: np.ndarray, radius: int, loudest: np.ndarray
) -> None:
    """Blank both rows of each sensor around `arrivals[sensor, phase]`, and the whole of any onset within `slack`.

    `loudest` is raised to the highest level blanked on each sensor.
    """
    steps = onsets.shape[1]
    for sensor in range(arrivals.shape[0]):
        for phase in range(arrivals.shape[1]):
            at, reach = arrivals[sensor, phase], slack[sensor, phase]
            for row in range(2 * sensor, 2 * sensor + 2):
                line = onsets[row]
                start, stop = at - radius, at + radius + 1
                for k in range(max(at - reach, 0), min(at + reach + 1, steps)):
                    if line[k] > LOBE_ONSET:
                        start, stop = min(start, k), max(stop, k + 1)
                start, stop = max(start, 0), min(stop, steps)
                if start >= stop:
                    continue
                while start > max(0, at - reach - LONGEST_LOBE_STEPS) and line[start - 1] > LOBE_ONSET:
                    start -= 1
                while stop < min(steps, at + reach + LONGEST_LOBE_STEPS) and line[stop] > LOBE_ONSET:
                    stop += 1
                for k in range(start, stop):
                    if line[k] != NO_DATA:
                        loudest[sensor] = max(loudest[sensor], levels[sensor, k])
                    line[k] = NO_DATA


@numba.njit(cache=True, nogil=True)
def discount_coda(
    onsets: np.ndarray, levels: np.ndarray, origin: int, arrivals: np.ndarray, loudest: np.ndarray, ceiling: np.ndarray
) -> None:
    """Lower the onsets that follow an event's P waves to what they would be over the crests of its coda.

    Each scatterer is a small, coherent source of its own, and would otherwise stack like an event. `loudest` is the level
    of the event's direct waves on each sensor. `ceiling` holds the onsets as recorded, so discounts do not add up.
    """
    for sensor in range(arrivals.shape[0]):
        direct = (loudest[sensor] - 1) / LEVEL_PER_NEPER
        travel = max(arrivals[sensor, 1] - origin, 1)
        for k in range(max(arrivals[sensor, 0], 0), onsets.shape[1]):
            shadow = direct - SHADOW_NEPERS - 4.0 * math.log(max((k - origin) / travel, 1.0))
            if shadow < -4.0:
                break
            level = (levels[sensor, k] - 1) / LEVEL_PER_NEPER
            for row in range(2 * sensor, 2 * sensor + 2):
                if onsets[row, k] > 1:
                    rise = rise_of(ceiling[row, k])
                    coda = min(CODA_CREST * max(math.exp(level - rise) - 1.0, 0.0), math.exp(shadow + 3.0))
                    over = level - math.log(1.0 + max(coda, math.exp(shadow)))
                    onsets[row, k] = min(onsets[row, k], onset_of(min(rise, over + max(rise - level, 0.0))))
