"""Sums over one second of one channel. They are taken over fixed blocks of samples, so batches change nothing."""

import numpy as np
from numba import njit

# The fields of `sums`. A step is the difference of two neighbouring samples, and QUANTUM the least one, squared.
# FLOOR is the mean squared step of the quietest whole block: an event shorter than the second leaves it alone.
FINITE, FIRST, HELD, POWER, STEP_POWER, FLOOR, SPIKE, QUANTUM = range(8)
TOP, BOTTOM, TOP_TIES, BOTTOM_TIES, FOLD_SUM, FOLD_POWER = range(8, 14)
SIZE = 14

# A lone sample of height h makes steps of +h and -h, whose product is half their power. Ground motion has passed an
# anti-alias filter, and stays far below that.
SPIKE_SHARE = 0.4
HUGE = 1e100  # beyond any sample, and its square is finite: fast maths may not see an infinity


@njit(cache=True, nogil=True)
def accumulate(samples: np.ndarray, sums: np.ndarray, block: np.ndarray, fold: np.ndarray, fold_at: int) -> None:
    """Add samples to `sums`, which start as zeros, and wrap them round `fold`, where mains hum adds up in phase.

    Samples count from the first that is a number, and one that is none counts as 0. `block` holds those not yet summed.
    """
    if sums[FINITE] == 0:
        for sample in samples:
            if abs(sample) < HUGE:
                sums[FIRST] = sample
                break
    at, first, held = 0, sums[FIRST], int(sums[HELD])
    while at < samples.size:
        size = min(samples.size - at, block.size - held, fold.size - fold_at)
        part, out, bins = samples[at : at + size], block[held : held + size], fold[fold_at : fold_at + size]
        finite = 0
        for i in range(size):
            value = part[i] - first
            is_finite = abs(value) < HUGE
            value = value if is_finite else 0.0
            finite += is_finite
            out[i] = value
            bins[i] += value
        sums[FINITE] += finite
        at, held, fold_at = at + size, held + size, (fold_at + size) % fold.size
        if held == block.size:
            _add_block(block, True, sums)
            held = 0
    sums[HELD] = held


@njit(cache=True, nogil=True)
def finish(sums: np.ndarray, block: np.ndarray, fold: np.ndarray) -> np.ndarray:
    """The second's sums. `sums` and `fold` are zeroed for the next."""
    if sums[HELD]:
        _add_block(block[: int(sums[HELD])], False, sums)
    total = power = 0.0
    for i in range(fold.size):
        total += fold[i]
        power += fold[i] * fold[i]
        fold[i] = 0.0
    sums[FOLD_SUM], sums[FOLD_POWER] = total, power
    done = sums.copy()
    sums[:] = 0.0
    return done


@njit(cache=True, nogil=True, fastmath=True)
def _add_block(block: np.ndarray, is_whole: bool, sums: np.ndarray) -> None:
    """Sums are vectorised and extremes are not, so an extreme is sought only where a count shows a new one."""
    if sums[QUANTUM] == 0:
        sums[QUANTUM] = sums[FLOOR] = HUGE
    power, top, bottom, outer = 0.0, sums[TOP], sums[BOTTOM], 0
    for i in range(block.size):
        power += block[i] * block[i]
        outer += (block[i] >= top) | (block[i] <= bottom)
    sums[POWER] += power
    for i in range(block.size if outer else 0):
        value = block[i]
        if value >= top:
            sums[TOP_TIES], top = sums[TOP_TIES] + 1 if value == top else 1, value
        if value <= bottom:
            sums[BOTTOM_TIES], bottom = sums[BOTTOM_TIES] + 1 if value == bottom else 1, value
    sums[TOP], sums[BOTTOM] = top, bottom
    if not is_whole:
        return
    second, third = block[1:], block[2:]
    step_power, quantum, finer = 0.0, sums[QUANTUM], 0
    for i in range(second.size):
        square = (second[i] - block[i]) ** 2
        step_power += square
        finer += (square > 0) & (square < quantum)
    for i in range(second.size if finer else 0):
        square = (second[i] - block[i]) ** 2
        if 0 < square < sums[QUANTUM]:
            sums[QUANTUM] = square
    sums[FLOOR] = min(sums[FLOOR], step_power / second.size)
    sums[STEP_POWER] += step_power
    least, spike = SPIKE_SHARE * step_power, 0.0
    for i in range(third.size):
        turn = (second[i] - block[i]) * (second[i] - third[i])
        spike += turn if turn > least else 0.0
    sums[SPIKE] = max(sums[SPIKE], spike)
