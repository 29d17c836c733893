"""Running sums over one second of one channel. They are added in the samples' order, so batches change nothing."""

import numpy as np
from numba import njit

# The fields of `sums`. A step is the difference of two neighbouring samples.
COUNT, FIRST, LAST, STEP, POWER, TOP, BOTTOM, TOP_TIES, BOTTOM_TIES, QUANTUM = range(10)
BLOCK_COUNT, BLOCK_POWER, BLOCK_PEAK, FLOOR, STEP_POWER, SPIKE = range(10, 16)
SIZE = 16

# A lone sample of height h makes steps of +h and -h, whose product is half their power. Ground motion has passed an
# anti-alias filter, and stays far below that.
SPIKE_SHARE = 0.4


@njit(cache=True, nogil=True)
def accumulate(samples: np.ndarray, block: int, sums: np.ndarray, fold: np.ndarray, fold_at: int) -> None:
    """Add samples to `sums`, which start as zeros, and wrap them round `fold`, where mains hum adds up in phase.

    FLOOR is the mean squared step of the quietest whole block: an event shorter than the second leaves it alone.
    """
    at = 0
    if sums[COUNT] == 0:
        while at < samples.size and not np.isfinite(samples[at]):
            at += 1
        if at == samples.size:
            return
        sums[FIRST], sums[QUANTUM], sums[FLOOR] = samples[at], np.inf, np.inf
        fold_at = (fold_at + at) % fold.size
    first, last, step, power, quantum = sums[FIRST], sums[LAST], sums[STEP], sums[POWER], sums[QUANTUM]
    top, bottom = sums[TOP], sums[BOTTOM]
    while at < samples.size:
        size = min(samples.size - at, block - int(sums[BLOCK_COUNT]), fold.size - fold_at)
        part, bins = samples[at : at + size], fold[fold_at : fold_at + size]
        block_power, peak, finite = sums[BLOCK_POWER], sums[BLOCK_PEAK], size
        for i in range(size):
            value = part[i] - first
            if not bottom < value < top:
                if not np.isfinite(value):
                    finite -= 1
                    continue
                if value >= top:
                    sums[TOP_TIES] = sums[TOP_TIES] + 1 if value == top else 1
                    top = value
                if value <= bottom:
                    sums[BOTTOM_TIES] = sums[BOTTOM_TIES] + 1 if value == bottom else 1
                    bottom = value
            turn, step, last = (last - value) * step, value - last, value
            square = step * step
            peak = turn if turn > peak else peak
            nonzero = square if square > 0 else np.inf
            quantum = nonzero if nonzero < quantum else quantum
            block_power += square
            power += value * value
            bins[i] += value
        at, fold_at = at + size, (fold_at + size) % fold.size
        sums[COUNT] += finite
        sums[BLOCK_COUNT] += finite
        if sums[BLOCK_COUNT] == block:
            sums[FLOOR] = min(sums[FLOOR], block_power / block)
            sums[STEP_POWER] += block_power
            if peak > SPIKE_SHARE * block_power:
                sums[SPIKE] = max(sums[SPIKE], peak)
            sums[BLOCK_COUNT] = block_power = peak = 0.0
        sums[BLOCK_POWER], sums[BLOCK_PEAK] = block_power, peak
    sums[LAST], sums[STEP], sums[POWER], sums[QUANTUM] = last, step, power, quantum
    sums[TOP], sums[BOTTOM] = top, bottom
