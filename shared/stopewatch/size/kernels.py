"""The two passes that touch every sample of every cut. NaN marks a gap."""

import numpy as np
from numba import njit


@njit(cache=True, nogil=True)
def survey(samples: np.ndarray, onset: int, out: np.ndarray) -> None:
    """Fill each channel's row of `out`: the mean before `onset`; the highest and lowest value from there on, and how
    many samples tie for the more frequent of the two."""
    for row in range(samples.shape[0]):
        total, count = 0.0, 0
        for index in range(onset):
            if not np.isnan(samples[row, index]):
                total += samples[row, index]
                count += 1
        high, low, at_high, at_low = -np.inf, np.inf, 0, 0
        for index in range(onset, samples.shape[1]):
            value = samples[row, index]
            if value >= high:
                at_high = at_high + 1 if value == high else 1
                high = value
            if value <= low:
                at_low = at_low + 1 if value == low else 1
                low = value
        out[row, 0] = total / count if count else np.nan
        out[row, 1] = high
        out[row, 2] = low
        out[row, 3] = at_high if at_high > at_low else at_low


@njit(cache=True, nogil=True)
def greatest_square(samples: np.ndarray, scales: np.ndarray, first: int, end: int) -> float:
    """The greatest sum over channels of (sample × scale)², from `first` to just before `end`."""
    greatest = 0.0
    for index in range(first, end):
        total = 0.0
        for row in range(samples.shape[0]):
            value = samples[row, index] * scales[row]
            if not np.isnan(value):
                total += value * value
        if total > greatest:
            greatest = total
    return greatest
