"""Finding and timing one arrival in a conditioned cut of shape (channels, samples)."""

import math

import numba
import numpy as np

BACKGROUND_WINDOWS = 4
PRECURSOR = 0.04  # ringing below this share of the peak is the digitiser's, and no onset


@numba.njit(cache=True, nogil=True, error_model="numpy")
def fill_energy(traces: np.ndarray, used: np.ndarray, energy: np.ndarray) -> None:
    """The mean square over the used channels that have data, or NaN."""
    for i in range(energy.size):
        total, count = 0.0, 0
        for channel in range(traces.shape[0]):
            if used[channel] and not math.isnan(traces[channel, i]):
                total += traces[channel, i] ** 2
                count += 1
        energy[i] = total / count if count else math.nan


@numba.njit(cache=True, nogil=True, error_model="numpy")
def rises(energy: np.ndarray, window: int, start: int, stop: int) -> np.ndarray:
    """For each sample from `start` to `stop`, the energy just after it over that before it; 0 without data."""
    reach = BACKGROUND_WINDOWS * window
    sums, counts = np.zeros(stop - start + reach + window + 1), np.zeros(stop - start + reach + window + 1)
    for k in range(sums.size - 1):
        i = start - reach + k
        known = 0 <= i < energy.size and not math.isnan(energy[i])
        sums[k + 1] = sums[k] + (energy[i] if known else 0.0)
        counts[k + 1] = counts[k] + known
    out = np.zeros(stop - start)
    for k in range(reach, reach + out.size):
        before = counts[k] - counts[k - reach]
        if before >= window and counts[k + window] - counts[k] == window:
            out[k - reach] = (sums[k + window] - sums[k]) / window / max(1.0, (sums[k] - sums[k - reach]) / before)
    return out


@numba.njit(cache=True, nogil=True, error_model="numpy")
def time_arrival(
    traces: np.ndarray, used: np.ndarray, energy: np.ndarray, window: int, start: int, stop: int, swing: np.ndarray
) -> tuple[float, float, float]:
    """The onset (in samples), the length of its first swing, and its energy rise, for the best arrival in a span.

    Akaike's criterion splits noise from signal. As that split comes earlier the stronger the wave is, the onset is then
    taken where the tangent of the first swing meets zero, which is the same for any strength and finer than a sample.
    `swing` receives the first swing's peak on each channel. The rise is 0 if there is no arrival.
    """
    rise = rises(energy, window, start, stop)
    at, best = 0, 0.0
    for k in range(rise.size):
        score = rise[k] * math.exp(-0.7 * (2.0 * (k + 0.5) / rise.size - 1.0) ** 2)  # the nearer of two alike
        if score > best:
            at, best = start + k, score
    if best == 0.0:
        return 0.0, 0.0, 0.0

    first = at
    while first > max(1, at - 3 * window) and not math.isnan(energy[first - 1]):
        first -= 1
    peak = at
    for i in range(at, at + window):
        peak = i if energy[i] > energy[peak] else peak
    last = min(peak + 1 + window // 2, at + window)
    split = _akaike_split(energy, first, last, peak, PRECURSOR**2 * energy[peak])

    top = split
    while top < peak and (energy[top + 1] > energy[top] or energy[top] < min(4.0, 0.5 * energy[peak])):
        top += 1
    for channel in range(swing.size):
        swing[channel] = traces[channel, top] if used[channel] and not math.isnan(traces[channel, top]) else 0.0
    onset, steepest, after = float(split), 0.0, _along(traces, swing, top)
    for i in range(top - 1, first - 1, -1):
        before = _along(traces, swing, i)
        if after - before > steepest:
            steepest = after - before
            onset = i - before / steepest
        if before <= 0.0 or i < split - 1:
            break
        after = before
    onset = min(max(onset, split - 2.0), float(top))
    return onset, max(top - onset, 1.0), rise[at - start]


@numba.njit(inline="always")
def _along(traces: np.ndarray, direction: np.ndarray, i: int) -> float:
    total = 0.0
    for channel in range(direction.size):
        if direction[channel] != 0.0 and not math.isnan(traces[channel, i]):
            total += direction[channel] * traces[channel, i]
    return total


@numba.njit(inline="always")
def _akaike_split(energy: np.ndarray, first: int, last: int, latest: int, floor: float) -> int:
    """The k up to `latest` that minimises (k − first) ln(variance before) + (last − k) ln(variance after)."""
    total = 0.0
    for i in range(first, last):
        total += energy[i]
    split, lowest, before = latest, math.inf, 0.0
    for k in range(first + 1, latest + 1):
        before += energy[k - 1]
        noise, signal = max(before / (k - first), 0.7) + floor, max(total - before, 0.0) / (last - k) + floor
        criterion = (k - first) * math.log(noise) + (last - k) * math.log(signal + 1e-12)
        if criterion < lowest and signal > noise:
            split, lowest = k, criterion
    return split
