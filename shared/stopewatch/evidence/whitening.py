"""Cuts in units of their own noise: an autoregressive filter for each sensor, fitted where it is quiet."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit

from stopewatch.onsets.filters import despiked
from stopewatch.records.cuts import SensorCut
from stopewatch.surrogate.model import Surrogate
from stopewatch.times import NS

ORDER = 12  # enough for a red slope and a few harmonics of the mains
BLOCK = 32  # samples that are judged quiet or loud together
LOUD = 2.2  # times the energy of the block a third up the ranks; white noise seldom gets there
SIGNIFICANT = 9.0  # χ² that a stage of the filter must reach, so that white noise is left alone
CHANNELS = 3


@dataclass(frozen=True, eq=False)
class Whitened:
    """Arrays with a row a usable sensor, padded to three channels and one length. Times count from `epoch_ns`."""

    epoch_ns: int
    sensors: np.ndarray
    starts_s: np.ndarray
    rates_hz: np.ndarray
    samples: np.ndarray  # (rows, 3, n) with unit variance; 0 where there is no data
    present: np.ndarray  # (rows, n): whether any channel has data
    gains: np.ndarray  # (rows, 3): whitened units per unit of the shapes; 0 for a channel that is missing or dead
    directions: np.ndarray  # (rows, 3, 3), 0 where unknown
    shapes: np.ndarray  # (rows, waves, shapes, samples): the surrogate's, through each sensor's filter


def whiten(surrogate: Surrogate, cuts: Sequence[SensorCut], epoch_ns: int) -> Whitened:
    """Dead channels and sensors are left out. Without sensitivities, all sensors are taken to be equally noisy."""
    cuts = [cut for cut in cuts if cut.samples.shape[1] >= 2 * BLOCK]
    rows, longest = len(cuts), max((cut.samples.shape[1] for cut in cuts), default=0)
    span = surrogate.shapes_at(max((cut.rate_hz for cut in cuts), default=surrogate.rate_hz)).shape[-1] + ORDER + 1
    samples, present = np.zeros((rows, CHANNELS, longest), np.float32), np.zeros((rows, longest), bool)
    noise, sensitivities = np.zeros((rows, CHANNELS)), np.full((rows, CHANNELS), np.nan)
    directions, shapes = np.zeros((rows, CHANNELS, 3)), np.zeros((rows, *surrogate.shapes.shape[:2], span))
    for row, cut in enumerate(cuts):
        quantity = cut.channels[-1].quantity
        used = [index for index, channel in enumerate(cut.channels) if channel.quantity == quantity][-CHANNELS:]
        taps = _whiten(cut.samples[used].astype(float, copy=False), samples[row], present[row], noise[row])
        if quantity == "acceleration":
            taps = np.convolve(taps, [cut.rate_hz, -cut.rate_hz])
        _filter(surrogate.shapes_at(cut.rate_hz), taps, shapes[row])
        for column, index in enumerate(used):
            sensitivities[row, column] = cut.channels[index].sensitivity or np.nan
            directions[row, column] = cut.channels[index].direction or 0.0

    alive = noise > 0
    kept = alive.any(axis=1)
    size = np.linalg.norm(shapes[:, 0, 0], axis=1)[:, None] + 1e-300
    keenness = np.where(alive, size * sensitivities / np.where(alive, noise, 1), np.nan)
    known = np.isfinite(keenness)
    relative = np.where(known, keenness / np.median(keenness[known]), 1.0) if known.any() else 1.0
    return Whitened(
        epoch_ns,
        np.array([cut.sensor for cut in cuts], np.int64)[kept],
        np.array([(cut.start_ns - epoch_ns) / NS for cut in cuts])[kept],
        np.array([cut.rate_hz for cut in cuts], float)[kept],
        samples[kept],
        present[kept],
        (alive * relative / size)[kept],
        directions[kept],
        shapes[kept],
    )


@njit(cache=True, nogil=True)
def _filter(shapes: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    for wave in range(shapes.shape[0]):
        for shape in range(shapes.shape[1]):
            for lag in range(len(taps)):
                for i in range(shapes.shape[2]):
                    out[wave, shape, i + lag] += taps[lag] * shapes[wave, shape, i]


@njit(cache=True, nogil=True, error_model="numpy")
def _prepare(raw: np.ndarray, x: np.ndarray, usable: np.ndarray, quiet: np.ndarray) -> float:
    """Fill `x` with one channel, free of spikes and offset and divided by its quiet rms, which is returned."""
    count, blocks = len(raw), len(raw) // BLOCK
    run, flat = 0, 0
    for i in range(2, count - 2):
        value = despiked(raw[i - 2], raw[i - 1], raw[i], raw[i + 1], raw[i + 2])
        flat = flat + 1 if raw[i] == raw[i - 1] else 0
        run = run + 1 if abs(value) < 1e150 and flat < BLOCK else 0
        x[i] = value if run else 0.0
        usable[i] = run > ORDER
    # Energy about the block's mean shows slow signals, and that of differences shows fast ones in red noise.
    energy, means = np.zeros((2, blocks)), np.zeros(blocks)
    whole = 0
    for block in range(1, blocks):
        first = block * BLOCK
        good = True
        for i in range(first, first + BLOCK):
            good &= usable[i] > 0
            means[block] += x[i] / BLOCK
        for i in range(first, first + BLOCK if good else first):
            energy[0, block] += (x[i] - means[block]) ** 2
            energy[1, block] += (x[i] - x[i - 1]) ** 2
        whole += energy[0, block] > 0
    slow, fast = _ranked(energy[0], whole // 3), _ranked(energy[1], whole // 3)
    offset, power, chosen = 0.0, 0.0, 0
    for block in range(blocks):
        if 0 < energy[0, block] <= LOUD * slow and energy[1, block] <= LOUD * fast:
            offset, power, chosen = offset + means[block], power + energy[0, block], chosen + 1
            for i in range(block * BLOCK, (block + 1) * BLOCK):
                quiet[i] = 1.0
    rms = math.sqrt(power / (chosen * BLOCK)) if chosen else 0.0
    for i in range(count):
        x[i] = (x[i] - offset / chosen) / rms if chosen else 0.0
    return rms


@njit(cache=True, nogil=True)
def _ranked(values: np.ndarray, rank: int) -> float:
    """The positive value with `rank` others below it, to a few per cent. A sort takes seconds to compile."""
    low, high = -700.0, 700.0
    for _ in range(16):
        limit, below = math.exp((low + high) / 2), 0
        for value in values:
            below += 0 < value <= limit
        low, high = (low, (low + high) / 2) if below > rank else ((low + high) / 2, high)
    return math.exp(high)


@njit(cache=True, nogil=True, error_model="numpy", fastmath=True)
def _burg(forward: np.ndarray, quiet: np.ndarray) -> np.ndarray:
    """Burg's filter for the samples that are `quiet`. `forward` becomes its output."""
    backward, taps = forward.copy(), np.zeros(ORDER + 1)
    taps[0] = 1.0
    for stage in range(1, ORDER + 1):
        ahead, behind, weights = forward[stage:], backward[:-stage], quiet[stage:]
        cross, power, count = 0.0, 1e-30, 0.0
        for i in range(len(ahead)):
            weight = weights[i] * quiet[i]
            cross += weight * ahead[i] * behind[i]
            power += weight * (ahead[i] ** 2 + behind[i] ** 2)
            count += weight
        reflection = -2 * cross / power
        if reflection**2 * count < SIGNIFICANT:
            continue
        for i in range(len(ahead)):
            ahead[i], behind[i] = ahead[i] + reflection * behind[i], behind[i] + reflection * ahead[i]
        for i in range(stage // 2 + 1):
            low, high = taps[i], taps[stage - i]
            taps[i], taps[stage - i] = low + reflection * high, high + reflection * low
    return taps


@njit(cache=True, nogil=True, error_model="numpy")
def _whiten(raw: np.ndarray, out: np.ndarray, present: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Fills one sensor's rows, and `noise` with each channel's filtered rms in counts. Returns the filter."""
    channels, count = raw.shape
    x, usable, quiet = np.zeros(raw.size), np.zeros(raw.size), np.zeros(raw.size)
    for channel in range(channels):
        part = slice(channel * count, (channel + 1) * count)
        noise[channel] = _prepare(raw[channel], x[part], usable[part], quiet[part])
    taps = _burg(x, quiet)
    for channel in range(channels):
        first, power, used = channel * count, 0.0, 1e-30
        for i in range(first + ORDER, first + count):
            power += quiet[i] * quiet[i - ORDER] * x[i] ** 2
            used += quiet[i] * quiet[i - ORDER]
        rms = math.sqrt(power / used)
        noise[channel] *= rms
        for i in range(count if noise[channel] > 0 else 0):
            if usable[first + i]:
                out[channel, i], present[i] = min(max(x[first + i] / rms, -1e9), 1e9), True
    return taps
