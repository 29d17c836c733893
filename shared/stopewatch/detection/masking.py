"""Taking the arrivals of an accepted event out of the onsets, so that nothing else can use them."""

import numba
import numpy as np

from stopewatch.messages.stream import NO_DATA
from stopewatch.onsets.kernels import LEVEL_PER_NEPER, ONSET_VALUES, rise_of

LOBE_ONSET = 15  # an onset above this (twice the background's energy) still belongs to the arrival before it
LONGEST_LOBE_STEPS = 45  # the background has caught up with a lasting signal by then
CODA_CREST = 6.0  # scattered waves reach this many times the coda's typical energy
SHADOW = 0.004  # and at least this share of the direct wave's, falling as the inverse fourth power of time,
HIGHEST_CREST = 20.0  # but no more than this many times that: anything louder is another event
FAINTEST_SHADOW = 0.02  # of the noise

_ENERGY_OF_LEVEL = np.exp((np.arange(256) - 1) / LEVEL_PER_NEPER)
_RATIO_OF_ONSET = np.exp(rise_of(np.arange(ONSET_VALUES)))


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


@numba.njit(cache=True, nogil=True, error_model="numpy")
def discount_coda(
    onsets: np.ndarray, levels: np.ndarray, origin: int, arrivals: np.ndarray, loudest: np.ndarray, ceiling: np.ndarray
) -> None:
    """Lower the onsets that follow an event's P waves to what they would be over the crests of its coda.

    Each scatterer is a small, coherent source of its own, and would otherwise stack like an event. `loudest` is the
    level of the event's direct waves on each sensor. `ceiling` holds the onsets as recorded, so that discounts do
    not add up.
    """
    for sensor in range(arrivals.shape[0]):
        highest = SHADOW * _ENERGY_OF_LEVEL[loudest[sensor]]
        travel = max(arrivals[sensor, 1] - origin, 1)
        for k in range(max(arrivals[sensor, 0], 0), onsets.shape[1]):
            shadow = highest / max((k - origin) / travel, 1.0) ** 4
            if shadow < FAINTEST_SHADOW:
                break
            for row in range(2 * sensor, 2 * sensor + 2):
                if onsets[row, k] > 1:
                    energy = _ENERGY_OF_LEVEL[levels[sensor, k]]
                    background = energy / _RATIO_OF_ONSET[ceiling[row, k]]
                    crest = max(shadow, min(CODA_CREST * (background - 1.0), HIGHEST_CREST * shadow))
                    ratio, onset = energy / ((1.0 + crest) * min(background, 1.0)), onsets[row, k]
                    while onset > 1 and _RATIO_OF_ONSET[onset] > ratio * 1.03:
                        onset -= 1
                    onsets[row, k] = onset
