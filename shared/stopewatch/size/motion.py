"""The channels of a cut that can be believed, and the peak ground velocity on them."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from stopewatch.records.cuts import SensorCut
from stopewatch.site.sensors import Channel
from stopewatch.size.arrivals import Path
from stopewatch.times import to_ns

FEWEST_SAMPLES = 16
FULL_SCALES = frozenset(2.0**bits - less for bits in (15, 23, 31) for less in (0, 1))
# Rounding flattens a slow crest too, but there the neighbouring samples lie within a few counts.
CLIP_STEP_COUNTS = 32
CLIP_LEAST_COUNTS = 1000  # lower than any converter's full scale; noise ties by chance below it
# After an anti-alias filter, even an impulse leaves a fifth of its height in a neighbour.
SPIKE_NEIGHBOUR = 0.05
MOST_SPIKES = 4
DRIFT_CYCLES = 2.0  # integration drops what has fewer cycles than this in the cut


@dataclass(frozen=True)
class Motion:
    """One sensor's live, calibrated channels."""

    sensor: int
    rate_hz: float
    path: Path
    channels: list[Channel]
    counts: np.ndarray  # (channels, n), less the offset; NaN in gaps
    clipped: bool


def trim(cut: SensorCut) -> SensorCut:
    """Without the stretches at either end that no channel recorded, as where a triggered record begins."""
    if not cut.samples.size or not math.isnan(cut.samples[0, 0] + cut.samples[0, -1]):
        return cut
    held = ~np.isnan(cut.samples).all(axis=0)
    first, end = int(held.argmax()), held.size - int(held[::-1].argmax())
    return replace(cut, start_ns=cut.start_ns + to_ns(first / cut.rate_hz), samples=cut.samples[:, first:end])


def screen(cut: SensorCut, path: Path) -> Motion | None:
    """Leave out hydrophones and uncalibrated or dead channels, and mend lone spikes. None if nothing is left."""
    onset = max(0, int((path.arrival_s[0] - path.slack_s[0]) * cut.rate_hz))
    if cut.samples.shape[1] - onset < FEWEST_SAMPLES:
        return None
    highs = np.fmax.reduce(cut.samples[:, onset:], axis=1).tolist()
    lows = np.fmin.reduce(cut.samples[:, onset:], axis=1).tolist()
    rows = [
        row
        for row, channel in enumerate(cut.channels)
        if channel.sensitivity and channel.quantity != "pressure" and 0 < highs[row] - lows[row] < math.inf
    ]
    if not rows:
        return None

    counts = cut.samples[rows]
    clipped = False
    for trace, row in zip(counts, rows, strict=True):
        extremes = _mend_spikes(trace[onset:], highs[row], lows[row])
        clipped = clipped or any(_is_rail(trace, onset, extreme) for extreme in extremes)
    counts -= _offsets(counts[:, :onset] if onset >= FEWEST_SAMPLES else counts, counts)[:, None]
    return Motion(cut.sensor, cut.rate_hz, path, [cut.channels[row] for row in rows], counts, clipped)


def peak_velocity(motion: Motion, after_s: float) -> float | None:
    """The greatest length of the velocity vector in m/s, from P until `after_s` after S."""
    path = motion.path
    first = max(0, int((path.arrival_s[0] - path.slack_s[0]) * motion.rate_hz))
    end = max(0, math.ceil((path.arrival_s[1] + path.slack_s[1] + after_s) * motion.rate_hz))
    squares: dict[str, np.ndarray] = {}
    for trace, channel in zip(motion.counts, motion.channels, strict=True):
        if channel.quantity == "acceleration":
            trace = _integrate(trace, motion.rate_hz)
        square = (trace[first:end] / channel.sensitivity) ** 2
        # A geophone and an accelerometer in one housing see the same motion, which must not count twice.
        instrument = channel.quantity + channel.code[:-1]
        squares[instrument] = squares.get(instrument, 0.0) + np.fmax(square, 0.0)
    return math.sqrt(max(square.max(initial=0.0) for square in squares.values())) or None


def _offsets(lead: np.ndarray, whole: np.ndarray) -> np.ndarray:
    offsets = lead.sum(axis=1) / lead.shape[1]
    for row in np.flatnonzero(~np.isfinite(offsets)):
        offsets[row] = np.median(whole[row][np.isfinite(whole[row])])
    return offsets


def _mend_spikes(trace: np.ndarray, high: float, low: float) -> tuple[float, float]:
    """Replace extremes that last one sample, in place, and return the highest and lowest value left."""
    for _ in range(MOST_SPIKES):
        middle = (high + low) / 2
        # A spike is one-sided: it leaves the bulk of the samples at one end of the range.
        if abs(trace[0] - middle) < 0.4 * (high - low):
            break
        index = int((trace == (high if trace[0] < middle else low)).argmax())
        if not 1 < index < trace.size - 2:
            break
        around = trace[[index - 2, index - 1, index + 1, index + 2]]
        if not np.ptp(around) < SPIKE_NEIGHBOUR * abs(trace[index] - around[1]):
            break
        trace[index] = (around[1] + around[2]) / 2
        high, low = float(np.fmax.reduce(trace)), float(np.fmin.reduce(trace))
    return high, low


def _is_rail(trace: np.ndarray, onset: int, extreme: float) -> bool:
    """Whether the event drove the channel against a limit at this value. Full scale is not in the site file."""
    whole = extreme == round(extreme)
    if whole and abs(extreme) < CLIP_LEAST_COUNTS:
        return False
    tied = trace[onset:] == extreme
    ties = np.count_nonzero(tied)
    if ties < 3:
        return abs(extreme) in FULL_SCALES and abs(extreme) > 2**16
    steps = np.abs(np.diff(trace[onset:]))[tied[1:] | tied[:-1]]
    return not whole or bool(np.fmax.reduce(steps) > CLIP_STEP_COUNTS)


def _integrate(trace: np.ndarray, rate_hz: float) -> np.ndarray:
    count = fft.next_fast_len(trace.size, real=True)
    spectrum = fft.rfft(np.where(np.isfinite(trace), trace, 0.0), count)
    cycles = np.arange(1, spectrum.size)
    spectrum[0] = 0
    spectrum[1:] *= count / (2j * np.pi * rate_hz * cycles * (1 + (DRIFT_CYCLES / cycles) ** 4))
    return fft.irfft(spectrum, count)[: trace.size]
